"""Mixed units and ill-conditioning, where the right answer is known exactly."""

import jax
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse

import houdini_accel as ha
from houdini_accel._driver.retry import budget
from houdini_accel._model import tolerances

from ..conftest import in_full_suite
from ..exact.simplex import optimum
from ..instances import gaussian
from ..oracles import assert_valid_path, least_delta


def exact_value(A, b, delta=0.0):
    ones = [1] * A.shape[1]
    return float(optimum(A.tolist(), [*(b - delta)], [*(b + delta)], ones, [False] * len(ones)))


def twins(distance, seed=0):
    A, b = gaussian(4, 4, seed)
    A[:, 3] = A[:, 2] + distance * A[:, 3]
    return A, b


@pytest.mark.parametrize("size", [2e10, 1e30])
def test_a_small_row_is_solved_beside_a_large_one(route, size):
    for A, x in (np.diag([size, 1]), [1, 1]), (np.eye(2), [size, 1]):
        path = route(ha.solve_path, A, np.array([size, 1]))
        np.testing.assert_allclose(ha.to_numpy(path.deltas), [size, 1, 0], rtol=1e-12)
        np.testing.assert_allclose(ha.to_numpy(path.x)[-1], x, rtol=1e-12)


@pytest.mark.usefixtures("no_retry")
def test_the_fast_engines_alone_follow_a_fall_of_sixteen_orders(route):
    (A, b), units = gaussian(5, 8), np.geomspace(1, 1e16, 5)
    A, b = A * units[:, None], b * units
    fit = route(ha.solve, A, b, 0.1)
    x = ha.to_numpy(fit.x)
    assert (abs(A @ x - b) - 0.1 <= 1e-14 * (abs(A) @ abs(x) + abs(b))).all()
    assert abs(x).sum() == pytest.approx(exact_value(A, b, 0.1), rel=1e-12)


def test_the_lp_engine_declines_what_it_cannot_see():
    fit = ha.solve(np.diag([2e10, 1]), [2e10, 1], 0.0, engine="lp", throw=False)
    assert fit.status == ha.Status.NUMERICAL_FAILURE


def test_a_kink_of_a_row_in_large_units_is_kept(engine):
    path = ha.solve_path(np.diag([1, 1e13]), [1, 0.5], engine=engine)
    np.testing.assert_allclose(path.deltas, [1, 0.5, 0])
    assert path.at(0.75).x[1] == 0


def test_a_stop_far_above_the_path_costs_the_others_no_digits(engine):
    A, b = gaussian(4, 6)
    fit = ha.solve(A, b, [1e20, 0.25], engine=engine)
    assert fit.objective[1] == pytest.approx(exact_value(A, b, 0.25), rel=1e-12)


@pytest.mark.parametrize("bits", [30, 36, 42, 46])
def test_a_nonsingular_system_is_solved_and_not_called_infeasible(engine, bits):
    fit = ha.solve([[1, 1], [1, 1 + 2.0**-bits]], [1, 2], 0.0, engine=engine)
    np.testing.assert_allclose(fit.x, [1 - 2.0**bits, 2.0**bits], rtol=1e-8)


@pytest.mark.parametrize("distance", [1e-6, 1e-9, 1e-12])
def test_the_objective_of_a_nearly_singular_system_is_the_true_one(engine, distance):
    A, b = twins(distance)
    assert ha.solve_path(A, b, engine=engine).objectives[-1] == pytest.approx(exact_value(A, b))


def test_a_residual_that_passes_the_tolerance_cannot_hide_a_steep_last_segment(engine):
    A = twins(1e-10)[0]
    b = A @ [1, 1, 3, -2]
    assert ha.solve(A, b, 0.0, engine=engine).objective == pytest.approx(exact_value(A, b))


def test_a_hilbert_matrix_of_condition_1e13_is_inverted():
    A, b = scipy.linalg.hilbert(10), gaussian(10, 10)[1]
    assert ha.solve(A, b, 0.0).objective == pytest.approx(exact_value(A, b))


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_a_cubic_in_calendar_years_ends_at_its_minimax_error(form):
    years = np.arange(1990.0, 2021)
    u = (years - 2005) / 15
    path = ha.solve_path(form(np.vander(years, 4)), np.cos(5 * u))
    assert path.status == ha.Status.INFEASIBLE
    assert path.deltas[-1] == pytest.approx(least_delta(np.vander(u, 4), np.cos(5 * u)), abs=1e-6)


@pytest.mark.parametrize("samples", [3, 12, *in_full_suite(30)])
def test_a_covariance_of_too_few_samples_ends_as_infeasible(engine, samples):
    X = gaussian(samples, 30)[0] * np.geomspace(1e-2, 1e2, 30)
    paths = ha.solve_paths(np.cov(X.T), np.eye(30), engine=engine)
    assert {path.status for path in paths} == {ha.Status.INFEASIBLE}


def test_the_least_delta_that_an_error_prints_can_be_solved_for(engine):
    for seed in range(6):
        A, b = gaussian(9, 3, seed)
        printed = float(f"{ha.solve_path(A, b).deltas[-1]:.12g}")
        assert ha.solve(A, b, printed, engine=engine).status == ha.Status.OPTIMAL


def test_a_small_clash_is_seen_beside_a_large_bound():
    with pytest.raises(ha.InfeasibleError):
        ha.solve_constrained(np.eye(2)[[0, 1, 1]], [1e15, 1, 1.001], 0, 0)


def test_members_that_are_retried_keep_their_places_in_a_batch():
    A, B = np.eye(2), np.array([[3, 1e20, 5, 1e25], [2, 1, 4, 2]])
    fit = ha.solve(A, B, [1.5, 0.0])
    np.testing.assert_allclose(fit.x, [np.maximum(B - 1.5, 0), B], rtol=1e-12)


def test_a_failure_names_how_far_the_path_was_certified(monkeypatch):
    monkeypatch.setattr(budget, "RETRY_NUMBERS", 0)
    A, b = twins(1e-13)
    with pytest.raises(ha.SolveError, match="NUMERICAL_FAILURE") as error:
        ha.solve(A, b, 0.0)
    assert error.value.delta == pytest.approx(least_delta(A[:, :3], b))


def test_a_path_that_is_certified_up_to_a_large_basis_gets_a_larger_budget(monkeypatch):
    A, b = twins(1e-13)
    expected = ha.solve(A, b, 0.0)
    monkeypatch.setattr(budget, "RETRY_NUMBERS", 1)
    with pytest.raises(ha.SolveError, match="NUMERICAL_FAILURE"):
        ha.solve(A, b, 0.0)
    monkeypatch.setattr(tolerances, "FIXED_WORK_BASIS", 1e-3)
    assert ha.solve(A, b, 0.0).objective == expected.objective


@pytest.mark.full
def test_under_jit_and_vmap_the_careful_engine_runs_too():
    (A, b), units = twins(1e-12), np.array([1e20, 1, 1e-9, 1])
    singular = np.cov(gaussian(3, 4)[0].T)
    matrices = np.stack([A, np.eye(4), np.diag(units), gaussian(4, 4)[0], singular])
    sides = np.stack([b, b * units, b * units, b, b])
    fit = jax.jit(jax.vmap(lambda A, b: ha.solve(A, b, 0.0)))(matrices, sides)
    assert fit.status.tolist() == [ha.Status.OPTIMAL] * 4 + [ha.Status.INFEASIBLE]
    assert fit.objective[0] == pytest.approx(exact_value(A, b))
    np.testing.assert_allclose(fit.x[1:3], [b * units, b], rtol=1e-12)


@pytest.mark.parametrize("seed", [95, 217, 719, 1037, 2709, 4404, 4929])
def test_rounding_leaves_no_tiny_segments_at_the_end_of_a_singular_path(engine, seed):
    generator = np.random.default_rng(seed)
    m, n = generator.integers(15, 25, 2)
    X = generator.choice([-1.0, 1.0], (m, n))
    A, b = X.T @ X, X.T @ generator.integers(-3, 4, m)
    path = ha.solve_path(A, b, engine=engine)
    assert_valid_path(A, b, path)
    assert path.deltas[-1] == 0
    assert path.deltas[-2] > 1e-10 * path.deltas[0]
