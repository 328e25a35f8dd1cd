"""A start changes the wait, and never the outcome."""

import pickle

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.linalg import aslinearoperator

import houdini_accel as ha
from houdini_accel._driver.driver import Driver
from houdini_accel._engines.fused import FusedEngine
from houdini_accel._model import starts, tolerances
from houdini_accel._solving.job import Job

from ..conftest import on_routes
from ..instances import chain_correlation, gaussian


@pytest.fixture
def no_fall_back(monkeypatch, no_retry):
    """A start that is given up then fails the test, and is not hidden by a solve from zero."""
    monkeypatch.setattr(starts, "KERNEL_GOES_FROM_ZERO", False)
    monkeypatch.setattr(starts, "LEAST_PIVOTS", 200)
    monkeypatch.setattr(Job, "_for_members", None)


def chain(seed, links):
    """Yield problems that each lie near the last. By turns they have ties, units or signs."""
    generator = np.random.default_rng(seed)
    m, n = generator.integers(4, 10), generator.integers(14, 24)
    A, B, weights = generator.standard_normal((m, n)), generator.standard_normal((m, 2)), np.ones(n)
    rows, columns, signed, delta = np.ones(m), np.ones(n), False, 0.1 * (seed % 3 > 0)
    has_ties = seed % 4 == 0
    if has_ties:
        A, B = np.c_[np.sign(A), np.eye(m)][:, -n:], 3 * np.sign(B)
    if seed % 4 == 1:
        rows, columns = (10.0 ** generator.integers(-5, 6, size) for size in (m, n))
    if seed % 4 == 2:
        signed = np.arange(n) < 5
    if seed % 4 == 3:
        weights[:2] = 0
    for link in range(links):
        form = {"weights": weights * columns, "row_weights": rows, "nonnegative": signed}
        yield A * rows[:, None] * columns, B * rows[:, None], delta, form
        if has_ties:
            B = B + generator.integers(-1, 2, B.shape) / 8
            weights = weights * generator.choice([1, 1, 2], n)
            continue
        B = B + 0.03 * generator.standard_normal(B.shape) * (link % 3 != 1)
        A = A + 0.01 * generator.standard_normal(A.shape) * (link % 2)
        weights = weights * generator.uniform(0.8, 1.25, n) ** (link % 3 > 0)


def assert_chain_is_as_from_zero(solve, seed, links, kind=np.asarray):
    fit = None
    for A, B, delta, form in chain(seed, links):
        B = B if seed % 2 else B[:, 0]
        fit, cold = solve(kind(A), B, delta, start=fit, **form), ha.solve(A, B, delta, **form)
        np.testing.assert_allclose(ha.to_numpy(fit.objective), cold.objective, rtol=1e-9)


@pytest.mark.usefixtures("no_fall_back")
def test_chains_of_starts_agree_with_solves_from_zero(route):
    many = route.backend == "numpy"
    for seed in range(24 if many else 4):
        assert_chain_is_as_from_zero(
            lambda *a, **k: route(ha.solve, *a, **k), seed, 6 if many else 3
        )


@pytest.mark.usefixtures("no_fall_back")
@pytest.mark.parametrize("kind", [np.asfortranarray, csr_array, aslinearoperator])
@pytest.mark.parametrize("largest", [0, 450])
def test_every_kind_of_matrix_starts_in_the_kernel_and_in_the_driver(monkeypatch, kind, largest):
    monkeypatch.setattr(FusedEngine, "largest_start", largest)
    for seed in range(8):
        assert_chain_is_as_from_zero(ha.solve, seed, 4, kind)


@pytest.mark.usefixtures("no_fall_back")
def test_both_forms_of_a_start_and_both_engines_make_the_same_pivots(monkeypatch):
    (A, B), (noise, moves) = gaussian(20, 50, batch=6), gaussian(20, 50, batch=6, seed=1)
    fit, near = ha.solve(A, B, 0.1), (A + 0.01 * noise, B + 0.02 * moves, 0.1)
    pivots = [ha.solve(*near, start=fit, engine=one).pivots for one in ("fused", "array")]
    monkeypatch.setattr(FusedEngine, "largest_start", 0)
    np.testing.assert_array_equal(pivots, [ha.solve(*near, start=fit).pivots] * 2)
    assert 0 < 4 * pivots[0].sum() < fit.pivots.sum()


@pytest.mark.usefixtures("no_fall_back")
def test_an_answer_is_its_own_start_with_the_zeros_of_its_basis(engine):
    A, b = gaussian(20, 50)
    B = np.c_[b, A[:, :3] @ [1, -2, 3]]
    for sides in B, B[:, 1]:
        fit = pickle.loads(pickle.dumps(ha.basis_pursuit(A, sides, engine=engine)))
        again = ha.basis_pursuit(A, sides, engine=engine, start=fit)
        assert not again.pivots.any()
        np.testing.assert_array_equal(again.x != 0, fit.x != 0)


@pytest.mark.usefixtures("no_fall_back")
@pytest.mark.parametrize("size", [1, 7, 8, 9, 17, 70])
def test_the_kernel_inverts_a_basis_that_ends_anywhere_in_a_panel(size):
    A, b = gaussian(size, size)
    fit = ha.basis_pursuit(A, 1.01 * b, start=ha.basis_pursuit(A, b))
    np.testing.assert_allclose(fit.x, np.linalg.solve(A, 1.01 * b), rtol=1e-8)
    assert fit.pivots == 0


@pytest.mark.usefixtures("no_fall_back")
def test_it_serves_the_largest_delta_and_the_path_goes_on(engine):
    A, B = gaussian(20, 50, batch=3)
    fit, deltas = ha.solve(A, B, [2.0, 0.3, 0.01]), [0.1, 0.31, 0.0]
    warm, cold = (ha.solve(A, 1.01 * B, deltas, engine=engine, start=one) for one in (fit, None))
    np.testing.assert_allclose(warm.x, cold.x, atol=1e-10)
    assert (warm.pivots <= cold.pivots - ha.solve(A, B, 0.31).pivots + 6).all()


@pytest.mark.usefixtures("no_fall_back")
@pytest.mark.parametrize("form", [{}, {"adaptive": True}, {"from_data": True, "ridge": 0.1}])
@on_routes("numpy-fused", "numpy-array", "emulated-fused")
def test_clime_goes_on_from_the_day_before(route, form):
    X = gaussian(41, 12 if not form.get("from_data") else 45)[0].cumsum(axis=1) / 3
    windows = [X[:-1], X[1:]] if form.get("from_data") else [np.cov(X[:-1].T), np.cov(X[1:].T)]
    form = form | {"columns": range(4)}
    fit = route(ha.clime, windows[0], 0.1, **form)
    warm, cold = (
        route(ha.clime, windows[1], 0.1, start=fit, **form),
        ha.clime(windows[1], 0.1, **form),
    )
    np.testing.assert_allclose(ha.to_numpy(warm.x), cold.x, atol=1e-9)


@pytest.mark.usefixtures("no_fall_back")
def test_each_matrix_of_a_stack_starts_from_its_own(engine):
    S = np.stack([chain_correlation(10, 30 + 10 * k) for k in range(3)])
    fit = ha.clime(S, 0.05)
    warm = ha.clime(S + 1e-3 * np.eye(10), 0.05, engine=engine, start=fit)
    np.testing.assert_allclose(warm.x, ha.clime(S, 0.05, ridge=1e-3).x, atol=1e-10)
    assert 5 * warm.pivots.sum() < fit.pivots.sum()


@pytest.mark.usefixtures("no_fall_back")
def test_a_start_keeps_the_bounds_that_it_rests_on(engine):
    A = gaussian(5, 40)[0]
    b = A @ (0.05 * np.sign(A[0]))  # which half of the box reaches, and no five variables do
    fit = ha.solve_constrained(A, b, -0.1, 0.1, bounds=(-0.1, 0.1))
    most = np.where(fit.x == 0, np.inf, 0.101)
    for bounds in (-0.1, 0.101), (-most, most):
        form = {"bounds": bounds, "engine": engine}
        warm = ha.solve_constrained(A, b, -0.1, 0.1, start=pickle.loads(pickle.dumps(fit)), **form)
        np.testing.assert_allclose(
            warm.x, ha.solve_constrained(A, b, -0.1, 0.1, **form).x, atol=1e-12
        )


def test_a_start_that_cannot_be_used_changes_no_outcome(route):
    A, B = gaussian(12, 8, batch=3)
    reachable = A @ np.ones((8, 3))
    fit = ha.solve(A, np.c_[reachable[:, :2], B[:, 2]], 0.01, throw=False)
    sides = np.c_[reachable[:, 0] + 0.1 * B[:, 0], reachable[:, 1:]]
    singular = np.c_[A[:, :7], A[:, 0]]
    for matrix, form in (A, {}), (singular, {}), (A, {"weights": np.r_[np.inf, np.ones(7)]}):
        warm = route(ha.solve, matrix, sides, 0.01, start=fit, throw=False, **form)
        cold = ha.solve(matrix, sides, 0.01, throw=False, **form)
        np.testing.assert_array_equal(ha.to_numpy(warm.status), cold.status)
        np.testing.assert_allclose(ha.to_numpy(warm.objective), cold.objective)
        np.testing.assert_allclose(warm._answers.end, cold._answers.end)


def test_a_start_that_is_no_help_costs_few_pivots_and_none_of_max_pivots(monkeypatch, engine):
    (A, b), other = gaussian(30, 60), ha.solve(*gaussian(30, 60, seed=1), 0.1)
    cold = ha.solve(A, b, 0.1)
    assert ha.solve(A, b, 0.1, engine=engine, start=other).pivots == cold.pivots
    monkeypatch.setattr(
        starts.Starts, "rules", lambda *_: starts.StartRules(3, True, 0, most_move=99)
    )
    monkeypatch.setattr(tolerances, "MOST_MOVE", 99)
    assert ha.solve(A, b, 0.1, engine=engine, start=other).pivots == cold.pivots + 4
    limited = ha.solve(A, b, 0.1, engine=engine, start=other, max_pivots=int(cold.pivots))
    np.testing.assert_allclose(limited.x, cold.x, atol=1e-12)


def test_a_result_of_an_earlier_release_serves():
    A, b = gaussian()
    state = ha.solve(A, b, 0.1).__getstate__()
    old = ha.Solution.__new__(ha.Solution)
    old.__setstate__({k: v for k, v in state.items() if k not in ("zeros", "boxed", "cold_pivots")})
    assert ha.solve(A, b, 0.1, start=old).pivots == 0
    assert ha.solve(A, b, 0.1, start=ha.solve_path(A, b).at(0.1)).pivots == 0


def test_what_is_no_start_is_refused():
    A, B = gaussian(batch=2)
    fit = ha.solve(A, B, 0.1)
    for call in (
        lambda: ha.solve(A, B[:, 0], 0.1, start=fit),
        lambda: ha.solve(A[1:], B[1:], 0.1, start=fit),
    ):
        with pytest.raises(ValueError, match="start is for a matrix of shape"):
            call()
    with pytest.raises(TypeError, match="start is a ndarray"):
        ha.solve(A, B, 0.1, start=fit.x)
    with pytest.raises(ValueError, match="Leave it out"):
        pytest.importorskip("jax").jit(lambda B: ha.solve(A, B, 0.1, start=fit).x)(B)


@pytest.mark.full
def test_gradients_are_those_of_a_solve_from_zero():
    torch = pytest.importorskip("torch")
    A, b = (torch.tensor(one, requires_grad=True) for one in gaussian(8, 14))
    fit = ha.solve(A + 0.01, b, 0.1)
    warm, cold = (ha.solve(A, b, 0.1, start=one) for one in (fit, None))
    assert warm.pivots < cold.pivots / 2
    assert torch.allclose(*(torch.autograd.grad(one.x.sum(), A)[0] for one in (warm, cold)))


@pytest.mark.parametrize("is_started", [False, True])
def test_a_lone_problem_needs_no_driver_and_gets_the_drivers_answer(monkeypatch, is_started):
    for seed in range(8):
        (A, B, delta, form), near = chain(seed, 2)
        start = ha.solve(near[0], near[1][:, 0], delta, **near[3]) if is_started else None
        with monkeypatch.context() as patch:
            patch.setattr(Job, "_is_lone", lambda _: False)
            driven = ha.solve(A, B[:, 0], delta, start=start, **form)
        with monkeypatch.context() as patch:
            patch.setattr(Driver, "advance", None)
            lone = ha.solve(A, B[:, 0], delta, start=start, **form)
        assert lone.pivots == driven.pivots
        np.testing.assert_allclose(lone.x, driven.x, rtol=1e-12)
