import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats
from scipy.signal import lfilter
from sklearn.datasets import load_breast_cancer

import houdini_accel as ha

from ..estimators.test_raw_data import chain
from .formulas import kurtosis, nodewise, residual_of, standardised

UPPER = np.triu_indices(16, 1)


def markov_chain(generator, n, p, correlation):
    noise = generator.standard_normal((n, p))
    noise[:, 1:] *= np.sqrt(1 - correlation**2)
    return lfilter([1], [1, -correlation], noise)


def twins(generator, shared, correlation):
    """Each column of `shared` is followed by a noisy copy."""
    copies = correlation * shared + generator.normal(0, (1 - correlation**2) ** 0.5, shared.shape)
    return np.stack([shared, copies], axis=2).reshape(len(shared), -1)


def z_and_its_jackknife_variance(Z, i, j, others):
    """By one fit for each row that is left out. The two axes stay those of all the rows."""
    fixed = np.c_[np.ones(len(Z)), Z[:, others]]
    ends = standardised(residual_of(Z[:, [i, j]], fixed)) @ [[1, 1], [1, -1]]

    def z_of(rows):
        along, across = np.linalg.norm(residual_of(ends[rows], fixed[rows]), axis=0)
        return np.log(along / across)

    z, changes = z_of(slice(None)), [z_of(rows) for rows in ~np.eye(len(Z), dtype=bool)]
    return z, np.square(changes - z).sum() * (1 - (len(others) + 3) / len(Z))


def test_it_compares_fishers_z_on_the_neighbours_of_the_pool_and_of_each_group():
    groups = [standardised(chain(n, 16, n)) for n in (60, 90)]
    groups[0][:, 1::4] *= -1
    searches = [(sum(len(Z) * Z.T @ Z for Z in groups) / 150, 1 / 150**0.5)]
    searches += [(Z.T @ Z, 2 / len(Z) ** 0.5) for Z in groups]
    sizes = sum(abs(nodewise(R, share * np.sqrt(np.log(16)))) for R, share in searches)
    is_neighbour = (sizes > 1e-9) & (np.eye(16) == 0)
    counts, fits, is_strong = is_neighbour.sum(axis=1), [], False
    for Z in groups:
        gamma = np.eye(16)
        for j, own in enumerate(is_neighbour):
            gamma[j, own] = -np.linalg.lstsq(Z[:, own], Z[:, j])[0]
        r = gamma @ Z.T @ Z @ gamma.T
        d, k = r.diagonal(), kurtosis(Z, gamma)
        liu = np.triu((r - gamma * d - gamma.T * d[:, None]) / np.sqrt(np.outer(d, d)), 1)
        stray = 4 / np.sqrt(len(Z) - 1 - counts.min())
        is_strong |= abs(liu) >= np.where(is_neighbour | is_neighbour.T, 0.2, stray)
        fits.append((np.arctanh(liu), k))
    assert is_strong.sum() >= 10
    freedoms = [len(Z) - 1 - (counts + counts[:, None]) / 2 for Z in groups]
    for Z, (z, k), freedom in zip(groups, fits, freedoms, strict=True):
        least_k = k.min()
        for i, j in np.argwhere(is_strong):
            others = np.setdiff1d(np.flatnonzero(is_neighbour[i] | is_neighbour[j]), [i, j])
            z[i, j], own = z_and_its_jackknife_variance(Z, i, j, others)
            exact = max(own, least_k / (len(Z) - 3 - len(others)))
            k[i, j] = max(k[i, j], exact * freedom[i, j])
    (first, second), ks = zip(*fits, strict=True)
    pooled_k = np.average(ks, axis=0, weights=np.mean(freedoms, axis=(1, 2)))
    variance = (np.maximum(ks, pooled_k) / freedoms).sum(axis=0)
    wanted = 2 * stats.norm.sf(abs(second - first) / np.sqrt(variance))
    np.testing.assert_allclose(ha.difference_tests(*groups).p_values[UPPER], wanted[UPPER], 1e-6)


@pytest.mark.parametrize("variables", [5, 50])
def test_a_strong_link_that_weakens_is_found(variables):
    generator, found = np.random.default_rng(0), 0
    for _ in range(8):
        X, Y = generator.standard_normal((2, 200, variables))
        X[:, :2], Y[:, :2] = (markov_chain(generator, 200, 2, one) for one in (0.93, 0.75))
        found += ha.difference_tests(X, Y).graph[0, 1]
    assert found >= 7


EQUALLY_STRONG = {
    "a skewed signal": lambda draw: twins(draw, draw.lognormal(size=(400, 5)) / 2, 0.9),
    "few rows": lambda draw: twins(draw, draw.normal(size=(50, 15)), 0.9),
    "rare items": lambda draw: twins(draw, draw.normal(size=(120, 40)), 0.95) > 1.2,
    "tumours": lambda draw: draw.permutation(load_breast_cancer().data[:200]),
}


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", EQUALLY_STRONG)
def test_strong_links_that_are_equal_seldom_differ(name):
    tables = (EQUALLY_STRONG[name](np.random.default_rng(seed)) for seed in range(12))
    assert sum(ha.difference_tests(*np.split(X, 2)).graph.any() for X in tables) <= 3


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_small_group_that_has_seen_few_events_seldom_differs():
    generator, runs_with_differences = np.random.default_rng(0), 0
    for _ in range(20):
        items = twins(generator, generator.standard_normal((840, 20)), 0.95) > 1.3
        runs_with_differences += ha.difference_tests(items[:40], items[40:]).graph.any()
    assert runs_with_differences <= 2


@pytest.mark.parametrize("groups", [((3000, 0.0), (60, 0.8)), ((150, 0.7), (150, -0.7))])
def test_links_that_pooling_hides_give_no_false_differences(groups):
    generator, distances = np.random.default_rng(0), []
    for _ in range(6):
        edges = ha.difference_tests(*(markov_chain(generator, n, 40, r) for n, r in groups)).edges
        distances += [*(edges["target"] - edges["source"])]
    assert distances.count(1) > max(0.88 * len(distances), 6 * 20)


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


def test_wide_groups_in_which_no_variable_has_a_neighbour_do_not_differ():
    X, Y = np.random.default_rng(0).standard_normal((2, 20, 700))
    assert not len(ha.difference_tests(X, Y, 0.001).edges)
