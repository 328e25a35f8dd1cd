"""Bounds on x, beside HiGHS, and what an error says of constraints that conflict."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog
from scipy.sparse import csr_array
from scipy.sparse.linalg import aslinearoperator

import houdini_accel as ha

from ..conftest import on_routes
from ..instances import gaussian


def random_box(seed):
    """Half are in small integers, full of ties. Some variables are free, fixed or signed."""
    generator = np.random.default_rng(seed)
    m, n = generator.integers(1, 7), generator.integers(4, 12)
    A, inside = generator.standard_normal((m, n)), generator.standard_normal(n)
    below, above = generator.choice([0, 0.5, 1, np.inf], (2, n))
    rows_below, rows_above = generator.choice([0, 0.5, np.inf], (2, m))
    if seed % 2:
        A, inside = A.round(), inside.round()
    b = A @ inside + (seed % 5 == 0) * 6 * generator.standard_normal(m).round()  # may be infeasible
    weights = generator.choice([0, 1, 1, 2], n) + (seed % 3 > 0)
    return A, b, -rows_below, rows_above, inside - below, inside + above, weights


def value_by_highs(A, b, lower, upper, least, most, weights):
    limits, lines = np.r_[b + upper, -b - lower], np.block([[A, -A], [-A, A]])
    parts = [*zip(least.clip(0), most.clip(0), strict=True)]
    parts += zip((-most).clip(0), (-least).clip(0), strict=True)
    finite = limits < np.inf
    return linprog(np.tile(weights, 2), lines[finite], limits[finite], bounds=parts).fun


def assert_agrees_with_highs(solve, seed):
    A, b, lower, upper, least, most, weights = box = random_box(seed)
    expected, form = value_by_highs(*box), {"bounds": (least, most), "weights": weights}
    if expected is None:
        with pytest.raises(ha.InfeasibleError) as caught:
            solve(A, b, lower, upper, form)
        # No x in the box can make the rows, weighted by the ray, small enough.
        ray = caught.value.ray
        slopes = np.where(abs(ray @ A) > 1e-12, ray @ A, 0)
        lowest = slopes @ np.where(slopes > 0, least, np.where(slopes < 0, most, 0))
        assert lowest > ray @ (b + np.where(ray > 0, upper, np.where(ray < 0, lower, 0)))
        return
    fit = solve(A, b, lower, upper, form)
    x = ha.to_numpy(fit.x)
    assert weights @ abs(x) == pytest.approx(expected, abs=1e-9)
    assert ((least <= x) & (x <= most)).all()
    assert ((lower - 1e-9 <= A @ x - b) & (A @ x - b <= upper + 1e-9)).all()
    assert fit.y.shape == fit.y_sparse.shape == b.shape


@pytest.mark.usefixtures("no_retry")
def test_random_boxes_agree_with_highs(route):
    def solve(A, b, lower, upper, form):
        return ha.solve_constrained(
            route.array(A), route.array(b), lower, upper, engine=route.engine, **form
        )

    for seed in range(60 if route.backend == "numpy" else 8):
        assert_agrees_with_highs(solve, seed)


@pytest.mark.parametrize("kind", [np.asfortranarray, csr_array, aslinearoperator])
def test_every_kind_of_matrix_takes_bounds_in_a_solver_or_in_its_call(kind, engine):
    def prepared(A, b, lower, upper, form):
        solver = pickle.loads(pickle.dumps(ha.Solver(kind(A), engine=engine, **form)))
        return pickle.loads(pickle.dumps(solver.solve_constrained(b, lower, upper)))

    def in_the_call(A, b, lower, upper, form):
        solver = ha.Solver(kind(A), engine=engine, bounds=(-1, None))
        return solver.solve_constrained(b, lower, upper, **form)

    for seed in range(12):
        assert_agrees_with_highs(prepared if seed < 6 else in_the_call, seed)


@on_routes("emulated-fused")
def test_a_gpu_leaves_many_bounds_to_the_array_engine(monkeypatch, route):
    monkeypatch.setattr("houdini_accel._engines.choice.FEW_ENTRIES", 0)
    A, b = gaussian(3, 8)
    fit = ha.solve_constrained(A, b, 0, 0, bounds=(-0.9, 0.9), backend="cupy")
    assert fit.engine == "array"
    np.testing.assert_allclose(fit.x.get(), ha.solve_constrained(A, b, 0, 0, bounds=(-0.9, 0.9)).x)


def test_no_identity_is_formed_and_a_sign_takes_no_row():
    A, b = gaussian(4, 5000)
    tracemalloc.start()
    fit = ha.solve_constrained(A, b, 0, 0, bounds=(-0.05, 0.05))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (peak < 8 * 5000**2 / 20, abs(fit.x).max()) == (True, 0.05)
    for form in {"bounds": (0, None)}, {"bounds": (-1, None), "nonnegative": True}:
        signed = ha.solve_constrained(A, b, 0, 0, **form)
        assert signed._answers.y.width == 4
        np.testing.assert_allclose(signed.x, ha.basis_pursuit(A, b, nonnegative=True).x)


def test_the_units_of_a_variable_do_not_matter():
    (A, B), units = gaussian(6, 30, batch=3), 10.0 ** np.arange(-15, 15)
    expected = ha.solve_constrained(A, B, -0.1, 0.1, bounds=(-0.3, 0.2)).x
    bounds = -0.3 / units, 0.2 / units
    fit = ha.solve_constrained(A * units, B, -0.1, 0.1, bounds=bounds, weights=units)
    np.testing.assert_allclose(fit.x * units[:, None], expected, atol=1e-10)


def test_none_is_no_bound():
    fit = ha.solve_constrained(np.eye(2), [-1.0, 2], [None, 0], [0, None], bounds=(None, [None, 5]))
    assert fit.x.tolist() == [-1, 2]
    assert ha.solve_constrained(np.eye(2), [-1.0, 2], None, 0, bounds=(None, None)).x.tolist() == [
        -1,
        0,
    ]


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ([(0, 1)] * 3, "not a pair"),
        (1.0, "not a pair"),
        ((np.nan, 1), r"bounds\[0\] contains NaN"),
        ((0, [1, 2]), r"bounds\[1\] has shape"),
        (([0, 2, 0], 1), r"for x\[1\], no number"),
    ],
)
def test_bad_bounds_are_refused(bounds, message):
    with pytest.raises(ValueError, match=message):
        ha.solve_constrained(np.eye(3), np.ones(3), bounds=bounds)


def test_a_pair_for_each_of_two_variables_is_not_taken_for_least_and_most():
    given, pairs = ([[1.0, 1.0]], [3.0], 0, 0), [(0, 1), (2, 5)]
    with pytest.raises(ValueError, match="could be meant either way"):
        ha.solve_constrained(*given, bounds=pairs)
    fit = ha.solve_constrained(*given, bounds=tuple(zip(*pairs, strict=True)), weights=[1, 2])
    assert fit.x.tolist() == [1, 2]


def test_calls_with_a_delta_refuse_bounds_with_advice():
    with pytest.raises(TypeError, match="Call solve_constrained"):
        ha.solve([[1.0]], [1.0], 0.1, bounds=(0, 1))
    with pytest.raises(ValueError, match="Call solve_constrained"):
        ha.Solver([[1.0]], bounds=(0, 1)).solve([1.0], 0.1)


def test_an_error_names_the_rows_bounds_and_signs_that_conflict():
    A = pd.DataFrame([[1.0, 0, 0, 0], [1, 1, -1, 0], [0, 0, 0, 1]], columns=[*"abcd"])
    form = {"D": [[1.0, 0, 0, 0]], "d": [1.0], "bounds": ([None, None, 0, None], [None, 2, 9, 9])}
    with pytest.raises(ha.InfeasibleError) as caught:
        ha.solve_constrained(A, np.zeros(3), [None, 7, 1], None, **form)
    error = pickle.loads(pickle.dumps(caught.value))
    named = "row 1 (lower), row 0 of D, the upper bound on x['b'] and the sign of x['c']."
    assert str(error).endswith(named)
    assert error.ray.tolist() == [0, -1, 0, 1]
    assert error.nearest[:3] == pytest.approx([7 / 3, 10 / 3, 0])


def test_a_long_conflict_is_cut_short_and_every_call_gives_its_proof():
    A, b = gaussian(30, 12)
    path = ha.solve_path(A, b)
    with pytest.raises(ha.InfeasibleError, match=r"among (row \d+,? ){5}and 8 more") as caught:
        ha.solve(A, np.c_[0 * b, b], 0.0)
    with pytest.raises(ha.InfeasibleError) as below:
        pickle.loads(pickle.dumps(path)).at(0.0)
    for error in caught.value, below.value:
        np.testing.assert_allclose(error.ray @ A, 0, atol=1e-12)
        assert -(error.ray @ b) / abs(error.ray).sum() == pytest.approx(error.delta)
        assert abs(A @ error.nearest - b).max() == pytest.approx(error.delta)


@pytest.mark.parametrize("limit", [{"max_pivots": 2}, {"max_support": 2}, {"time_limit": 0}, {}])
def test_advice_names_only_what_the_call_takes(limit):
    A, b = gaussian(20, 10)
    for call in [
        lambda: ha.solve_constrained(A, b, -0.1, 0.1, **limit),
        lambda: ha.basis_pursuit(A, b, **limit),
        lambda: ha.dequantize(A, b, 0.1, **limit),
    ]:
        with pytest.raises(ha.SolveError) as caught:
            call()
        assert "delta" not in str(caught.value)
