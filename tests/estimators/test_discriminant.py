import numpy as np
import pytest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import cross_val_score

import houdini_accel as ha
from houdini_accel.estimators import SparseDiscriminant, SparseDiscriminantCV

from ..instances import samples


def classes(*shape):
    X, y = samples(*shape)
    return X, np.where(y > np.quantile(y, 0.35), "well", "ill")


def test_at_zero_it_is_linear_discriminant_analysis():
    X, labels = classes(60, 6)
    model, peer = (
        SparseDiscriminant(0).fit(X, labels),
        LinearDiscriminantAnalysis("lsqr").fit(X, labels),
    )
    for name in "coef_", "intercept_", "means_", "priors_":
        np.testing.assert_allclose(getattr(model, name), getattr(peer, name))
    np.testing.assert_allclose(model.predict_proba(X), peer.predict_proba(X), atol=1e-12)


def test_with_no_coefficients_it_predicts_the_larger_class():
    X, labels = classes(60, 6)
    np.testing.assert_allclose(
        SparseDiscriminant(99).fit(X, labels).predict_proba(X[:1]), [[0.35, 0.65]]
    )


def test_an_infeasible_alpha_is_an_error_alone_and_is_left_out_of_a_grid():
    X, labels = classes(30, 60)
    with pytest.raises(ha.InfeasibleError, match=r"alpha is 0\.001"):
        SparseDiscriminant(0.001).fit(X, labels)
    with pytest.warns(RuntimeWarning, match="1 of 3 values") as caught:
        model = SparseDiscriminantCV(alphas=[0.001, 0.8, 1.0]).fit(X, labels)
    assert len(caught) == 1
    expected = [cross_val_score(SparseDiscriminant(alpha), X, labels) for alpha in (1.0, 0.8)]
    np.testing.assert_allclose(model.scores_, expected)


def test_the_default_grid_covers_only_what_every_fold_can_reach():
    X, labels = classes(40, 60)
    model = SparseDiscriminantCV().fit(X, labels)
    assert len(model.alphas_) == 100
    assert model.scores_.mean(axis=1).max() > 0.75
