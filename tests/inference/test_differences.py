import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats

import houdini_accel as ha

from ..estimators.test_raw_data import chain
from .formulas import kurtosis, nodewise, standardised


def test_it_compares_lius_correlations_on_the_pooled_neighbours():
    groups, pairs = [standardised(chain(n, 16, n)) for n in (60, 90)], np.triu_indices(16, 1)
    pooled = sum(len(Z) * Z.T @ Z for Z in groups) / 150
    is_neighbour = (abs(nodewise(pooled, np.sqrt(np.log(16) / 150))) > 1e-9) & (np.eye(16) == 0)
    counts, estimates, variance = is_neighbour.sum(axis=1), [], 0
    for Z in groups:
        gamma = np.eye(16)
        for j, own in enumerate(is_neighbour):
            gamma[j, own] = -np.linalg.lstsq(Z[:, own], Z[:, j])[0]
        r = gamma @ Z.T @ Z @ gamma.T
        d = r.diagonal()
        estimates.append((r - gamma * d - gamma.T * d[:, None]) / np.sqrt(np.outer(d, d)))
        variance += kurtosis(Z, gamma) / (len(Z) - 1 - (counts + counts[:, None]) / 2)
    wanted = 2 * stats.norm.sf(abs(estimates[1] - estimates[0]) / np.sqrt(variance))
    np.testing.assert_allclose(ha.difference_tests(*groups).p_values[pairs], wanted[pairs], 1e-6)


def test_tall_groups_have_their_exact_partial_correlations_and_go_by_name():
    X, Y = (pd.DataFrame(chain(400, 4, seed), columns=[*"abcd"]) for seed in (0, 1))
    Y["d"] += Y.a
    tests = ha.difference_tests(X, 1e3 * Y[[*"cadb"]] + 7, 0.01)
    row = tests.edges[0]
    assert (row["source"], row["target"]) == ("a", "d")
    for table, name in (X, "partial_correlation_x"), (Y, "partial_correlation_y"):
        precision = np.linalg.inv(table.corr())
        assert row[name] == pytest.approx(
            -precision[0, 3] / np.sqrt(precision[0, 0] * precision[3, 3])
        )
    stored = pickle.dumps(tests)
    assert b"houdini_accel._" not in stored
    assert repr(pickle.loads(stored)) == repr(tests)
    np.testing.assert_array_equal(pickle.loads(stored).p_values, tests.p_values)
    assert "Y less" in tests.plot()[0].get_title()
    pyplot.close("all")


@pytest.mark.parametrize("variables", [10, 50])
def test_groups_from_one_network_seldom_differ_and_a_lost_edge_is_found(variables):
    tables = [np.exp(chain(500, variables, seed)) for seed in range(12)]
    assert sum(ha.difference_tests(X[:150], X[150:], ranks=True).graph.any() for X in tables) <= 2
    X, Y = chain(240, variables), chain(1000, variables, 1)
    X[:, 5:] = X[::-1, 5:] * 1 - 2 * X[:, 4:5]
    assert ha.difference_tests(X, Y).graph[4, 5]


def test_columns_that_do_not_match_or_do_not_vary_are_named():
    X = pd.DataFrame(chain(100, 3), columns=[*"abc"])
    with pytest.raises(ValueError, match="'c' is in X alone"):
        ha.difference_tests(X, X.rename(columns={"c": "d"}))
    with pytest.raises(ValueError, match="X has 3 columns, and Y has 2"):
        ha.difference_tests(X, chain(100, 2))
    with pytest.warns(RuntimeWarning, match="'b' of Y is constant"):
        tests = ha.difference_tests(X, X.assign(b=1.0, c=X.c + 3 * X.a))
    assert (tests.p_values[1] == 1).all()
    assert tests.edges[["source", "target"]].tolist() == [("a", "c")]
