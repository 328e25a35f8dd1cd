"""A time limit keeps the valid part. The clock here ticks with the work, so nothing is timed."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator

import houdini_accel as ha
from houdini_accel._driver.driver import Driver
from houdini_accel._engines import careful
from houdini_accel._engines.fused import FusedEngine
from houdini_accel._engines.lockstep import ArrayEngine

from ..instances import gaussian
from ..oracles import assert_valid_path


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    clock.time = lambda: clock.now
    for module in "_model.state", "_input.options":
        monkeypatch.setattr(f"houdini_accel.{module}.time", clock)
    return clock


def taking_a_second(monkeypatch, clock, owner, name):
    call = getattr(owner, name)

    def slow(*arguments):
        clock.now += 1
        return call(*arguments)

    monkeypatch.setattr(owner, name, slow)


def test_a_path_keeps_what_it_has_reached(monkeypatch, clock, engine):
    A, b = gaussian(30, 60)
    whole = ha.solve_path(A, b, time_limit=np.inf)
    for kind in FusedEngine, ArrayEngine:
        monkeypatch.setattr(kind, "steps", lambda *_: 5)
    taking_a_second(monkeypatch, clock, Driver, "advance")
    with pytest.warns(RuntimeWarning, match="TIME_LIMIT: its time ran out. Raise time_limit"):
        path = ha.solve_path(A, b, engine=engine, time_limit=3.5)
    assert (path.status, clock.now) == (ha.Status.TIME_LIMIT, 4)
    assert len(path.deltas) > 5
    np.testing.assert_allclose(path.deltas, whole.deltas[: len(path.deltas)])
    assert_valid_path(A, b, path)


def test_a_batch_keeps_the_members_that_have_ended(monkeypatch, clock):
    A, B = gaussian(batch=6)
    monkeypatch.setattr(FusedEngine, "batch_limit", lambda *_: 2)
    taking_a_second(monkeypatch, clock, Driver, "start")
    fit = ha.Solver(A).solve(B, 0.5, time_limit=3, throw=False)
    assert fit.status.tolist() == [0, 0, 0, 0, ha.Status.TIME_LIMIT, ha.Status.TIME_LIMIT]
    np.testing.assert_allclose(fit.x[:, :4], ha.solve(A, B[:, :4], 0.5).x)


def test_it_holds_for_the_retries(monkeypatch, clock):
    A, B = gaussian(4, 4, batch=3)
    A[:, 3] = A[:, 2] + 1e-12 * A[:, 3]
    taking_a_second(monkeypatch, clock, careful, "advance")
    fit = ha.solve(A, B, [9.0, 0.0], time_limit=0.5, throw=False)
    assert (fit.status[0].tolist(), clock.now) == ([0, 0, 0], 1)
    assert fit.status[1, 1:].tolist() == [ha.Status.TIME_LIMIT] * 2


def test_a_slow_operator_does_not_outlast_it(clock):
    M, b = gaussian(60, 120)

    def forward(x):
        clock.now += 1
        return M @ x

    solver = ha.Solver(LinearOperator(M.shape, forward, M.T.dot, dtype=float))
    clock.now = 0
    assert solver.solve(b, 0.0, time_limit=30, throw=False).status == ha.Status.TIME_LIMIT
    assert clock.now < 35


@pytest.mark.parametrize("engine", ["fused", "array", "lp"])
def test_no_time_at_all_solves_nothing(engine):
    fit = ha.clime(np.eye(3), 0.1, time_limit=0, engine=engine, throw=False)
    assert (fit.status == ha.Status.TIME_LIMIT).all()


@pytest.mark.parametrize("seconds", [-1, np.nan, "1", True])
def test_a_bad_limit_is_refused(seconds):
    with pytest.raises(ValueError, match="time_limit is"):
        ha.solve([[1.0]], [1.0], 0.0, time_limit=seconds)
