"""A prepared solver answers as the functions do, whatever it has been asked before."""

import pickle
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import houdini_accel as ha
from houdini_accel._backends import HOST
from houdini_accel._driver import Journal
from houdini_accel._driver.driver import Driver
from houdini_accel._driver.retry.attempts import Retry
from houdini_accel._engines import choice
from houdini_accel._solving import job

from ..instances import gaussian
from ..posed import job_of

KINDS = {
    "dense": np.asarray,
    "sparse": csr_array,
    "operator": aslinearoperator,
    "gram": lambda A: ha.GramOperator(A.T, ridge=0.1),
}


def calls(B, n):
    weights = np.linspace(1, 2, n)
    return [
        ("solve", (B[:, 0], 0.1), {}),
        ("solve", (B, [0.1, 0.5]), {}),
        ("solve", (B, 0.2), {"weights": weights, "max_pivots": 500}),
        ("solve", (B, 0.2), {"weights": np.outer(weights, np.arange(1, 4))}),
        ("solve", (B[:, 1], 0.2), {"row_weights": 3.0, "engine": "array"}),
        ("solve_constrained", (B, -0.1, 0.3), {}),
        ("solve_constrained", (B[:, 2], 0, 0), {"weights": weights}),
        ("solve_path", (B[:, 0], 0.1), {}),
    ]


@pytest.mark.parametrize("kind", KINDS)
def test_every_answer_is_the_functions_to_the_last_bit_in_any_order(kind):
    A, B = gaussian(8, 20, batch=3)
    A = KINDS[kind](A)
    own = {"nonnegative": np.arange(A.shape[1]) < 2 * (kind != "gram")}
    solver, asked = ha.Solver(A, **own), calls(B, A.shape[1])
    found = [(call, getattr(solver, call[0])(*call[1], **call[2])) for call in asked + asked[::-1]]
    solver = pickle.loads(stored := pickle.dumps(solver))
    found += [(call, getattr(solver, call[0])(*call[1], **call[2])) for call in asked]
    for (name, arguments, keywords), fit in found:
        np.testing.assert_array_equal(fit.x, getattr(ha, name)(A, *arguments, **own | keywords).x)
    assert b"houdini_accel._" not in stored


def test_it_works_on_every_route_and_on_a_stack(route):
    A, B = gaussian(12, 14, batch=2)
    A, B = A.reshape(2, 6, 14), B.reshape(2, 6, 2)
    solver = route(ha.Solver, A)
    for sides in B, -B[0]:
        fit = solver.solve(route.array(sides), 0.1)
        assert fit.backend == route.backend
        np.testing.assert_allclose(ha.to_numpy(fit.x), ha.solve(A, sides, 0.1).x, atol=1e-10)
    with pytest.raises(ValueError, match="two dimensions"):
        solver.solve_path(B[0, :, 0])


def test_it_scales_once_and_makes_one_engine(monkeypatch):
    A, B = gaussian(batch=5)
    solver = ha.Solver(A)
    solver.solve(B[:, 0], 0.1)
    monkeypatch.setattr(choice, "choose_engine", None)
    monkeypatch.setattr(type(HOST), "largest", None)
    for b in B.T:
        assert solver.solve(b, 0.1, weights=np.arange(1, A.shape[1] + 1)).status == 0


def test_it_holds_its_own_copies_unless_told_not_to():
    (A, b), weights = gaussian(), np.ones(gaussian()[0].shape[1])
    expected, solver = ha.solve(A, b, 0.1).x, ha.Solver(A, weights=weights)
    assert np.shares_memory(ha.Solver(A, copy=False)._placed.matrix.array, A)
    A[0], weights[:5] = 7, 9
    np.testing.assert_array_equal(solver.solve(b, 0.1).x, expected)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(solver)).solve(b, 0.1).x, expected)


def test_bad_input_is_refused_where_it_is_given():
    with pytest.raises(ValueError, match=r"A contains NaN .* at \[0, 1\]"):
        ha.Solver([[1.0, np.nan]])
    with pytest.raises(ValueError, match="max_pivots is 0"):
        ha.Solver([[1.0]], max_pivots=0)
    with pytest.raises(TypeError, match="'backend' is not a keyword"):
        ha.Solver([[1.0]]).solve([1.0], 0.1, backend="numpy")
    with pytest.raises(ValueError, match="weights has shape"):
        ha.Solver([[1.0]], weights=[[1.0, 2.0]]).solve([1.0], 0.1)


def test_an_engine_goes_on_after_an_operator_has_raised():
    (M, b), products_left = gaussian(), [np.inf]

    def forward(x):
        products_left[0] -= 1
        if products_left[0] < 0:
            raise OSError("no signal")
        return M @ x

    A = LinearOperator(M.shape, forward, lambda y: M.T @ y, dtype=float)
    solver, job = ha.Solver(A), job_of(A, b, 0.1)
    engine = choice.choose_engine("fused", job.problem.setup, 1)

    def pivots_of_that_engine():
        journal = Journal(job.problem, job.stops.descending, trace=False)
        list(Driver(engine, job.options.limits, journal).rounds())
        return journal.pivots[0]

    for call in pivots_of_that_engine, lambda: solver.solve(b, 0.1).pivots:
        products_left[0] = 3
        with pytest.raises(OSError, match="no signal"):
            call()
        products_left[0] = np.inf
        assert call() == ha.solve(M, b, 0.1).pivots


@pytest.mark.parametrize("kind", ["dense", "operator"])
def test_threads_may_share_it(kind):
    M, B = gaussian(15, 40, batch=40)
    buffer = np.empty(15)  # which makes this operator unsafe in two threads at once
    operator = LinearOperator(M.shape, lambda x: np.matmul(M, x, out=buffer), M.T.dot, dtype=float)
    solver = ha.Solver(M if kind == "dense" else operator)
    with ThreadPoolExecutor(4) as pool:
        found = [*pool.map(lambda b: solver.solve(b, 0.1).x, B.T)]
    np.testing.assert_allclose(np.transpose(found), ha.solve(M, B, 0.1).x, atol=1e-10)


def test_it_passes_derivatives_on():
    jax = pytest.importorskip("jax")
    A, b = gaussian(5, 9)
    solver = ha.Solver(A, weights=np.arange(1.0, 10), engine="fused")
    slope = jax.grad(lambda b: solver.solve(b, 0.1).objective)(b)
    np.testing.assert_allclose(slope, -solver.solve(b, 0.1).y, atol=1e-12)


def test_ctrl_c_among_the_retries_keeps_the_members_that_were_mended(monkeypatch):
    A, B = gaussian(4, 4, batch=3)
    A[:, 3] = A[:, 2] + 1e-12 * A[:, 3]
    expected, at_stops, started = ha.basis_pursuit(A, B), Retry.at_stops, []

    def interrupted(retry):
        started.append(retry)
        if len(started) == 2:
            raise KeyboardInterrupt
        return at_stops(retry)

    monkeypatch.setattr(Retry, "at_stops", interrupted)
    with pytest.raises(KeyboardInterrupt) as interrupt:
        ha.basis_pursuit(A, B)
    fit = interrupt.value.partial_result()
    assert fit.status.tolist() == [ha.Status.OPTIMAL, *[ha.Status.INTERRUPTED] * 2]
    np.testing.assert_array_equal(fit.x[:, 0], expected.x[:, 0])


@pytest.mark.usefixtures("driven")
def test_ctrl_c_offers_each_calls_own_kind_of_result(monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Driver, "advance", interrupted)
    for call, kind in [
        (lambda: ha.clime(np.eye(3), 0.1), ha.Precision),
        (lambda: ha.dequantize(np.eye(3), [1.0, 2, 3], 1.0), ha.Dequantized),
    ]:
        with pytest.raises(KeyboardInterrupt) as interrupt:
            call()
        assert type(fit := interrupt.value.partial_result()) is kind
        assert np.all(fit.status == ha.Status.INTERRUPTED)


def test_arrays_that_spell_out_their_byte_order_are_read_as_any():
    A, B = gaussian(10, 40, batch=4)
    spelled = np.dtype(float).newbyteorder().newbyteorder()  # as from a file, or a cluster
    assert memoryview(A.view(spelled)).format != memoryview(A).format
    for call in [
        lambda A, B: ha.solve(A, B, 0.1).x,
        lambda A, B: ha.solve_constrained(A, B[:, 0], -0.1, 0.1).x,
        lambda A, B: ha.clime(np.asfortranarray(A), 0.9, from_data=True, ridge=0.1).precision,
    ]:
        np.testing.assert_array_equal(call(A.view(spelled), B.view(spelled)), call(A, B))


def test_only_a_solver_holds_its_engine_while_the_certificate_runs(monkeypatch):
    def choose_engine(*given):
        engine = real_choice(*given)
        made.append(weakref.ref(engine))
        return engine

    def certify(*given):
        held.append(made[-1]() is not None)
        return real_certify(*given)

    made, held, real_choice, real_certify = [], [], choice.choose_engine, job.certify
    monkeypatch.setattr(choice, "choose_engine", choose_engine)
    monkeypatch.setattr(job, "certify", certify)
    A, B = gaussian(batch=2)
    ha.solve(A, B, 0.1)
    solver = ha.Solver(A)
    for _ in range(2):
        solver.solve(B, 0.1)
    assert (held, len(made)) == ([False, True, True], 2)
