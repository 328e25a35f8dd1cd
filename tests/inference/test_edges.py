import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats
from scipy.signal import lfilter

import houdini_accel as ha
from houdini_accel._inference import design, edges

from ..estimators.test_raw_data import chain


def test_with_many_samples_it_is_the_classical_test():
    X = chain(200, 5) * np.logspace(-6, 6, 5)
    tests, others = (
        ha.edge_tests(X, 0.9),
        np.column_stack([np.ones(200), X[:, [1, 3, 4]] / X.std(0)[[1, 3, 4]]]),
    )
    first, second = (X[:, j] - others @ np.linalg.lstsq(others, X[:, j])[0] for j in (0, 2))
    r = stats.pearsonr(first, second).statistic
    assert tests.p_values[2, 0] == pytest.approx(
        2 * stats.t.sf(abs(r) * (195 / (1 - r**2)) ** 0.5, 195)
    )
    assert (tests.edges["partial_correlation"][:4] > 0.2).all()


@pytest.mark.parametrize("sampled", [600, 10])
def test_it_is_lius_statistic_and_benjamini_and_hochbergs_rule(monkeypatch, sampled):
    monkeypatch.setattr(edges, "FACTORS", np.full(8, 1.3) - 1e-12 * np.arange(8))
    monkeypatch.setattr(edges, "SAMPLED", sampled)
    monkeypatch.setattr(edges, "MISFIT", 9)
    monkeypatch.setattr(design, "BLOCK_ENTRIES", 200)
    X, pairs = chain(100, 30), np.triu_indices(30, 1)
    R = np.corrcoef(X.T)
    W = ha.clime(R, 1.3 * np.sqrt(np.log(30) / 100)).columns
    B = W / W.diagonal()
    r = B.T @ R @ B
    d = r.diagonal()
    z = -10 * (r - d[:, None] * B - d * B.T) / np.sqrt(np.outer(d, d))
    wanted, tests = 2 * stats.norm.sf(abs(z[pairs])), ha.edge_tests(X, 0.3)
    np.testing.assert_allclose([tests.p_values[pairs], tests.p_values.T[pairs]], [wanted] * 2, 1e-6)
    q = stats.false_discovery_control(wanted)
    np.testing.assert_array_equal(tests.graph[pairs], q <= 0.3)
    np.testing.assert_allclose(tests.edges["q_value"], np.sort(q[q <= 0.3]), 1e-6)


def test_it_is_calibrated_on_wide_data():
    rates, pairs = [], np.triu_indices(150, 2)
    for seed in range(5):
        tests = ha.edge_tests(chain(100, 150, seed), 0.1)
        false = tests.graph[pairs].sum() / len(tests.edges)
        rates.append(
            [false, np.diagonal(tests.graph, 1).mean(), (tests.p_values[pairs] < 0.05).mean()]
        )
    false, power, size = np.mean(rates, axis=0)
    assert (false < 0.1, power > 0.7, 0.03 < size < 0.06) == (True, True, True)


@pytest.mark.parametrize("samples", [25, 300])
def test_a_constant_and_a_repeat_are_named_and_get_no_edge(samples):
    X = pd.DataFrame(chain(samples, 6), columns=list("abcdef"))
    with pytest.warns(RuntimeWarning) as caught:
        tests = ha.edge_tests(X.assign(flat=0.1, twin=3 - 2 * X.b), 0.2)
    assert [
        "'flat' of X is constant" in str(caught[0].message),
        "'b', 'twin'" in str(caught[1].message),
    ] == [True] * 2
    assert (tests.p_values[[1, 6, 7]] == 1).all()
    assert tests.graph[3, 4]


def test_what_would_mislead_is_refused_or_warned_of():
    X = chain(200, 6)
    with pytest.raises(ValueError, match="X is symmetric"):
        ha.edge_tests(np.corrcoef(X.T))
    with pytest.raises(ValueError, match="NaN"):
        ha.edge_tests(np.where(X > 3, np.nan, X))
    with pytest.raises(ValueError, match="fdr is 5"):
        ha.edge_tests(X, 5)
    with pytest.warns(RuntimeWarning, match="wild values"):
        ha.edge_tests(np.where(X.max() == X, 99, X))
    with pytest.warns(RuntimeWarning, match="time series"):
        ha.edge_tests(lfilter([1], [1, -0.8], X, axis=0))
    with pytest.warns(RuntimeWarning, match="too strong or too many"):
        ha.edge_tests(lfilter([1], [1, -0.95], np.random.default_rng(0).standard_normal((80, 300))))


@pytest.mark.parametrize("variables", [1, 2, 40])
def test_independent_variables_give_no_edges(variables):
    tests = ha.edge_tests(np.random.default_rng(1).standard_normal((50, variables)), 0.001)
    assert repr(tests).startswith("0 edges")
    assert tests.p_values.shape == tests.graph.shape == (variables, variables)


def test_a_result_has_names_a_picture_and_a_stored_form():
    tests = ha.edge_tests(pd.DataFrame(chain(300, 3), columns=list("abc")))
    stored = pickle.dumps(tests)
    assert b"houdini_accel._" not in stored
    assert repr(pickle.loads(stored)) == repr(tests)
    np.testing.assert_array_equal(pickle.loads(stored).p_values, tests.p_values)
    assert {*tests.edges[["source", "target"]].tolist()} == {("a", "b"), ("b", "c")}
    assert len(tests.plot()[1].collections[0].get_segments()) == 2
    pyplot.close("all")
