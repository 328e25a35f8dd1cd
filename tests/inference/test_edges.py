import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats
from scipy.signal import lfilter

import houdini_accel as ha
from houdini_accel._inference import blocks, columns, edges

from ..estimators.test_raw_data import chain
from .formulas import debiased_p_values, residuals_of


def test_with_many_samples_it_is_the_classical_test():
    X = chain(200, 5) * np.logspace(-6, 6, 5)
    tests, others = (
        ha.edge_tests(X, 0.9, robust=False),
        np.column_stack([np.ones(200), X[:, [1, 3, 4]] / X.std(0)[[1, 3, 4]]]),
    )
    first, second = (X[:, j] - others @ np.linalg.lstsq(others, X[:, j])[0] for j in (0, 2))
    r = stats.pearsonr(first, second).statistic
    assert tests.p_values[2, 0] == pytest.approx(
        2 * stats.t.sf(abs(r) * (195 / (1 - r**2)) ** 0.5, 195)
    )
    assert (tests.edges["partial_correlation"][:4] > 0.2).all()


@pytest.mark.parametrize("labelled", [False, True])
def test_the_classical_variance_is_raised_by_the_kurtosis_of_leveraged_rows(labelled):
    generator, pairs = np.random.default_rng(0), np.triu_indices(4, 1)
    X = chain(80, 4) / np.sqrt(generator.chisquare(8, (80, 1)) / 8)
    known = pd.DataFrame(
        {"age": generator.random(80), "site": np.arange(80) % 5, "sex": [*"fm"] * 40}
    )
    known = known.astype({"site": "category"}) if labelled else None
    fixed = (
        np.ones((80, 1))
        if known is None
        else np.c_[np.ones(80), pd.get_dummies(known, drop_first=True)]
    )
    design = np.c_[fixed, X].astype(float)
    h, freedom = (design @ np.linalg.pinv(design)).diagonal(), 80 - design.shape[1] + 1
    e = residuals_of(design)[-4:]
    r = -e @ e.T
    k = 80 * (e**2 * ((1 - h.mean()) / (1 - h)) ** 2) @ (e**2).T / (1 + 2 * r**2)
    t = r[pairs] * np.sqrt(
        freedom / (1 - r[pairs] ** 2) / np.maximum(k[pairs], max(1, k[pairs].mean()))
    )
    found = ha.edge_tests(X, covariates=known).p_values[pairs]
    np.testing.assert_allclose(found, 2 * stats.t.sf(abs(t), freedom))


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize("sampled", [600, 10])
def test_it_is_the_test_of_h_and_benjamini_and_hochbergs_rule(monkeypatch, sampled, robust):
    monkeypatch.setattr(edges, "MULTIPLES", np.full(3, 1.3) - 1e-12 * np.arange(3))
    monkeypatch.setattr(edges, "SAMPLED", sampled)
    monkeypatch.setattr(edges, "MISFIT", 9)
    monkeypatch.setattr(edges, "CAPPED", 1)
    monkeypatch.setattr(blocks, "BLOCK_ENTRIES", 200)
    monkeypatch.setattr(columns, "BATCH_ENTRIES", 200)
    X, pairs = chain(100, 24), np.triu_indices(24, 1)
    wanted = debiased_p_values(X, 1.3 * np.sqrt(np.log(24) / 100), robust)[pairs]
    tests = ha.edge_tests(X, 0.3, robust=robust)
    np.testing.assert_allclose([tests.p_values[pairs], tests.p_values.T[pairs]], [wanted] * 2, 1e-6)
    q = stats.false_discovery_control(wanted)
    np.testing.assert_array_equal(tests.graph[pairs], q <= 0.3)
    np.testing.assert_allclose(tests.edges["q_value"], np.sort(q[q <= 0.3]), 1e-6)


def test_a_gpu_gives_the_same_p_values(machine):
    X, machine.serial = chain(30, 40), True
    np.testing.assert_allclose(ha.edge_tests(X, backend="cupy").p_values, ha.edge_tests(X).p_values)


def test_ranks_are_normal_scores():
    X = np.exp(chain(100, 4)).round(1)
    scores = stats.norm.ppf(pd.DataFrame(X).rank() / 101)
    np.testing.assert_allclose(
        ha.edge_tests(X, ranks=True).p_values, ha.edge_tests(scores).p_values
    )


def test_it_is_calibrated_on_wide_data():
    rates, pairs = [], np.triu_indices(150, 2)
    for seed in range(5):
        tests = ha.edge_tests(chain(100, 150, seed), 0.1)
        false = tests.graph[pairs].sum() / len(tests.edges)
        rates.append(
            [false, np.diagonal(tests.graph, 1).mean(), (tests.p_values[pairs] < 0.05).mean()]
        )
    false, power, size = np.mean(rates, axis=0)
    assert (false < 0.1, power > 0.7, size < 0.06) == (True, True, True)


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
