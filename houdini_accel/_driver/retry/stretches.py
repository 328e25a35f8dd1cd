"""Follows one stretch of a path that is being retried, with a fast engine or the careful one."""

from collections import deque
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from ..._backends import HOST
from ..._engines import Engine, careful
from ..._engines.careful import Vertex
from ..._model import RUNNING, Limits, Point, Problem, State, Status
from ..driver import Driver, SubBatch
from ..journal import Journal, Page
from .budget import Budget
from .handover import state_at, trimmed, vertex_of


def may_hand_back(before: Vertex, after: Vertex, until: float) -> bool:
    """Say whether a fast engine can take over after this careful step.

    The step must have passed `until`, and have lowered delta, so that it is not within a tie. And
    no bound may be widened, since a fast engine knows only the bounds that were posed.
    """
    has_fallen = after.delta < before.delta
    return bool(has_fallen and after.delta < until and not after.widening.any())


@dataclass
class Stretches:
    """Runs either engine on one problem on the host, and charges its work to one budget."""

    problem: Problem  # a batch of one
    stops: np.ndarray
    engine: Engine
    limits: Limits
    budget: Budget = field(default_factory=Budget)

    def start(self) -> State:
        """Return the state at the top of the path, with the two slots that every state has."""
        return State.start(HOST, np.maximum(self.problem.top, self.stops[-1]), capacity=2)

    def fast(self, journal: Journal, state: State, end: float) -> State:
        """Run the fast engine from a copy of the state down to `end`, and return where it ends."""
        stops = np.append(self.stops[(self.stops > end) & (self.stops < state.delta[0])], end)
        driver, members = Driver(self.engine, self.limits, journal), np.array([0])
        size = int(np.count_nonzero(state.row_signs))
        capacity = min(max(2 * size, self.engine.first_capacity(1)), driver.most_slots)
        capacity = max(capacity, state.capacity)
        state = State._make(HOST.reframe(part, members, capacity) for part in state)
        state.status[:], state.reached[:] = RUNNING, 0
        if end > self.stops[-1]:  # it is only a place to hand over, so no block may be passed
            stops = np.append(stops, end)
        sub_batch = SubBatch(members, self.problem.terms(slice(1), stops), state)
        state = deque(chain([state], driver.rounds_of(sub_batch)), maxlen=1).pop()
        size = int(np.count_nonzero(state.row_signs))
        self.budget.charge_refactorings(driver.refactorings[0], size)
        return state

    def careful(
        self, journal: Journal, state: State, until: float, least_pivots: float
    ) -> State | None:
        """Run the careful engine past the delta `until`, for at least so many pivots.

        Returns the state to go on from, or None if the path has ended first.
        """
        problem, matrix = self.problem, self.problem.matrix
        vertex = vertex_of(state, matrix.shape[0])
        terms = problem.terms(slice(1), self.stops).looked_up(np)
        stops = [*self.stops[self.stops < vertex.delta]] or [self.stops[-1]]
        while True:
            after, point = careful.advance(
                matrix, terms, problem.setup.rounding, self.limits, vertex, stops[0]
            )
            self.budget.charge_step(matrix.shape, len(vertex.rows))
            self._record(journal, vertex, after, point)
            status = int(after.status)
            if status == Status.OPTIMAL:
                journal.careful_stops.append(stops.pop(0))
                status = RUNNING if stops else status
            elif status == RUNNING and self.budget.is_spent:
                status = Status.NUMERICAL_FAILURE
            elif status == RUNNING and self.limits.seconds_left <= 0:
                status = Status.TIME_LIMIT
            journal.update(0, status, min(after.pivots, self.limits.max_pivots), after.delta)
            if status != RUNNING:
                return None
            least_pivots -= 1
            if least_pivots <= 0 and may_hand_back(vertex, after, until):
                return state_at(problem, terms, after)
            vertex = trimmed(after)

    def _record(self, journal: Journal, before: Vertex, after: Vertex, point: Point) -> None:
        """Write a careful step's point if it is a breakpoint or a stop, and any ray."""
        (m, n), delta = self.problem.matrix.shape, float(after.delta)
        x = np.where(point.x != 0, point.x, journal.zero_mark * point.column_signs)
        y = np.where(point.y.high != 0, point.y.high, journal.zero_mark * point.row_signs)
        x, y = np.bincount(point.columns, x, n), np.bincount(point.rows, y, m)
        if after.status == Status.OPTIMAL or after.delta < before.delta:
            journal.pages.append(Page.of_vectors(0, delta, x, y))
        if after.status == Status.INFEASIBLE:
            journal.ray_pages.append(Page.of_vectors(0, delta, x, point.ray))
