"""The graph estimators on data as it comes."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.stats import kendalltau, multivariate_normal

import houdini_accel as ha
from houdini_accel._statistics.tables.ranks import rank_correlation
from houdini_accel._statistics.tables.table import Table, cosines
from houdini_accel.estimators import CLIME, CLIMECV, DantzigSelectorCV

KINDS = [None, "spearman", "kendall"]


def chain(n=300, p=10, seed=0):
    precision = np.eye(p) - 0.4 * (np.eye(p, k=1) + np.eye(p, k=-1))
    return np.random.default_rng(seed).multivariate_normal(np.zeros(p), np.linalg.inv(precision), n)


def f1(model):
    found = np.triu(model.graph_)
    return 2 * np.trace(found, 1) / (found.sum() + len(found) - 1)


def blanked(X, share=0.1):
    return np.where(np.random.default_rng(1).random(X.shape) < share, np.nan, X)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("selection", ["cv", "ebic", "stars"])
def test_nullable_columns_give_the_graph_and_are_left_as_they_are(selection, kind):
    X = pd.DataFrame(blanked(chain())).astype("Float64")
    before = X.copy()
    assert f1(CLIMECV(selection=selection, covariance=kind, random_state=0).fit(X)) > 0.8
    assert X.equals(before)


def test_each_correlation_is_that_of_the_rows_that_have_both(monkeypatch):
    X = blanked(chain(40, 4).round(), 0.15)
    np.testing.assert_allclose(
        cosines(Table(X), True, Table(X).pair_counts()), pd.DataFrame(X).corr()
    )
    wanted = np.sin(np.pi / 2 * kendalltau(X[:, 0], X[:, 1], nan_policy="omit").statistic)
    for samples in 5000, 0:
        monkeypatch.setattr("houdini_accel._statistics.tables.ranks.SORTING_SAMPLES", samples)
        assert rank_correlation(Table(X), "kendall")[0, 1] == pytest.approx(wanted)


def test_rows_are_scored_on_what_they_have():
    model, X = CLIME(0.1).fit(chain(100, 4) * [1, 10, 3, 2]), blanked(chain(30, 4, 1), 0.25)
    parts = [(row - model.location_, ~np.isnan(row)) for row in X]
    parts = [(z[seen], model.covariance_[np.ix_(seen, seen)]) for z, seen in parts]
    wanted = np.mean([multivariate_normal(cov=S).logpdf(z) for z, S in parts if len(z)])
    assert model.score(X) == pytest.approx(wanted)
    np.testing.assert_allclose(model.mahalanobis(X), [z @ np.linalg.solve(S, z) for z, S in parts])


def test_the_search_scores_blanks_as_the_fitted_model_does():
    X, split = blanked(chain(120, 5) * [1, 10, 3, 2, 5]), (np.arange(80), np.arange(80, 120))
    same = {"ridge": 0.1, "threshold": 0, "standardize": True, "refit": True}
    found = CLIMECV(alphas=[0.1], cv=[split], **same).fit(X).cv_results_["mean_test_score"]
    assert found == pytest.approx(CLIME(0.1, **same).fit(X[:80]).score(X[80:]))


def test_what_was_seldom_observed_is_named():
    X = pd.DataFrame(chain(300, 4), columns=list("abcd"))
    with pytest.raises(ValueError, match="Column 'b' of X has fewer than two"):
        CLIME().fit(X.assign(b=np.nan))
    with pytest.warns(RuntimeWarning, match="Column 'b' of X is nearly all blank"):
        assert CLIMECV().fit(X.assign(b=X.b[:4])).graph_[2, 3]
    with pytest.warns(RuntimeWarning, match="'a' and 'c', were seldom or never"):
        CLIME().fit(X.assign(a=X.a[:150], c=X.c[150:]))
    with pytest.raises(ValueError, match=r"not finite|NaN"):
        ha.clime(blanked(X), 0.1, from_data=True)


@pytest.mark.parametrize("row", [3, 170])
def test_a_stray_code_is_named_once_and_does_not_choose_the_penalties(row):
    X = pd.DataFrame(np.digitize(chain(seed=1), [-1.2, -0.4, 0.4, 1.2])).add_prefix("item")
    X.loc[row, "item3"] = 99
    with pytest.warns(RuntimeWarning, match=f"'item3' .* row {row},.*spearman") as caught:
        graph = CLIMECV().fit(X).graph_
    assert np.delete(np.diagonal(graph, 1), [2, 3]).all()
    assert all(i < 3 < j for i, j in np.argwhere(np.triu(graph, 2)))  # across the spoilt item
    assert len(caught) == 1
    assert f1(CLIMECV(covariance="spearman").fit(X)) > 0.9


def with_a_wild_row(X):
    return X * np.where(np.arange(len(X)) == 7, 40, 1)[:, None]


def as_series(X):
    return lfilter([1], [1, -0.8], X, axis=0)


MISLEADING = {
    "row 7,": with_a_wild_row,
    "spearman": lambda X: np.exp(2 * X).round(),
    "sum to a constant": lambda X: X - X.mean(axis=1, keepdims=True),
    "time series": as_series,
    "precomputed": lambda X: np.corrcoef(X.T),
}


@pytest.mark.parametrize("words", MISLEADING)
def test_data_that_would_mislead_gets_one_warning(words):
    with pytest.warns(RuntimeWarning, match=words) as caught:
        CLIMECV(selection="ebic").fit(MISLEADING[words](chain()))
    assert len(caught) == 1


@pytest.mark.parametrize("shape", [(12, 3), (30, 30), (25, 300), (2000, 12)])
def test_clean_data_gets_none(recwarn, shape):
    X = chain(*shape)
    for table in X, np.digitize(X, [-1.2, -0.4, 0.4, 1.2]), np.quantile(X, 0.97, axis=0) < X:
        CLIMECV(selection="ebic", alphas=[0.5]).fit(table)
    assert not recwarn


def test_the_remedies_work():
    series = as_series(np.random.default_rng(0).standard_normal((400, 20)))
    with pytest.warns(RuntimeWarning) as caught:
        assert len(CLIMECV(selection="ebic").fit(series).edges_) > 5
    worth = float(str(caught[0].message).partition("n_samples=")[2].partition(",")[0])
    assert not CLIMECV(selection="ebic", n_samples=worth).fit(series).graph_.any()
    ratios = MISLEADING["sum to a constant"](chain(300, 20))
    assert f1(CLIMECV(selection="density", density=0.1).fit(ratios)) > 0.9
    published = CLIMECV(selection="ebic", covariance="precomputed", n_samples=300)
    wanted = CLIMECV(selection="ebic").fit(chain()).partial_correlations_
    np.testing.assert_allclose(published.fit(np.corrcoef(chain().T)).partial_correlations_, wanted)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("share", [0, 0.1])
@pytest.mark.parametrize("selection", ["ebic", "stars"])
def test_whole_weights_are_repeated_rows(selection, share, kind):
    X, counts = blanked(chain(50, 4).round(1), share), np.random.default_rng(0).integers(0, 4, 50)
    model = CLIMECV(selection=selection, covariance=kind, n_subsamples=20, random_state=0)
    weighted = model.fit(X, sample_weight=counts).precision_
    with pytest.warns(RuntimeWarning, match="Neighbouring rows"):
        np.testing.assert_allclose(model.fit(X.repeat(counts, 0)).precision_, weighted, atol=1e-6)


def test_other_weights_are_relative_and_count_in_the_folds():
    X, weights = np.vstack([chain(200), chain(200)[:, ::-1] ** 2]), np.repeat([1.0, 0], 200)
    order = np.random.default_rng(0).permutation(400)
    fits = [CLIMECV().fit(X[order], sample_weight=weights[order] * one) for one in (0.3, 1e-4)]
    assert f1(fits[0]) > 0.9
    np.testing.assert_allclose(fits[0].precision_, fits[1].precision_, atol=1e-8)


def test_no_keyword_is_swallowed():
    with pytest.warns(RuntimeWarning, match="fit got groups, site, which selection='ebic' ignores"):
        CLIMECV(selection="ebic").fit(chain(), groups=np.arange(300), site=1)


@pytest.mark.parametrize("labels", [[1, 2, 3], ["gene", "b", "gene"], ["a", 2, "c"]])
def test_edges_carry_any_labels(labels):
    X = pd.DataFrame(chain(300, 3), columns=labels)
    model = CLIMECV(selection="ebic").fit(X)
    wanted = labels if labels[0] == 1 else [*map(str, labels)]
    assert {*model.edges_[["source", "target"]].tolist()} == {(*wanted[:2],), (*wanted[1:],)}
    assert np.isfinite(model.score(X))


def test_labelled_weights_go_by_name_and_a_forbidden_edge_leaves_the_others():
    X = pd.DataFrame(chain(300, 4), columns=list("abcd"))
    weights = pd.DataFrame(1.0, index=list("dcba"), columns=list("cdab"))
    weights.loc["a", "b"] = weights.loc["b", "a"] = np.inf
    graph = CLIMECV(selection="ebic", weights=weights).fit(X).graph_
    assert np.diagonal(graph, 1).tolist() == [False, True, True]
    ordered = weights.loc[X.columns, X.columns].to_numpy()
    fits = [ha.clime(X.corr(), 0.32, weights=one).x for one in (weights, ordered)]
    np.testing.assert_array_equal(*fits)
    costs = pd.Series([np.inf, 1, 1, 1], index=list("dcba"))
    assert ha.solve(X[:3], [1.0, 2, 3], 0.0, weights=costs).x[3] == 0
    with pytest.raises(ValueError, match=r"weights is labelled.*'a'"):
        CLIME(weights=weights.rename(index={"a": "z"})).fit(X)


def test_stars_keeps_how_often_each_edge_appeared():
    shares = CLIMECV(selection="stars", random_state=0).fit(chain()).edge_frequencies_
    assert np.diagonal(shares, 1).mean() > 0.8 > 0.1 > np.triu(shares, 2).mean()


@pytest.mark.filterwarnings("ignore:A few wild values")
def test_a_wild_row_does_not_make_every_graph_unstable():
    model = CLIMECV(selection="stars", random_state=0)
    clean = model.fit(chain()).alpha_
    assert model.fit(with_a_wild_row(chain())).alpha_ < 1.3 * clean


def test_masked_entries_are_blanks_in_a_graph_and_refused_elsewhere():
    X = chain(60, 3)
    masked, y = np.ma.masked_greater(X, 2), X.sum(axis=1)
    found, wanted = (CLIME(0.1).fit(table) for table in (masked, masked.filled(np.nan)))
    np.testing.assert_array_equal(found.precision_, wanted.precision_)
    hidden = np.ma.array(np.arange(60.0), mask=np.arange(60) == 3)
    calls = {
        "X": lambda: DantzigSelectorCV().fit(masked, y),
        "y": lambda: DantzigSelectorCV().fit(X, hidden),
        "sample_weight": lambda: CLIME().fit(X, sample_weight=hidden),
        "groups": lambda: DantzigSelectorCV().fit(X, y, groups=hidden),
    }
    for name, call in calls.items():
        with pytest.raises(ValueError, match=f"{name} has masked entries"):
            call()
