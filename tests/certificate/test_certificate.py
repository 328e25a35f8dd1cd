"""No fault in an engine can come back as an answer."""

import numpy as np
import pytest

import houdini_accel as ha
from houdini_accel._certificate import acceptance, products
from houdini_accel._certificate.proof import prove_optimal
from houdini_accel._engines.fused import FusedEngine
from houdini_accel._model.outcome import Points

from ..instances import gaussian
from ..oracles import assert_same_deltas, assert_valid_path
from ..posed import problem_of, vectors_of


def with_fault(monkeypatch, fault):
    def advance(self, terms, state, plan, length):
        return fault(lambda terms: sound(self, terms, state, plan, length), terms)

    sound = FusedEngine.advance
    monkeypatch.setattr(FusedEngine, "advance", advance)
    monkeypatch.setattr(FusedEngine, "solve_lone", lambda *_: None)  # which would escape the fault


def spoiled(name, factor):
    """One value of the sixth point is wrong, and the rest of the path is right."""

    def fault(advance, terms):
        state, log = advance(terms)
        if log.filled[0, 0] > 5:
            getattr(log, name)[0, log.sizes[0, :5, int(name == "x")].sum()] *= factor
        return state, log

    return fault


def blind_to(**bounds):
    def fault(advance, terms):
        moved = {
            name: getattr(terms, name)
            + shift * (np.arange(getattr(terms, name).shape[-1]) % 4 == 3)
            for name, shift in bounds.items()
        }
        return advance(terms._replace(**moved))

    return fault


FAULTS = {
    "x is off": spoiled("x", 1 + 1e-6),
    "y is off": spoiled("y", 1 + 1e-6),
    "x is NaN": spoiled("x", np.nan),
    "some rows are missed": blind_to(lower=-9, upper=9),
    "some columns are missed": blind_to(dual_lower=-9, dual_upper=9),
}


def points_before(fault, A, b, path):
    """How many points of the true path come before the first that the fault makes wrong."""
    if " is " in fault:
        return 5
    if "rows" in fault:  # the segment that one of the missed rows would have ended
        is_active = abs(path.x @ A.T - b)[:, 3::4] >= path.deltas[:, None] - 1e-9
        return max(1, is_active.any(axis=1).argmax())
    return (abs(path.y @ A)[:, 3::4] >= 1 - 1e-9).any(axis=1).argmax() + 1


@pytest.mark.parametrize("judge", ["audit", "compiled products", "array operations"])
@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.usefixtures("no_retry")
def test_a_path_is_cut_where_it_first_goes_wrong(monkeypatch, fault, judge):
    A, b = gaussian()
    A, b = A[np.argsort(-abs(b))], b[np.argsort(-abs(b))]  # so that the first rows are not missed
    whole = ha.solve_path(A, b)
    with_fault(monkeypatch, FAULTS[fault])
    monkeypatch.setattr(acceptance, "can_audit", lambda _: judge == "audit")
    monkeypatch.setattr(products, "_has_cpu_audit", lambda _: judge != "array operations")
    with pytest.warns(RuntimeWarning, match="NUMERICAL_FAILURE"):
        path = ha.solve_path(A, b)
    assert path.status == ha.Status.NUMERICAL_FAILURE
    np.testing.assert_allclose(path.deltas, whole.deltas[: points_before(fault, A, b, whole)])
    assert_valid_path(A, b, path)


@pytest.mark.parametrize("claim", [ha.Status.OPTIMAL, ha.Status.INFEASIBLE])
@pytest.mark.usefixtures("no_retry")
def test_a_status_that_the_points_do_not_prove_is_not_believed(monkeypatch, claim):
    def boast(advance, terms):
        state, log = advance(terms._replace(stops=terms.stops + 0.5))
        state.ray[:], log.filled[:] = state.y, 0
        return state._replace(status=state.status + claim), log

    with_fault(monkeypatch, boast)
    with pytest.raises(ha.SolveError, match="NUMERICAL_FAILURE"):
        ha.solve(*gaussian(), 0.1)


@pytest.mark.parametrize("fault", FAULTS)
def test_the_careful_engine_mends_what_a_faulty_one_gets_wrong(monkeypatch, fault):
    A, b = gaussian()
    expected = ha.solve_path(A, b)
    with_fault(monkeypatch, FAULTS[fault])
    path = ha.solve_path(A, b)
    assert_valid_path(A, b, path)
    assert_same_deltas(path, expected)


def test_verify_sees_a_matrix_that_has_changed():
    A, b = gaussian()
    path = ha.solve_path(A, b)
    assert path.verify() <= 1e-9
    A[3] *= 1.001
    assert 1e-5 < path.verify() < 1e-2


def passes(A, b, delta, x, y, **form):
    """Whether the certificate takes a point that the careful engine claims to have solved."""
    problem = problem_of(A, b, **form)
    points = Points(np.zeros(1, int), np.array([delta]), vectors_of([x]), vectors_of([y]))
    with np.errstate(all="ignore"):
        stop = np.array([True])
        return prove_optimal(
            problem, points, along_path=False, is_stop=stop, is_strict=~stop, threads=1
        ).passes[0]


@pytest.mark.parametrize("size", [1e10, 1e20, 1e100])
def test_each_row_is_judged_on_its_own_terms(size):
    assert passes(np.eye(2), [size, 1], 0.0, [size, 1], [-1, -1])
    assert not passes(np.eye(2), [size, 1], 0.0, [size, 0], [-1, 0])
    assert not passes(np.eye(2), [size, 1], 0.0, [size, 1 - 1e-8], [-1, -1])


def test_a_row_of_nothing_but_rounding_gets_a_floor():
    assert passes(np.eye(2), [1, 0], 0.0, [1, 1e-16], [-1, 0])
    assert not passes(np.eye(2), [1, 0], 0.0, [1, 1e-14], [-1, 0])


def test_a_large_y_cannot_hide_a_dual_violation():
    tiny = 2.0**-40
    A, y = [[1, 1, 0], [1, 1 + tiny, tiny]], [2 / tiny + 1, -2 / tiny]
    # The third column is overstepped twice over, and by it the same b costs half as much.
    assert not passes(A, [0, tiny], 0.0, [-1, 1, 0], y)
    assert passes(A, [0, tiny], 0.0, [-1, 1, 0], y, weights=[1, 1, 2])


def test_a_column_that_costs_nothing_may_leak_only_rounding():
    A, y = [[1, 1, 0], [1, 1 + 2.0**-40, 1]], [1, -1]
    assert passes(A, [0, 1], 0.0, [0, 0, 1], y, weights=[0, 1, 1])
    assert not passes(A, [0, 1], 0.0, [0, 0, 1], y, weights=[0, 0, 1])


def minimax_of_exp():
    """Its path is one segment of thousands of pivots."""
    points = np.cos(np.linspace(0, np.pi, 1001))
    return np.polynomial.chebyshev.chebvander(points, 20), np.exp(points)


@pytest.mark.usefixtures("no_retry")
@pytest.mark.parametrize("delta", [1e-9, 1e-11])
def test_a_run_of_true_blocks_near_the_stop_is_not_passed_over(engine, delta):
    A, b = minimax_of_exp()
    fit = ha.solve(A[::8], b[::8], delta, engine=engine)
    assert fit.objective == pytest.approx(np.e - delta, abs=1e-13)


@pytest.mark.usefixtures("no_retry")
def test_a_failure_at_the_end_of_a_long_segment_keeps_the_rest_of_it(monkeypatch):
    def wrong_at_the_stop(advance, terms):
        state, log = advance(terms)
        if state.status[0] == ha.Status.OPTIMAL:
            log.x[0, log.filled[0, 2] - 1] += 1e-3
        return state, log

    with_fault(monkeypatch, wrong_at_the_stop)
    with pytest.warns(RuntimeWarning, match="NUMERICAL_FAILURE"):
        path = ha.solve_path(*minimax_of_exp(), 1e-6)
    assert 1e-6 < path.deltas[-1] < 1.1e-6
    assert (len(path.deltas), path.verify() <= 1e-9) == (2, True)
