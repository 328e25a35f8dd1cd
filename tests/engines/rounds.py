"""Drives an engine by hand, one round at a time."""

import numpy as np

import houdini_accel as ha
from houdini_accel._engines import choose_engine
from houdini_accel._model import Plan, State

from ..posed import problem_of


class Rounds:
    def __init__(self, A, b, engine, backend="numpy", delta=0.0, capacity=None, **form):
        problem = problem_of(A, b, backend=backend, engine="array", **form)
        self.backend, self.setup, self.name = problem.matrix.backend, problem.setup, engine
        self.renew_engine()
        self.terms = problem.terms(slice(None), np.array([delta]))
        start = self.backend.from_host(np.maximum(problem.top, delta))
        self.state = State.start(self.backend, start, capacity or min(A.shape) + 2)

    def renew_engine(self):
        """An engine reads the tolerances when it is made."""
        self.engine = choose_engine(self.name, self.setup, 1)

    def advance(self, steps):
        with self.backend.scope():
            self.state, self.log = self.engine.advance(
                self.terms, self.state, Plan(steps, True, 10**6), steps
            )
        return State(*(np.array(ha.to_numpy(field)) for field in self.state))


def assert_same_state(state, other):
    """Free slots may hold anything."""
    for name in "status", "reached", "pivots", "stalls", "row_signs", "column_signs":
        np.testing.assert_array_equal(getattr(state, name), getattr(other, name), name)
    rows, columns = state.row_signs != 0, state.column_signs != 0
    np.testing.assert_array_equal(state.rows[rows], other.rows[rows])
    np.testing.assert_array_equal(state.columns[columns], other.columns[columns])
    live = rows[:, :, None] & columns[:, None, :]
    going = state.status < 0  # the matrices of a problem that has ended are not kept
    live &= going[:, None, None]
    np.testing.assert_allclose(state.basis[live], other.basis[live], rtol=1e-14)
    np.testing.assert_allclose(state.inverse[going], other.inverse[going], rtol=1e-8, atol=1e-10)
    for name in "delta", "x", "y":
        np.testing.assert_allclose(
            getattr(state, name), getattr(other, name), rtol=1e-8, atol=1e-10
        )
    np.testing.assert_allclose(directions(state.ray), directions(other.ray), rtol=1e-8, atol=1e-10)


def directions(rays):
    """A ray has no length of its own, and each engine gives it one in its own units."""
    return rays / np.maximum(abs(rays).max(axis=1, keepdims=True), 1e-300)
