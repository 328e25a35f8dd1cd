"""A stack of matrices is one batch, in which each member gets what it would get alone."""

import pickle

import numpy as np
import pytest
import scipy.sparse

import houdini_accel as ha
from houdini_accel._certificate.proof import prove_optimal
from houdini_accel._driver.retry import attempts
from houdini_accel._model.outcome import Points
from houdini_accel._results.solution import answers_of

from ..conftest import ROUTES, in_full_suite, on_routes
from ..exact.simplex import optimum
from ..oracles import assert_optimal, lp_value, plain_value
from ..posed import problem_of


def stack(*leading, m=5, n=9, r=2):
    generator = np.random.default_rng(0)
    return generator.standard_normal((*leading, m, n)), generator.standard_normal((*leading, m, r))


def values_of(A, B, delta):
    return [[plain_value(one, b, delta) for b in sides.T] for one, sides in zip(A, B, strict=True)]


@pytest.mark.usefixtures("no_retry")
@on_routes(*ROUTES)
def test_each_problem_reads_its_own_matrix_in_its_own_units(route):
    """With the scales of another matrix, 16 orders away, every tolerance would be wrong."""
    (A, B), units = stack(3), np.array([1e-8, 1, 1e8])
    fit = route(ha.solve, A * units[:, None, None], B, 0.1)
    assert (fit.backend, fit.engine) == (route.backend, route.engine)
    np.testing.assert_allclose(ha.to_numpy(fit.objective) * units[:, None], values_of(A, B, 0.1))
    x, y = ha.to_numpy(fit.x), ha.to_numpy(fit.y)
    assert_optimal(A[2] * units[2], B[2, :, 1], 0.1, x[2, :, 1], y[2, :, 1])


def test_rows_and_columns_may_have_other_units_in_each_matrix(engine):
    (A, B), generator = stack(6), np.random.default_rng(1)
    rows = 10.0 ** generator.integers(-5, 6, (6, 5, 1))
    fit = ha.basis_pursuit(A * rows, B * rows, engine=engine)
    np.testing.assert_allclose(fit.objective, values_of(A, B, 0.0))
    A = A * 10.0 ** generator.integers(-3, 4, (6, 1, 9))
    np.testing.assert_allclose(ha.solve(A, B, 0.1, engine=engine).objective, values_of(A, B, 0.1))


@pytest.mark.parametrize(
    ("of_A", "of_b", "x"),
    [
        ((2, 3, 5, 9), (5,), (2, 3, 9)),
        ((2, 3, 5, 9), (5, 4), (2, 3, 9, 4)),
        ((2, 1, 5, 9), (3, 5, 1), (2, 3, 9, 1)),
        ((5, 9), (3, 5, 2), (3, 9, 2)),
        ((1, 5, 9), (5,), (1, 9)),
    ],
)
def test_shapes_broadcast_as_in_numpys_solve(engine, of_A, of_b, x):
    generator = np.random.default_rng(0)
    A, b = generator.standard_normal(of_A), generator.standard_normal(of_b)
    assert np.linalg.solve(A @ A.mT, b).shape == tuple(5 if one == 9 else one for one in x)
    fit = ha.solve(A, b, [0.0, 0.3], engine=engine)
    assert fit.x.shape == fit.x_sparse.shape == (2, *x)
    assert fit.pivots.shape == fit.objective.shape[1:] == tuple(one for one in x if one != 9)
    found = A @ (fit.x[0] if b.ndim > 1 else fit.x[0][..., None])
    np.testing.assert_allclose(found - (b if b.ndim > 1 else b[:, None]), 0, atol=1e-10)
    np.testing.assert_array_equal(fit.x_sparse.toarray(), fit.x)


@pytest.mark.parametrize("engine", ["fused", "array", "lp"])
def test_ties_weights_and_signs_are_as_for_one_matrix(engine):
    generator = np.random.default_rng(0)
    A, B = generator.integers(-1, 2, (8, 4, 9)) * 1.0, generator.integers(-2, 3, (8, 4, 2)) * 1.0
    weights, signed, widths = generator.integers(0, 3, (9, 2)), np.arange(9) < 3, np.arange(1, 5)
    form = {"weights": weights, "nonnegative": signed, "row_weights": widths}
    fit = ha.solve(A, B, 0.1, engine=engine, throw=False, **form)
    for k, r in np.ndindex(8, 2):
        b = B[k, :, r]
        wanted = lp_value(A[k], b - 0.1 * widths, b + 0.1 * widths, weights[:, r], signed)
        assert fit.objective[k, r] == pytest.approx(
            np.nan if wanted is None else wanted, nan_ok=True
        )


LAYOUTS = {
    "Fortran": np.asfortranarray,
    "turned": lambda A: np.ascontiguousarray(A.mT).mT,
    "reversed": lambda A: A[::-1, ::-1].copy()[::-1, ::-1],
    "every other": lambda A: A.repeat(2, 0).repeat(2, 2)[::2, :, ::2],
    "lists": np.ndarray.tolist,
}


@pytest.mark.parametrize("layout", LAYOUTS)
@on_routes("numpy-fused", "emulated-fused")
def test_any_layout_is_read(route, layout):
    A, B = stack(40)
    fit = ha.solve(LAYOUTS[layout](A), B, 0.1, backend=route.backend)
    np.testing.assert_allclose(ha.to_numpy(fit.objective)[::13], values_of(A[::13], B[::13], 0.1))


def test_windows_that_overlap_are_not_copied():
    series = np.random.default_rng(0).standard_normal((30, 9))
    windows = np.lib.stride_tricks.sliding_window_view(series, 5, axis=0).mT
    problem = problem_of(windows, np.ones((5, 3)))
    assert np.shares_memory(problem.matrix.array, series)
    assert ha.solve(windows, np.ones(5), 0.1).objective[7] == pytest.approx(
        plain_value(series[7:12], np.ones(5), 0.1)
    )


def test_one_that_fails_leaves_the_others_and_is_named(route):
    A, B = stack(2, 2)
    A[1, 0, 2] = 0
    with pytest.raises(
        ha.InfeasibleError, match=r"2 of the stack's 8 .* matrix \[1, 0\]"
    ) as caught:
        route(ha.basis_pursuit, A, B)
    fit = caught.value.solution
    assert ha.to_numpy(fit.status).tolist() == [[[0, 0], [0, 0]], [[1, 1], [0, 0]]]
    assert np.isnan(ha.to_numpy(fit.x)[1, 0]).all()
    np.testing.assert_allclose(ha.to_numpy(fit.objective)[0], values_of(A[0], B[0], 0.0))


@on_routes("numpy-fused", "numpy-array", "emulated-fused")
def test_only_the_member_that_needs_the_retry_gets_it(monkeypatch, route):
    (A, B), retried = stack(3, m=4, n=4, r=1), []
    A[1, :, 3] = A[1, :, 2] + 1e-12 * A[1, :, 3]
    start = attempts.Retry.at_stops
    monkeypatch.setattr(attempts.Retry, "at_stops", lambda own: retried.append(own) or start(own))
    objective = ha.to_numpy(route(ha.basis_pursuit, A, B).objective)
    (only,) = retried
    np.testing.assert_array_equal(only.stretches.problem.matrix.array, A[1])
    for matrix, b, value in zip(A, B[:, :, 0], objective[:, 0], strict=True):
        exact = optimum(matrix.tolist(), [*b], [*b], [1] * 4, [False] * 4)
        assert value == pytest.approx(float(exact), rel=1e-6)


@pytest.mark.parametrize("threads", [None, 1])
@on_routes("numpy-fused", "emulated-fused")
def test_the_certificate_refuses_a_point_of_another_matrix(route, threads):
    """Without threads it uses array operations, and with them a compiled audit."""
    A, b = stack(40)[0], np.arange(5.0)
    answers, owner = answers_of(ha.solve(A, b, 0.1)), np.arange(40)
    points, everywhere = Points(owner, np.full(40, 0.1), answers.x, answers.y), owner >= 0

    def passing(A):
        problem = problem_of(A, b, backend=route.backend)
        with problem.matrix.backend.scope():
            return prove_optimal(
                problem,
                points,
                along_path=False,
                is_stop=everywhere,
                is_strict=everywhere,
                threads=threads,
            ).passes

    assert passing(A).all()
    A[[11, 30]] = A[[30, 11]]
    assert np.flatnonzero(~passing(A)).tolist() == [11, 30]


@pytest.mark.parametrize("columns", [1, 12])
def test_results_do_not_depend_on_the_threads_or_on_the_parts(monkeypatch, columns):
    A, B = stack(50, m=12, n=30, r=columns)
    first, *others = (ha.solve(A, B, [0.3, 0.1], n_jobs=threads) for threads in (1, 2, 5))
    monkeypatch.setattr(ha._backends.HOST, "batch_bytes", 1 << 22)
    for other in *others, ha.solve(A, B, [0.3, 0.1]):
        np.testing.assert_array_equal(other.x, first.x)
        np.testing.assert_array_equal(other.y, first.y)


def test_the_python_of_a_call_does_not_grow_with_the_stack():
    import cProfile

    def calls(count):
        X, profile = stack(count, m=20, n=4)[0], cProfile.Profile()
        profile.runcall(lambda: ha.clime(X, 0.2, from_data=True).partial_correlations)
        profile.runcall(lambda: ha.clime(X.mT @ X, 0.2, positive_definite=True).precision)
        profile.runcall(ha.solve, X.mT, np.ones(4), 0.1)
        return sum(entry.callcount for entry in profile.getstats())

    assert calls(2100) - calls(100) < 2000  # which is one for each matrix


def test_a_stack_survives_pickling():
    fit = ha.solve(*stack(2, 3), [0.3, 0.1])
    stored = pickle.loads(pickle.dumps(fit))
    np.testing.assert_array_equal(stored.x, fit.x)
    assert repr(stored) == repr(fit)


@pytest.mark.parametrize("kind", ["array", "list", *in_full_suite("tensor")])
def test_a_stack_that_is_too_large_for_the_gpu_goes_in_parts(machine, kind):
    (A, B), machine.serial, machine.free_bytes = stack(30, m=5, n=1000, r=1), True, 1_000_000
    given = pytest.importorskip("torch").tensor(A) if kind == "tensor" else A
    fit = ha.solve([*A] if kind == "list" else given, B, 0.5, backend="cupy")
    assert (fit.backend, A.nbytes > machine.free_bytes) == ("cupy", True)
    np.testing.assert_allclose(fit.objective.get(), ha.solve(A, B, 0.5).objective)


@pytest.mark.usefixtures("started_card")
def test_auto_counts_all_the_problems_of_a_stack(machine):
    machine.serial = True
    for count, chosen in (3, "numpy"), (1000, "cupy"):
        S = np.broadcast_to(np.eye(25), (count, 25, 25))
        assert ha.clime(S, 1.0, backend="auto").backend == chosen
        assert ha.solve(S, np.eye(25), 1.0, backend="auto").backend == chosen


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda A, B: ha.solve(A, B[..., 0], 0.1), r"pass b\[\.\.\., None\]"),
        (lambda A, B: ha.solve(A, B[:2], 0.1), "leading axes that broadcast"),
        (lambda A, B: ha.solve(A[:0], B[0], 0.1), "A is empty"),
        (lambda A, B: ha.solve(np.where(A[2, 1, 7] == A, np.nan, A), B, 0.1), r"NaN.*\[2, 1, 7\]"),
        (lambda A, B: ha.solve_path(A, B[0, :, 0]), "Only solve, basis_pursuit and clime"),
        (lambda A, B: ha.solve_paths(A[0], B), "Only solve, basis_pursuit and clime"),
        (lambda A, B: ha.solve(scipy.sparse.coo_array(A), B, 0.1), "must be dense"),
    ],
)
def test_what_does_not_fit_is_explained(call, message):
    with pytest.raises(ValueError, match=message):
        call(*stack(3))
