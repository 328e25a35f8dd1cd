import numpy as np
import pytest
from scipy.stats import multivariate_normal
from sklearn.model_selection import cross_val_score

import houdini_accel as ha
from houdini_accel.estimators import CLIME, CLIMECV

CHAIN = np.eye(12) + 0.45 * (np.eye(12, k=1) + np.eye(12, k=-1))
X = np.random.default_rng(0).multivariate_normal(np.ones(12), np.linalg.inv(CHAIN), 400)
EDGES = (CHAIN != 0) & ~np.eye(12, dtype=bool)


def test_the_estimator_is_clime_on_the_empirical_covariance():
    model = CLIME(0.1).fit(X)
    np.testing.assert_allclose(
        model.precision_, ha.clime(np.cov(X.T, ddof=0), 0.1).precision, atol=1e-12
    )
    assert model.score(X) == pytest.approx(
        multivariate_normal(model.location_, model.covariance_).logpdf(X).mean()
    )


def rescaled_score(model, held_out, _=None):
    train = X[~np.isin(X[:, 0], held_out[:, 0])]
    units = np.diag(np.diag(np.cov(train.T, ddof=0) @ model.precision_) ** 0.5)
    return (
        multivariate_normal(model.location_, units @ model.covariance_ @ units)
        .logpdf(held_out)
        .mean()
    )


def test_cross_validation_scores_are_those_of_separate_fits():
    model = CLIMECV(alphas=[0.02, 0.3, 0.1], cv=3).fit(X)
    scores = [
        cross_val_score(CLIME(alpha), X, cv=3, scoring=rescaled_score).mean()
        for alpha in (0.3, 0.1, 0.02)
    ]
    np.testing.assert_allclose(model.cv_results_["mean_test_score"], scores)
    assert model.alpha_ == model.alphas_[np.argmax(scores)]


def test_a_few_wild_values_do_not_empty_the_graph():
    wild = X.copy()
    wild[np.arange(4) * 100, np.arange(4)] += 40
    assert CLIMECV().fit(wild).graph_[4:, 4:][EDGES[4:, 4:]].all()


def test_stars_finds_a_stable_graph_that_holds_the_chain():
    model = CLIMECV(selection="stars", random_state=0).fit(X)
    place, instability = list(model.alphas_).index(model.alpha_), model.cv_results_["instability"]
    assert instability[place] < 0.1 <= instability[place + 1]
    assert model.graph_[EDGES].all()
    assert model.graph_[~EDGES].mean() < 0.1


def test_a_target_density_is_met():
    np.testing.assert_array_equal(
        CLIMECV(selection="density", density=11 / 66).fit(X).graph_, EDGES
    )


@pytest.mark.parametrize("selection", ["cv", "stars", "density"])
def test_infeasible_alphas_are_left_out_with_one_message(selection):
    with pytest.warns(RuntimeWarning, match="1 of 3 values of alpha are left out") as caught:
        model = CLIMECV(alphas=[0.9, 0.6, 0.001], selection=selection, random_state=0).fit(X[:10])
    assert len(caught) == 1
    assert list(model.alphas_) == [0.9, 0.6]
    with pytest.raises(ha.InfeasibleError, match="No value in alphas"):
        CLIMECV(alphas=[0.001], selection=selection).fit(X[:10])


def test_a_variable_that_is_constant_in_one_fold_does_not_end_the_fit():
    rare = np.c_[X[:100, :3], np.arange(100) == 0]
    assert np.isfinite(CLIMECV().fit(rare).cv_results_["mean_test_score"]).all()
