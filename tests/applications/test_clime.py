import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from scipy.optimize import linprog

import houdini_accel as ha
from houdini_accel._applications import blocks

from ..instances import samples
from ..oracles import least_delta, plain_value
from ..posed import vectors_of

X = samples()[0]
S = np.cov(X.T, ddof=0)


@pytest.mark.parametrize("from_data", [False, True])
def test_each_column_agrees_with_highs(route, from_data):
    fit = route(ha.clime, X if from_data else S, [0.3, 0.1], from_data=from_data, ridge=0.2)
    expected = [
        [plain_value(S + 0.2 * np.eye(8), e, delta) for e in np.eye(8)] for delta in (0.3, 0.1)
    ]
    np.testing.assert_allclose(abs(ha.to_numpy(fit.columns)).sum(axis=1), expected, rtol=1e-8)
    assert type(fit.precision) is type(fit.graph) is type(route.array(S))


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_wide_data_gives_the_answer_of_its_covariance(form):
    wide = samples(10, 16)[0]
    expected = [plain_value(np.cov(wide.T, ddof=0) + 0.1 * np.eye(16), e, 0.2) for e in np.eye(16)]
    for data, from_data in (wide, True), (np.cov(wide.T, ddof=0), False):
        np.testing.assert_allclose(
            ha.clime(form(data), 0.2, from_data=from_data, ridge=0.1).objective, expected
        )


def test_changing_a_sparse_precision_leaves_the_result_as_it_was():
    fit, untouched = ha.clime(S, 0.05), ha.clime(S, 0.05)
    mine = fit.precision_sparse
    mine.data[::2] = 0
    mine.eliminate_zeros()
    np.testing.assert_array_equal(fit.precision_sparse.toarray(), untouched.precision)


def test_the_precision_keeps_the_smaller_of_each_pair_and_edges_have_both_signs():
    fit = ha.clime(S, 0.05)
    raw, units = fit.columns, np.diag(fit.precision) ** -0.5
    np.testing.assert_array_equal(fit.precision, np.where(abs(raw) <= abs(raw.T), raw, raw.T))
    np.testing.assert_array_equal(fit.precision_sparse.toarray(), fit.precision)
    np.testing.assert_array_equal(fit.graph, (fit.precision != 0) & ~np.eye(8, dtype=bool))
    assert fit.precision[fit.graph].min() < 0 < fit.precision[fit.graph].max()
    np.testing.assert_allclose(
        fit.partial_correlations, 2 * np.eye(8) - fit.precision * np.outer(units, units)
    )


def test_at_zero_the_estimate_is_the_inverse():
    np.testing.assert_allclose(ha.clime(S, 0).precision, np.linalg.inv(S), atol=1e-10)


def test_chosen_columns_are_a_block_of_the_whole():
    whole, part = (
        ha.clime(S, 0.05),
        pickle.loads(pickle.dumps(ha.clime(S, 0.05, columns=[5, 1, 2]))),
    )
    np.testing.assert_allclose(part.columns, whole.columns[:, [5, 1, 2]])
    np.testing.assert_allclose(part.precision, whole.precision[np.ix_([5, 1, 2], [5, 1, 2])])


@pytest.mark.parametrize("dense_limit", [100, 3])
def test_the_repair_makes_the_estimate_positive_definite_and_keeps_its_graph(
    monkeypatch, dense_limit
):
    monkeypatch.setattr(blocks, "DENSE_EIGENVALUES", dense_limit)
    # Of so many estimates from so few samples, some are indefinite.
    data, deltas = samples(8, 24, seed=3)[0], [1.0, 0.6, 0.4, 0.3, 0.2, 0.1, 0.05]
    plain, repaired = (
        ha.clime(data, deltas, from_data=True, ridge=0.01, positive_definite=flag)
        for flag in (False, True)
    )
    was_positive = np.linalg.eigvalsh(plain.precision)[:, 0] > 0
    assert was_positive.any()
    assert not was_positive[1:].all()
    assert (np.linalg.eigvalsh(repaired.precision) > 0).all()
    np.testing.assert_array_equal(repaired.graph, plain.graph)
    np.testing.assert_array_equal(repaired.precision[was_positive], plain.precision[was_positive])


def test_a_singular_covariance_names_the_smallest_delta_that_works():
    wide = samples(6, 10)[0]
    with pytest.raises(ha.InfeasibleError, match="smallest delta that works") as error:
        ha.clime(wide, 0.01, from_data=True)
    assert error.value.delta == pytest.approx(
        max(least_delta(np.cov(wide.T), e) for e in np.eye(10))
    )
    fit = ha.clime(wide, [error.value.delta, 0.01], from_data=True, throw=False)
    assert np.isfinite(fit.precision[0]).all()
    assert np.isnan(fit.precision[1]).all()


def test_a_constant_variable_is_named():
    table = pd.DataFrame(X[:, :3], columns=["age", "dose", "weight"]).assign(dose=0.1)
    with pytest.raises(ValueError, match="'dose' of S is constant"):
        ha.clime(table, 0.1, from_data=True)
    with pytest.raises(ValueError, match="Variable 1 of S is constant"):
        ha.clime(np.cov(table.T), 0.1)


def test_variables_in_very_different_units_are_not_taken_for_constants():
    assert not ha.clime(X * np.geomspace(1e-4, 1e4, 8), 0.5, from_data=True).status.any()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"S": X}, "from_data=True"),
        ({"S": X[:8]}, "not symmetric"),
        ({"columns": [1, 1]}, "distinct"),
        ({"columns": [8]}, "0 to 7"),
        ({"ridge": -1}, "ridge"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        ha.clime(**{"S": S, "delta": 0.1} | arguments)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("has_kernel", [True, False])
def test_the_smaller_magnitude_is_kept_and_of_two_alike_the_upper(monkeypatch, has_kernel, seed):
    if not has_kernel:
        monkeypatch.setattr("houdini_accel._backends.native.kernel", None)
    stack = (
        np.random.default_rng(seed).integers(-2, 3, (4, 7, 7))
        * np.array([1.0, 0, 1, 1])[:, None, None]
    )
    for raw, found in zip(
        stack,
        blocks.split(blocks.symmetrised(vectors_of(stack.reshape(28, 7)))),
        strict=True,
    ):
        upper = np.triu(np.where(abs(raw.T) < abs(raw), raw.T, raw))
        np.testing.assert_array_equal(found.toarray(), upper + np.triu(upper, 1).T)
        found.check_format()
        assert found.data.all()


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("cell", [(0, 99), (99, 98), (47, 48)])
def test_one_lopsided_entry_anywhere_is_found(route, order, cell):
    S = np.eye(100, order=order)
    S[cell] = 1e-3
    with pytest.raises(ValueError, match="not symmetric"):
        route(ha.clime, S, 0.5)


@pytest.mark.parametrize("pilot", [True, np.linspace(0.5, 4, 6)])
def test_adaptive_and_weighted_columns_are_the_optima_of_highs(engine, pilot):
    generator = np.random.default_rng(0)
    S = np.cov((generator.standard_normal((30, 6)).cumsum(axis=1) * np.logspace(-1, 1, 6)).T)
    weights, deltas = generator.uniform(0.5, 2, (6, 6)), [0.05, 0.2]
    fit = ha.clime(S, deltas, adaptive=pilot, weights=weights, columns=[4, 1], engine=engine)
    diagonal, lines = 1 / S.diagonal() if pilot is True else pilot, np.c_[S, -S]
    for (i, delta), (place, j) in product(enumerate(deltas), enumerate([4, 1])):
        width, unit = delta * np.sqrt(S.diagonal() * diagonal[j]), np.eye(6)[j]
        best = linprog(
            np.tile(weights[:, j], 2), np.r_[lines, -lines], np.r_[unit + width, width - unit]
        )
        np.testing.assert_allclose(fit.x[i, :, place], best.x[:6] - best.x[6:], atol=1e-7)
        assert fit.objective[i, place] == pytest.approx(best.fun)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"weights": np.ones(2)}, r"weights has shape \(2,\)"),
        ({"weights": -np.eye(2)}, "weights is negative"),
        ({"weights": np.full((2, 2), np.inf)}, "infinite on its diagonal"),
        ({"weights": [[1, np.inf], [np.inf, 1]]}, "edges that weights forbids"),
        ({"adaptive": [1, 0]}, "adaptive is not positive"),
    ],
)
def test_bad_penalties_are_named(keywords, message):
    with pytest.raises(ValueError, match=message):
        ha.clime([[1, 0.8], [0.8, 1]], 0.1, **keywords)


@pytest.mark.parametrize("kind", [np.array, scipy.sparse.csr_array])
def test_a_matrix_that_is_no_covariance_is_named(kind):
    with pytest.raises(ValueError, match="Variable 1 of S has a negative variance"):
        ha.clime(kind([[5.0, 1], [1, -3]]), 0.1)
    S = np.eye(500)
    S[-3:, -3:] = [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]
    with pytest.warns(RuntimeWarning, match=r"S is indefinite.* -0\.8 or less"):
        ha.clime(kind(S), 0.1)
