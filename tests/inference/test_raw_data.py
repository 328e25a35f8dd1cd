"""The rates hold on data that is not Gaussian, and following each warning cures what it names."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import houdini_accel as ha
from houdini_accel.estimators import CLIME, CLIMECV, DantzigSelector, SparseDiscriminant

from ..estimators.test_raw_data import chain

NULLS = {
    "rare items": lambda draw: draw.random((100, 40)) < 0.05,
    "sparse counts": lambda draw: np.log1p(draw.poisson(0.02, (500, 40))),
    "heavy tails": lambda draw: draw.normal(size=(200, 30)) / draw.chisquare(4, (200, 1)) ** 0.5,
    "wild counts": lambda draw: np.exp(3 * draw.normal(size=(100, 40))).round(),
}


def false_edges(tests):
    """Of a chain."""
    return np.triu(tests.graph, 2).sum()


@pytest.mark.parametrize("name", NULLS)
def test_independent_variables_seldom_get_an_edge(name):
    with warnings.catch_warnings(action="ignore"):
        tables = [NULLS[name](np.random.default_rng(seed)) for seed in range(15)]
        assert sum(ha.edge_tests(X).graph.any() for X in tables) <= 3
        assert sum(ha.edge_tests(X, robust=False).graph.any() for X in tables[:5]) >= 3


def test_strong_hubs_are_found_without_false_edges():
    X, rows = np.random.default_rng(0).standard_normal((200, 100)), np.arange(100)
    X[:, rows % 20 > 0] += 2 * X[:, ::20].repeat(19, axis=1)
    found = ha.edge_tests(X).edges
    is_real = found["source"] == found["target"] // 20 * 20
    assert (is_real.sum() > 90, is_real.mean() > 0.92) == (True, True)


@pytest.mark.parametrize("size", [4, 20])
def test_clusters_are_warned_of_and_cured_by_their_labels(size):
    site = np.arange(400) // size
    X = chain(400, 15) + 2 * np.random.default_rng(1).standard_normal((400, 15))[site]
    with pytest.warns(RuntimeWarning, match="clusters.*covariates"):
        assert false_edges(ha.edge_tests(X)) > 5
    cured = ha.edge_tests(X, covariates=site.astype(str))
    assert (false_edges(cured) <= 2, cured.graph.diagonal(1).all()) == (True, True)
    with pytest.warns(RuntimeWarning, match="mean of each cluster"):
        CLIMECV(selection="ebic").fit(X)


def test_a_time_series_is_cured_by_its_own_past():
    X = lfilter([1], [1, -0.9], chain(400, 12), axis=0)
    with pytest.warns(RuntimeWarning, match="time series.*autoregression"):
        assert false_edges(ha.edge_tests(X)) > 5
    assert false_edges(ha.edge_tests(X[1:], covariates=X[:-1])) <= 2


FILTERS = {
    "a second lag": ([1], [1, 0, -0.5]),
    "a moving average": ([1, 1, 1, 1], [1]),
    "a season": ([1], [1, *[0] * 11, -0.55]),
}


@pytest.mark.parametrize("name", FILTERS)
def test_time_that_one_lag_leaves_in_the_residuals_is_warned_of(name):
    for seed in range(3):
        X = lfilter(*FILTERS[name], np.random.default_rng(seed).normal(size=(400, 15)), axis=0)
        with pytest.warns(RuntimeWarning, match="One lag is seldom enough"):
            ha.edge_tests(X[1:], covariates=X[:-1])


@pytest.mark.parametrize("size", [2, 3])
def test_what_covariates_do_to_neighbouring_rows_is_no_dependence(recwarn, size):
    """The residuals of a subject's two rows are exact opposites."""
    ha.edge_tests(chain(300, 10), covariates=(np.arange(300) // size).astype(str))
    assert not recwarn


@pytest.mark.parametrize("groups", [3, 8])
def test_groups_that_take_turns_are_no_time_series(recwarn, groups):
    ha.edge_tests(chain(400, 10) + chain(groups, 10, 1)[np.arange(400) % groups])
    assert not recwarn


def test_wild_values_are_cured_by_ranks():
    X = np.exp(2 * chain(200, 12))
    with pytest.warns(RuntimeWarning, match="ranks=True"):
        ha.edge_tests(X)
    assert ha.edge_tests(X, ranks=True).graph.diagonal(1).all()


def test_a_hidden_factor_is_cured_by_the_number_that_the_warning_gives():
    generator = np.random.default_rng(1)
    X = chain(200, 80) + 3 * generator.standard_normal((200, 1)) * generator.uniform(0.5, 1.5, 80)
    with pytest.warns(RuntimeWarning, match="Pass factors=1,"):
        ha.edge_tests(X)
    cured = ha.edge_tests(X, factors=1)
    assert (false_edges(cured) <= 6, cured.graph.diagonal(1).mean() > 0.95) == (True, True)
    with pytest.warns(RuntimeWarning, match="too few variables"):
        ha.edge_tests(X[:, :10], factors=1)


def test_many_factors_of_like_size_are_warned_of_and_cured_too():
    generator = np.random.default_rng(1)
    X = chain(100, 150) + 2 * generator.normal(size=(100, 12)) @ generator.normal(size=(12, 150))
    with pytest.warns(RuntimeWarning, match="too strong or too many.*factors"):
        ha.edge_tests(X)
    cured = ha.edge_tests(X, factors=12)
    assert false_edges(cured) < 0.15 * len(cured.edges)


def test_constant_sums_are_cured_by_leaving_out_columns():
    X = chain(300, 40)
    X = X - X.mean(axis=1, keepdims=True) + 1e-3 * chain(300, 40, seed=1)
    with pytest.warns(RuntimeWarning, match="Leave out a large share"):
        assert false_edges(ha.edge_tests(X)) > 100
    assert false_edges(ha.edge_tests(X[:, :12])) <= 4


def test_a_rounded_total_is_named_and_a_close_fit_is_not():
    parts = pd.DataFrame(chain(500, 5), columns=[*"abcde"])
    X = parts.assign(total=parts.a + parts.b + parts.c)
    with pytest.warns(RuntimeWarning, match="'a', 'b', 'c', 'total' of X is a repeat or a comb"):
        tests = ha.edge_tests(X.round(2))
    assert tests.edges[["source", "target"]].tolist() == [("d", "e")]
    assert ha.edge_tests(X.assign(total=X.total + 0.01 * chain(500, 1, 1)[:, 0])).graph[0, 5]


def test_a_variable_that_the_covariates_explain_is_named():
    X = pd.DataFrame(chain(100, 3), columns=[*"abc"]).assign(dose=np.arange(100) % 2)
    with pytest.warns(RuntimeWarning, match="'dose' of X is explained by the covariates"):
        assert ha.edge_tests(X, covariates=[*"xy"] * 50).graph[0, 1]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"covariates": np.ones(9)}, "covariates has 9 rows"),
        ({"covariates": [None, *"ab" * 24, "a"]}, "missing value in row 0"),
        ({"covariates": np.r_[np.nan, np.ones(49)]}, "covariates contains NaN"),
        ({"covariates": np.arange(50).astype(str)}, "covariates use up 49"),
        ({"factors": 0.5}, "factors is 0.5"),
        ({"factors": 3}, "from 0 to 1"),
        ({"ranks": "yes"}, "ranks is 'yes'"),
    ],
)
def test_a_bad_option_is_explained(keywords, message):
    with pytest.raises(ValueError, match=message):
        ha.edge_tests(chain(50, 4), **keywords)


CALLS = {
    "edges": lambda X, y: ha.edge_tests(X),
    "coefficients": ha.coefficient_tests,
    "differences": lambda X, y: ha.difference_tests(X, X),
    "graph": CLIME().fit,
    "regression": DantzigSelector().fit,
    "classifier": lambda X, y: SparseDiscriminant().fit(X, y > 0),
}


@pytest.mark.parametrize("call", CALLS)
def test_a_column_of_text_or_with_an_infinity_is_named(call):
    X = pd.DataFrame(chain(50, 3), columns=["ant", "bee", "cat"])
    with pytest.raises((TypeError, ValueError), match=r"column 'site'.*dummies"):
        CALLS[call](X.assign(site=[*"ab"] * 25), X.ant)
    with pytest.raises(ValueError, match=r"infinity.*column 'bee'"):
        CALLS[call](X.assign(bee=X.bee.mask(X.index == 7, np.inf)), X.ant)


def test_of_a_full_set_of_dummies_one_is_to_be_dropped():
    X, y = pd.DataFrame({"age": chain(90, 1)[:, 0], "site": [*"abc"] * 30}), chain(90, 1, 1)[:, 0]
    with pytest.warns(RuntimeWarning, match="one of a full set of dummies"):
        ha.coefficient_tests(pd.get_dummies(X), y)
    assert (ha.coefficient_tests(pd.get_dummies(X, drop_first=True), y).table["p_value"] < 1).all()


def test_labelled_rows_are_matched_or_refused():
    X = pd.DataFrame(chain(60, 3), [f"s{row}" for row in range(60)])
    y, site = X[0] + chain(60, 1, 1)[:, 0], pd.Series([*"abcdef"] * 10, X.index)
    wanted = ha.coefficient_tests(X, y, clusters=site).table
    found = ha.coefficient_tests(X, y.sort_index(), clusters=site[::-1]).table
    assert found.tolist() == wanted.tolist()
    by_position = ha.coefficient_tests(X, y.reset_index(drop=True), clusters=site).table
    assert by_position.tolist() == wanted.tolist()
    with pytest.raises(ValueError, match="y has another index"):
        ha.coefficient_tests(X.reset_index(drop=True)[::-1], y.reset_index(drop=True))
    with pytest.raises(ValueError, match="covariates has another index"):
        ha.edge_tests(X, covariates=site.rename({"s0": "other"}))


def test_the_graph_estimators_take_sparse_counts():
    from scipy.sparse import csr_array

    counts = np.random.default_rng(0).poisson(np.exp(chain(200, 6) / 3))
    dense, sparse = (CLIME(0.1).fit(X) for X in (counts, csr_array(counts)))
    np.testing.assert_array_equal(sparse.precision_, dense.precision_)
    assert sparse.score(csr_array(counts)) == dense.score(counts)
