"""Follows a path again where its certificate has failed, with the careful engine over that stretch.

It runs on the host, one problem at a time. The fast engine takes over again after each stretch.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from .._backends import HOST
from .._engines import Engine, careful
from .._matrices import Matrix
from .._model import RUNNING, Limits, Problem, State, Status
from .._model.outcome import Outcome, Points
from .budget import Budget
from .conclusion import certify, certify_points
from .driver import Driver, SubBatch
from .handover import state_at, trimmed, vertex_of
from .journal import Journal, Page

STRETCHES = 12  # each makes at least twice as many careful pivots as the one before


def retried(
    journal: Journal,
    outcome: Outcome,
    engine_for: Callable[[Matrix], Engine],
    limits: Limits,
    threads: int,
) -> Outcome:
    """The outcome, with each member that has failed solved again."""
    # Of a stack, only the matrices that failed are brought to the host.
    problem = journal.problem if journal.problem.is_stack else journal.problem.moved(HOST)
    parts, done = [], 0
    for member in np.flatnonzero(outcome.status == Status.NUMERICAL_FAILURE).tolist():
        own = problem.restricted(slice(member, member + 1)).moved(HOST)
        before = outcome.restricted(member, member + 1)
        reached = 0 if journal.trace else len(before.points.delta)
        stall = float(journal.end[member]) if journal.is_stuck[member] else np.inf
        stops = journal.stops[reached:]
        engine = engine_for(own.matrix)
        retry = Retry(own, stops, journal.keeps_basis, engine, limits, threads, stall)
        with HOST.scope():
            after = retry.path() if journal.trace else _extended(before, retry.at_stops())
        is_better = after.status[0] != Status.NUMERICAL_FAILURE or after.end[0] < before.end[0]
        parts += [outcome.restricted(done, member), after if is_better else before]
        done = member + 1
    return Outcome.joined([*parts, outcome.restricted(done, problem.batch)])


def _extended(first: Outcome, rest: Outcome) -> Outcome:
    points = Points.joined([first.points, rest.points])
    errors, objectives = map(np.concatenate, zip(first[1:3], rest[1:3], strict=True))
    return rest._replace(points=points, errors=errors, objectives=objectives)


@dataclass
class Retry:
    problem: Problem  # a batch of one
    stops: np.ndarray
    keeps_basis: bool
    engine: Engine
    limits: Limits
    threads: int
    stall: float  # the delta at which the fast engine got stuck, or infinity
    budget: Budget = field(default_factory=Budget)

    def path(self) -> Outcome:
        return self._best()[1]

    def at_stops(self) -> Outcome:
        """A stop that is certified stands, even where the path to it is not."""
        journal, path = self._best()
        points = journal.bind(journal.pages)
        is_last = np.append(points.delta[1:] != points.delta[:-1], True)
        points = points.where(is_last & np.isin(points.delta, self.stops))
        outcome = certify_points(journal, points, False, self.threads)
        if outcome.status[0] == Status.NUMERICAL_FAILURE:
            return outcome._replace(end=np.minimum(outcome.end, path.end))
        return outcome

    def _best(self) -> tuple[Journal, Outcome]:
        """A stretch may inherit a fault that came before it, so the last attempt has only one."""
        journal, outcome, is_careful = self._by_stretches()
        may_do_better = not (is_careful or self.stall < np.inf or self.budget.is_spent)
        if outcome.status[0] != Status.NUMERICAL_FAILURE or not may_do_better:
            return journal, outcome
        whole = self._journal()
        self._careful(whole, self._start(), 0.0, np.inf)
        again = certify(whole, self.threads)
        is_better = again.status[0] != Status.NUMERICAL_FAILURE or again.end[0] <= outcome.end[0]
        return (whole, again) if is_better else (journal, outcome)

    def _by_stretches(self) -> tuple[Journal, Outcome, bool]:
        """Also says whether the careful engine followed it all."""
        journal, state = self._journal(), self._start()
        for stretch in range(STRETCHES):
            left = self.budget.left
            trial, outcome = self._trial(journal, state)
            good = float(outcome.end[0])
            # The next trial would cost about as much as this one.
            is_affordable = self.budget.left > left - self.budget.left
            can_be_mended = good <= state.delta[0] and is_affordable
            if outcome.status[0] != Status.NUMERICAL_FAILURE or not can_be_mended:
                break
            deltas = trial.bind(trial.pages).delta
            bad = deltas[deltas < good].max(initial=self.stops[-1])
            if good < state.delta[0]:
                state = self._fast(journal, state, good)
            if not (after := self._careful(journal, state, bad, 2 ** (stretch + 1))):
                return journal, certify(journal, self.threads), not state.pivots[0]
            state = after
        return trial, outcome, False

    def _trial(self, journal: Journal, state: State) -> tuple[Journal, Outcome]:
        """Follow a copy of the journal as far as the fast engine goes, and certify it."""
        trial = journal.copy()
        end = self.stall if self.stall <= state.delta[0] else self.stops[-1]
        self._fast(trial, state, end)
        outcome = certify(trial, self.threads)
        size = int(np.diff(outcome.points.y.indptr).max(initial=0))
        self.budget.charge_refinements(outcome.refined[0], size)
        return trial, outcome

    def _journal(self) -> Journal:
        return Journal(self.problem, self.stops, trace=True, keeps_basis=self.keeps_basis)

    def _start(self) -> State:
        return State.start(HOST, np.maximum(self.problem.top, self.stops[-1]), 2)

    def _fast(self, journal: Journal, state: State, end: float) -> State:
        """From a copy of the state down to `end`."""
        stops = np.append(self.stops[(self.stops > end) & (self.stops < state.delta[0])], end)
        driver, members = Driver(self.problem, self.engine, self.limits, journal), np.array([0])
        size = int(np.count_nonzero(state.row_signs))
        capacity = min(max(2 * size, self.engine.first_capacity(1)), driver.most_slots)
        capacity = max(capacity, state.capacity)
        state = State(*(HOST.reframe(part, members, capacity) for part in state))
        state.status[:], state.reached[:] = RUNNING, 0
        if end > self.stops[-1]:  # it is only a place to hand over, so no block may be passed
            stops = np.append(stops, end)
        sub_batch = SubBatch(members, self.problem.terms(members, stops), state)
        state = driver.finish(sub_batch, lambda: None)
        size = int(np.count_nonzero(state.row_signs))
        self.budget.charge_refactorings(driver.refactorings[0], size)
        return state

    def _careful(self, journal: Journal, state: State, until: float, least: float) -> State | None:
        """To the path's end, or else past `until` by at least `least` pivots: then the state."""
        problem, matrix, (m, n) = self.problem, self.problem.matrix, self.problem.matrix.shape
        vertex, terms = vertex_of(state, m), problem.terms(np.array([0]), self.stops)
        stops = [*self.stops[self.stops < vertex.delta]] or [self.stops[-1]]
        step = partial(careful.advance, matrix, terms, problem.rounding, self.limits)
        while True:
            after, at = step(vertex, stops[0])
            x = np.where(at.x != 0, at.x, journal.zero_mark * at.column_signs)
            y = np.where(at.y.high != 0, at.y.high, journal.zero_mark * at.row_signs)
            x, y = np.bincount(at.columns, x, n), np.bincount(at.rows, y, m)
            status, has_fallen = int(after.status), after.delta < vertex.delta
            self.budget.charge_step(matrix.shape, len(vertex.rows))
            if status == Status.OPTIMAL or has_fallen:
                journal.pages.append(Page.of_vectors(0, float(after.delta), x, y))
            if status == Status.INFEASIBLE:
                journal.ray_pages.append(Page.of_vectors(0, float(after.delta), x, at.ray))
            elif status == Status.OPTIMAL:
                journal.settled.append(stops.pop(0))
                status = RUNNING if stops else status
            elif status == RUNNING and self.budget.is_spent:
                status = Status.NUMERICAL_FAILURE
            journal.update(0, status, after.pivots, after.delta)
            if status != RUNNING:
                return None
            least -= 1
            if least <= 0 and has_fallen and after.delta < until and not after.widening.any():
                return state_at(problem, terms, after)
            vertex = trimmed(after)
