import tracemalloc
from functools import partial

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.sparse import csr_array
from scipy.special import softmax
from scipy.stats import sem
from sklearn.datasets import load_wine
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import cross_val_score

import houdini_accel as ha
from houdini_accel._applications import discriminant
from houdini_accel._input.options import Options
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
    with pytest.raises(ha.InfeasibleError, match=r"alpha is 0\.001.*ridge"):
        SparseDiscriminant(0.001).fit(X, labels)
    with pytest.warns(RuntimeWarning, match="1 of 3 values") as caught:
        model = SparseDiscriminantCV(alphas=[0.001, 0.8, 1.0], ridge=0).fit(X, labels)
    assert len(caught) == 1
    expected = [cross_val_score(SparseDiscriminant(alpha), X, labels) for alpha in (1.0, 0.8)]
    np.testing.assert_allclose(model.scores_, expected)


def test_the_default_grid_covers_only_what_every_fold_can_reach():
    X, labels = classes(40, 60)
    model = SparseDiscriminantCV(ridge=0).fit(X, labels)
    assert len(model.alphas_) == 100
    assert model.scores_.mean(axis=1).max() > 0.75


def within_classes(X, labels):
    means = np.array([X[labels == k].mean(axis=0) for k in np.unique(labels)])
    return np.cov((X - means[np.unique(labels, return_inverse=True)[1]]).T, ddof=0), means


@pytest.mark.parametrize("standardize", [False, True])
def test_at_zero_three_classes_get_linear_discriminant_analysis(standardize):
    X, labels = load_wine(return_X_y=True)
    model, peer = SparseDiscriminant(0, standardize=standardize), LinearDiscriminantAnalysis("lsqr")
    found, expected = (one.fit(X, labels).predict_proba(X) for one in (model, peer))
    np.testing.assert_allclose(found, expected, atol=1e-8)
    np.testing.assert_allclose(model.means_, peer.means_)
    empty = SparseDiscriminant(1e4).fit(X, labels)
    np.testing.assert_allclose(empty.predict_proba(X[:1])[0], peer.priors_)


def test_each_direction_with_a_ridge_is_the_optimum_of_highs():
    X, labels = samples(30, 50)[0], np.arange(30) % 3
    model, (pooled, means) = (
        SparseDiscriminant(0.2, ridge=0.3).fit(X, labels),
        within_classes(X, labels),
    )
    lines = np.kron([[1, -1], [-1, 1]], pooled + 0.3 * np.eye(50))
    for curve, side in zip(model.coef_path_, means - X.mean(axis=0), strict=True):
        best = linprog(np.ones(100), lines, np.r_[side, -side] + 0.2).x
        np.testing.assert_allclose(curve.toarray()[-1], best[:50] - best[50:], atol=1e-7)


def test_a_ridge_at_zero_gives_the_shrunken_discriminant():
    X, labels = classes(30, 50)
    pooled, means = within_classes(X, labels)
    direction = np.linalg.solve(pooled + 0.5 * np.eye(50), means[1] - means[0])
    np.testing.assert_allclose(ha.discriminant_path(X, labels, ridge=0.5).x[-1], direction)
    model = SparseDiscriminant(0, ridge=0.5).fit(X, labels)
    odds = np.log(model.priors_[1] / model.priors_[0])
    np.testing.assert_allclose(
        model.decision_function(X), (X - means.mean(axis=0)) @ direction + odds
    )


@pytest.mark.parametrize("count", [2, 3])
def test_sparse_data_stays_sparse_and_gives_the_dense_fit(monkeypatch, count):
    monkeypatch.setattr(discriminant, "FILLED_CELLS", 0)
    X, labels = samples(45, 60)[0], np.arange(45) % count
    X[np.random.default_rng(0).random(X.shape) > 0.2] = 0
    X[:, 0] += 1e6 + labels
    model = SparseDiscriminant(0.3, ridge=0.2, standardize=True)
    dense = model.fit(X, labels).decision_function(X)
    found = model.fit(csr_array(X), labels).decision_function(csr_array(X))
    np.testing.assert_allclose(found, dense, atol=1e-6)
    factor = discriminant.class_problem(csr_array(X), 0.0, labels, 0.0, Options())[0].matrix.factor
    assert factor.sparse.by_rows.nnz < X.size / 2


def test_the_default_fit_on_wide_data_in_mixed_units_is_accurate_and_stops_early():
    generator, labels = np.random.default_rng(0), np.arange(360) % 3
    X = generator.standard_normal((360, 800))
    X[:, :12] += 2.0 * (labels[:, None] == np.arange(12) % 3)
    X *= np.logspace(-4, 4, 800)
    model = SparseDiscriminantCV().fit(X[:60], labels[:60])
    assert model.ridge_ == pytest.approx(np.sqrt(np.log(800) / 60))
    assert model.score(X[60:], labels[60:]) > 0.95
    assert model.alphas_[-1] > 0.1 * model.alphas_[0]
    scores, place = model.brier_scores_, list(model.alphas_).index(model.alpha_)
    means, best = scores.mean(axis=1), scores[scores.mean(axis=1).argmin()]
    assert means[place] <= best.mean() + sem(best)
    good = np.flatnonzero(means <= best.mean() + sem(best))
    assert place == good[int(0.9 * (len(good) - 1))]
    twin = SparseDiscriminant(model.alpha_, ridge=model.ridge_, standardize=True)
    np.testing.assert_allclose(twin.fit(X[:60], labels[:60]).coef_, model.coef_)

    def brier(fit, X, y, divisor):
        chances = softmax(fit.predict_log_proba(X) / divisor, axis=1)
        return ((chances - np.eye(3)[y]) ** 2).sum(axis=1).mean()

    tempered = [
        cross_val_score(twin, X[:60], labels[:60], scoring=partial(brier, divisor=divisor))
        for divisor in (1, 2, 4, 8, 16, 32)
    ]
    np.testing.assert_allclose(scores[place], min(tempered, key=np.mean))


def test_eps_zero_searches_the_whole_path():
    model = SparseDiscriminantCV(eps=0).fit(*classes(60, 6))
    assert (len(model.alphas_), model.alphas_[-1]) == (100, 0)
    assert model.scores_.mean(axis=1).max() > 0.8


def test_a_feature_that_separates_the_classes_exactly_is_used():
    X, labels = samples(60, 6)[0], np.arange(60) % 2
    assert (
        SparseDiscriminantCV().fit(np.c_[X, labels], labels).score(np.c_[-X, labels], labels) == 1
    )


def test_tall_data_needs_only_a_few_copies():
    generator = np.random.default_rng(0)
    X, labels = generator.standard_normal((4000, 20)), generator.integers(10, size=4000)
    X[np.arange(4000), labels] += 2
    tracemalloc.start()
    try:
        SparseDiscriminantCV().fit(X, labels)
        assert tracemalloc.get_traced_memory()[1] < 30 * X.nbytes
    finally:
        tracemalloc.stop()


def test_sparse_columns_that_store_nothing_change_nothing():
    X, labels = classes(40, 30)
    X[:, 2::3] = 0
    sparse, dense = (
        SparseDiscriminantCV().fit(form(X), labels) for form in (csr_array, np.asarray)
    )
    for name in "coef_", "intercept_", "means_", "brier_scores_":
        np.testing.assert_allclose(getattr(sparse, name), getattr(dense, name), atol=1e-9)


def test_a_rare_class_gets_honest_chances_however_the_direction_is_shrunk():
    generator = np.random.default_rng(0)
    X, y = generator.standard_normal((4000, 3)), generator.random(4000) < 0.1
    X[:, 0] += y
    wanted = LinearDiscriminantAnalysis(solver="lsqr").fit(X[:, :1], y).predict_proba(X[:, :1])
    for alpha in 0.3, 0.8:
        np.testing.assert_allclose(SparseDiscriminant(alpha).fit(X, y).predict_proba(X), wanted)


def test_on_wide_data_it_is_never_sure_of_a_wrong_answer():
    X, y = np.random.default_rng(0).standard_normal((400, 500)), np.arange(400) % 2
    X[:, :40] += 0.7 * y[:, None]
    model = SparseDiscriminantCV().fit(X[:50], y[:50])
    assert model.score(X[50:], y[50:]) > 0.75
    assert model.predict_proba(X[50:])[np.arange(350), y[50:]].min() > 1e-3
    assert model.alpha_ > model.alphas_[-1]


def test_a_search_that_ends_while_it_still_improves_says_so_and_weights_are_refused():
    X, y = samples(200, 5)
    y = y - y.mean()
    with pytest.warns(RuntimeWarning, match="the last that was searched"):
        SparseDiscriminantCV(eps=0.5).fit(X, y > 0)
    with pytest.raises(TypeError, match="takes no sample_weight"):
        SparseDiscriminantCV().fit(X, y > 0, sample_weight=np.ones(200))
