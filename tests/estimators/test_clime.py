import numpy as np
import pytest
from scipy.stats import kendalltau, multivariate_normal, spearmanr

import houdini_accel as ha
from houdini_accel._statistics.tables import ranks
from houdini_accel._statistics.tables.table import Table
from houdini_accel.estimators import CLIME

from ..instances import chain_samples

X = chain_samples(400)
UNITS = np.logspace(-3, 3, 12)


def test_the_estimator_is_clime_on_the_empirical_covariance():
    model = CLIME(0.1).fit(X)
    np.testing.assert_allclose(
        model.precision_, ha.clime(np.cov(X.T, ddof=0), 0.1).precision, atol=1e-12
    )
    assert model.score(X) == pytest.approx(
        multivariate_normal(model.location_, model.covariance_).logpdf(X).mean()
    )


def test_standardising_is_clime_on_shrunken_correlations():
    shrunken, sizes = 0.8 * np.corrcoef(X.T) + 0.2 * np.eye(12), (X * UNITS).std(axis=0)
    model = CLIME(0.1, ridge=0.25, standardize=True).fit(X * UNITS)
    expected = ha.clime(shrunken, 0.1).precision / np.outer(sizes, sizes)
    np.testing.assert_allclose(model.precision_, expected)


@pytest.mark.parametrize("standardize", [False, True])
def test_a_refit_keeps_the_graph_and_matches_the_covariance_on_it(standardize):
    plain, model = (CLIME(0.05, standardize=standardize, refit=on).fit(X) for on in (False, True))
    np.testing.assert_array_equal(model.graph_, plain.graph_)
    cells = model.precision_ != 0
    np.testing.assert_allclose(model.covariance_[cells], np.cov(X.T, ddof=0)[cells], atol=1e-4)


@pytest.mark.parametrize("refit", [False, True])
def test_a_threshold_drops_the_weak_edges(refit):
    full, model = (CLIME(0.02, refit=refit, threshold=value).fit(X) for value in (0, 0.1))
    expected = full.graph_ & (abs(full.partial_correlations_) >= 0.1)
    assert 0 < expected.sum() < full.graph_.sum()
    np.testing.assert_array_equal(model.graph_, expected)


@pytest.mark.parametrize("settings", [{}, {"standardize": True, "refit": True, "ridge": 0.1}])
def test_a_precomputed_covariance_gives_the_fit_of_its_data(settings):
    given = CLIME(covariance="precomputed", **settings).fit(np.cov(X.T, ddof=0))
    np.testing.assert_allclose(given.precision_, CLIME(**settings).fit(X).precision_)


def test_a_precomputed_matrix_that_is_no_covariance_is_named():
    model = CLIME(covariance="precomputed")
    with pytest.raises(ValueError, match="covariance=None"):
        model.fit(X)
    with pytest.raises(ValueError, match="Variable 1 of X has a negative variance"):
        model.fit([[1.0, 0.0], [0.0, -1.0]])
    indefinite = [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]
    with (
        pytest.warns(RuntimeWarning, match="X is indefinite"),
        pytest.raises(ValueError, match=r"no maximum.*ridge"),
    ):
        model.set_params(refit=True, alpha=0.01).fit(indefinite)


@pytest.mark.parametrize("samples", [50, 51])
@pytest.mark.parametrize("sorting", [0, 100])
def test_rank_correlations_are_scipys_with_ties(monkeypatch, samples, sorting):
    monkeypatch.setattr(ranks, "SORTING_SAMPLES", sorting)
    data = X[:samples, :4].round()
    tau = np.array([[kendalltau(a, b).statistic for a in data.T] for b in data.T])
    np.testing.assert_allclose(
        ranks.rank_correlation(Table(data), "kendall"), np.sin(np.pi / 2 * tau)
    )
    expected = 2 * np.sin(np.pi / 6 * spearmanr(data).statistic)
    np.testing.assert_allclose(ranks.rank_correlation(Table(data), "spearman"), expected)


@pytest.mark.parametrize("samples", [9, 400])
@pytest.mark.parametrize("kind", ["kendall", "spearman"])
def test_a_fit_to_ranks_ignores_monotone_transformations(kind, samples):
    model = CLIME(0.15, ridge=0.05, standardize=True, refit=True, covariance=kind)
    plain = model.fit(X[:samples]).partial_correlations_
    np.testing.assert_allclose(model.fit(np.exp(3 * X[:samples])).partial_correlations_, plain)
    assert model.graph_.any()


def test_a_known_edge_is_kept_and_a_forbidden_one_is_not():
    weights = np.ones((12, 12))
    weights[[0, 7], [7, 0]], weights[[2, 3], [3, 2]] = 0, np.inf
    model = CLIME(0.3, standardize=True, refit=True, threshold=0.2, weights=weights).fit(X)
    assert model.graph_[[0, 2, 5], [7, 3, 6]].tolist() == [True, False, True]
    with pytest.raises(ha.InfeasibleError, match="weights forbids edges"):
        CLIME(0.01, weights=weights).fit(X)


def test_a_pilot_is_in_the_units_of_the_data():
    pilot = np.linspace(1, 3, 12)
    plain = CLIME(adaptive=pilot, standardize=True).fit(X)
    scaled = CLIME(adaptive=pilot / UNITS**2, standardize=True).fit(X * UNITS)
    np.testing.assert_allclose(scaled.partial_correlations_, plain.partial_correlations_)
    expected = ha.clime(X, 0.1, from_data=True, adaptive=True).precision
    np.testing.assert_allclose(CLIME(adaptive=True).fit(X).precision_, expected)


@pytest.mark.parametrize("settings", [{}, {"standardize": True}, {"adaptive": True}])
@pytest.mark.parametrize("features", [30, 220])
def test_wide_data_is_refused_with_an_alpha_that_works(features, settings):
    data = chain_samples(12, features) * np.linspace(1, 3, features)
    with pytest.raises(ha.InfeasibleError, match=r"alpha is 0\.1.*singular.*ridge") as caught:
        CLIME(**settings).fit(data)
    assert "delta" not in str(caught.value)
    assert (caught.value.solution is None) == (features == 220)
    assert np.isfinite(CLIME(caught.value.delta, **settings).fit(data).precision_).all()


@pytest.mark.parametrize("standardize", [False, True])
def test_a_constant_variable_needs_a_ridge_and_then_has_that_variance(standardize):
    data = np.c_[X[:, :3], np.full(400, 0.1)]
    with pytest.raises(ValueError, match="Variable 3 of X is constant"):
        CLIME(standardize=standardize).fit(data)
    model = CLIME(ridge=0.5, refit=True, standardize=standardize).fit(data)
    assert model.covariance_[3, 3] == pytest.approx(0.5)


def test_a_refit_that_runs_out_of_sweeps_warns_and_is_still_a_precision(monkeypatch):
    monkeypatch.setattr("houdini_accel._statistics.graphs.refit.MOST_SWEEPS", 2)
    with pytest.warns(RuntimeWarning, match="refit has not converged"):
        assert np.linalg.eigvalsh(CLIME(0.05, refit=True).fit(X).precision_)[0] > 0
