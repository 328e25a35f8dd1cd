"""CLIME on a stack of covariances or of tables."""

import pickle
import tracemalloc

import numpy as np
import pytest
from matplotlib import pyplot

import houdini_accel as ha
from houdini_accel._applications import covariance_stack
from houdini_accel._matrices import gram_stack

from ..oracles import plain_value

GENERATOR = np.random.default_rng(0)
X = GENERATOR.standard_normal((2, 3, 30, 5)).cumsum(axis=-1) * GENERATOR.uniform(1, 9, (2, 3, 1, 5))
S = np.array([[np.cov(table.T, bias=True) for table in tables] for tables in X])


@pytest.mark.parametrize("from_data", [False, True])
def test_every_column_solves_its_own_linear_programme(route, from_data):
    fit = route(ha.clime, X + 1e3 if from_data else S, 0.1, from_data=from_data)
    wanted = [[plain_value(one, unit, 0.1) for unit in np.eye(5)] for one in S.reshape(6, 5, 5)]
    np.testing.assert_allclose(ha.to_numpy(fit.objective).reshape(6, 5), wanted)
    assert fit.precision.shape == (2, 3, 5, 5)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"ridge": 0.5},
        {"adaptive": True},
        {"adaptive": np.arange(1, 6)},
        {"columns": [3, 0, 1]},
        {"weights": 1 + np.eye(5, k=1)},
        {"positive_definite": True},
    ],
    ids=lambda options: " ".join(options),
)
def test_each_member_is_what_a_call_of_its_own_gives(options):
    fit = pickle.loads(pickle.dumps(ha.clime(S, [0.6, 0.1], **options)))
    for i, j in np.ndindex(2, 3):
        alone = ha.clime(S[i, j], [0.6, 0.1], **options)
        for name in "precision", "columns", "partial_correlations", "graph", "objective":
            np.testing.assert_allclose(
                getattr(fit, name)[:, i, j], getattr(alone, name), atol=1e-12
            )
        np.testing.assert_allclose(fit.precision_sparse[1][i][j].toarray(), alone.precision[1])
        assert fit.edges[1][i][j][["source", "target"]].tolist() == (
            alone.edges[1][["source", "target"]].tolist()
        )


def test_a_plot_takes_the_index_of_one_member():
    fit = ha.clime(S, 0.1)
    assert fit.plot(pyplot.gca(), index=(1, 2)).has_data()
    pyplot.close("all")
    with pytest.raises(ValueError, match=r"leading axes \(2, 3\).*a stack"):
        fit.plot(index=1)
    assert "a stack of shape (2, 3)" in repr(fit)


def test_a_constant_variable_is_named_or_leaves_only_its_own_matrix_unsolved():
    data = X.copy()
    data[1, 2, :, 4] = 0.1
    with pytest.raises(ValueError, match=r"Variable 4 of S\[1, 2\] is constant"):
        ha.clime(data, 0.1, from_data=True)
    fit = ha.clime(data, 0.1, from_data=True, throw=False)
    assert np.isnan(fit.precision).all(axis=(2, 3)).tolist() == [[False] * 3, [False, False, True]]
    np.testing.assert_allclose(fit.precision[0], ha.clime(S[0], 0.1).precision, atol=1e-12)


def test_what_is_wrong_with_one_member_names_it():
    faulty = S.copy()
    faulty[0, 1, 2, 3] += 1
    with pytest.raises(ValueError, match=r"S\[0, 1\], of shape \(5, 5\), is not symmetric"):
        ha.clime(faulty, 0.1)
    faulty[0, 1] = np.eye(5) + 2 * np.eye(5)[::-1] * (np.arange(5) != 2)
    with pytest.warns(RuntimeWarning, match=r"S\[0, 1\] is indefinite"):
        ha.clime(faulty, 0.1)
    faulty[0, 1] = 1
    with pytest.raises(ha.InfeasibleError, match=r"In matrix \[0, 1\], delta is too small"):
        ha.clime(faulty, 0.1)
    with pytest.raises(ValueError, match=r"NaN.*\[1, 0, 7, 2\]"):
        ha.clime(np.where(X[1, 0, 7, 2] == X, np.nan, X), 0.1, from_data=True)


@pytest.mark.parametrize("many", [1, 100])
@pytest.mark.parametrize("keywords", [{}, {"adaptive": True, "ridge": 0.2}])
def test_wide_data_that_is_solved_in_parts_gives_what_a_loop_does(monkeypatch, many, keywords):
    monkeypatch.setattr(gram_stack, "MANY_FEATURES", many)
    monkeypatch.setattr(gram_stack, "FORMED_ENTRIES", 2 * 12**2)
    monkeypatch.setattr(covariance_stack, "FORMED_ENTRIES", 0)
    X = np.random.default_rng(0).standard_normal((5, 8, 12)).astype(np.float32)
    keywords = keywords | {"from_data": True, "columns": [0, 3, 4], "throw": False}
    fit = ha.clime(X, [0.1, 0.6], **keywords)
    looped = [ha.clime(one, [0.1, 0.6], **keywords) for one in X]
    np.testing.assert_allclose(fit.x, np.stack([one.x for one in looped], axis=1), atol=1e-9)


def test_a_stack_of_wide_data_forms_no_covariance():
    X = np.random.default_rng(0).standard_normal((3, 10, 2000))
    tracemalloc.start()
    ha.clime(X, 0.9, from_data=True, columns=[0])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 2000**2 / 4
