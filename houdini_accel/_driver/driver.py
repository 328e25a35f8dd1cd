"""The driver of the fast engines: start, then advance, refresh and record, round after round."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._engines import Engine
from .._model import RUNNING, STALE, Limits, Log, Plan, Problem, State, Status, Terms, tolerances
from . import refresh
from .journal import Journal

LOG_BYTES = 8 << 20  # of one round, unless that is less than a few entries for each problem
MOST_STOPS = 32  # that a round always has room to log
UNKNOWN = 1 << 30  # pivots, where nothing tells how many a path will take


class SubBatch(NamedTuple):
    """Members of the batch that advance together. The arrays may be padded beyond them."""

    members: np.ndarray
    terms: Terms
    state: State


class Summary(NamedTuple):
    """All that reaches the host between rounds, for each member of a sub-batch."""

    status: np.ndarray
    pivots: np.ndarray
    filled: np.ndarray  # (members, 3) as in the log
    size: np.ndarray
    delta: np.ndarray


def follow(
    problem: Problem, engine: Engine, limits: Limits, journal: Journal, report: Callable[[], None]
) -> None:
    """Follow every path of the batch to its end, writing the journal, and report each round."""
    driver = Driver(problem, engine, limits, journal)
    for sub_batch in driver.start():
        driver.finish(sub_batch, report)


@dataclass
class Driver:
    problem: Problem
    engine: Engine
    limits: Limits
    journal: Journal

    def __post_init__(self) -> None:
        self.backend = self.problem.matrix.backend
        self.most_slots = self.limits.most_slots(self.problem.matrix.shape)
        self.last_progress = np.zeros(self.problem.batch, np.int64)  # pivots when delta last fell
        self.refactorings = np.zeros(self.problem.batch, np.int64)
        self.memory = self.backend.batch_bytes
        if self.problem.batch > 1:
            self.memory = min(self.memory, self.backend.free_bytes() // 4)

    def start(self) -> Iterator[SubBatch]:
        """Each is made once the one before has ended, so that short paths go in large numbers."""
        batch, stops, first, pivots = self.problem.batch, self.journal.stops, 0, UNKNOWN
        while first < batch:
            capacity = min(self.engine.first_capacity(batch), self.most_slots, max(pivots, 32))
            count = self._part_size(batch - first, capacity, pivots + len(stops))
            members, first = np.arange(first, first + count), first + count
            delta = self.backend.from_host(np.maximum(self.problem.top[members], stops[-1]))
            state = self.backend.compile(State.start, "capacity")(self.backend, delta, capacity)
            terms = self.problem.terms(members, stops, self.engine.takes_listed_bounds)
            yield SubBatch(members, terms, state)
            pivots = 8 * (int(self.journal.pivots[members].mean()) // 4 + 1)

    def finish(self, sub_batch: SubBatch, report: Callable[[], None]) -> State:
        """Run rounds until every member has ended. Returns the state of those that ended last."""
        waiting = [sub_batch]
        while waiting:
            sub_batch, log = self.advance(waiting.pop())
            sub_batch, summary = self.refresh(sub_batch, log)
            self.record(sub_batch, log, summary)
            waiting += self.regroup(sub_batch, summary)
            report()
        return sub_batch.state

    def advance(self, sub_batch: SubBatch, most_points: int = UNKNOWN) -> tuple[SubBatch, Log]:
        """Run one round. A problem also ends its round once it has logged `most_points`."""
        batch, capacity = sub_batch.state.rows.shape
        steps, trace = self.engine.steps(batch, capacity), self.journal.trace
        holders = 1 if self.engine.has_compact_log else batch
        fitting = LOG_BYTES // (32 * holders * capacity)
        length = min(steps, max(16 if trace else MOST_STOPS, fitting))
        length = min(length, most_points, 16 * capacity if trace else len(self.journal.stops))
        plan = Plan(steps, trace, self.limits.max_pivots, self.journal.zero_mark)
        state, log = self.engine.advance(sub_batch.terms, sub_batch.state, plan, length)
        return sub_batch._replace(state=state), log

    def refresh(self, sub_batch: SubBatch, log: Log) -> tuple[SubBatch, Summary]:
        """Mend what can be mended, and end the problems that have met a limit."""
        summary = self._summarise(sub_batch, log)
        if STALE in summary.status:
            stale = np.flatnonzero(summary.status == STALE)
            self.refactorings[sub_batch.members[stale]] += 1
            sub_batch = self._refactored(sub_batch, stale)
            summary = self._summarise(sub_batch, log)
        is_stuck = self._is_cycling(sub_batch.members, summary)
        is_stuck |= self._is_always_stale(sub_batch.members, summary)
        is_stuck &= summary.status == RUNNING
        self.journal.is_stuck[sub_batch.members] = is_stuck
        shape = self.problem.matrix.shape
        status = self.limits.enforced(np, shape, summary, summary.size, is_stuck)
        return sub_batch, summary._replace(status=status)

    def record(self, sub_batch: SubBatch, log: Log, summary: Summary) -> None:
        self.journal.add_log(sub_batch.members, summary.filled, log)
        if (ended := summary.status == Status.INFEASIBLE).any():
            self.journal.add_rays(sub_batch.members, ended, summary.delta, sub_batch.state)
        self.journal.update(sub_batch.members, summary.status, summary.pivots, summary.delta)

    def regroup(self, sub_batch: SubBatch, summary: Summary) -> Iterator[SubBatch]:
        """Drop finished problems, add slots where they ran out, and split what no longer fits."""
        running, capacity = np.flatnonzero(summary.status == RUNNING), sub_batch.state.capacity
        if len(running) and summary.size[running].max() >= capacity - 1:
            capacity = min(int(capacity * self.engine.growth), self.most_slots)
        size = self._part_size(len(running), capacity, UNKNOWN)
        for part in (running[first : first + size] for first in range(0, len(running), size)):
            terms, state = sub_batch.terms, sub_batch.state
            if len(part) < len(sub_batch.members) or capacity > state.capacity:
                chosen, real = map(self.backend.from_host, self._pad(part, state))
                regroup = self.backend.compile(refresh.regroup, "capacity")
                terms, state = regroup(self.backend, terms, state, chosen, real, capacity)
            yield SubBatch(sub_batch.members[part], terms, state)

    def _is_cycling(self, members: np.ndarray, summary: Summary) -> np.ndarray:
        """The perturbation ends a cycle of ties, but not one that rounding errors keep going."""
        fall = self.journal.end[members] - summary.delta
        moved = fall > tolerances.TIE * summary.delta
        self.last_progress[members[moved]] = summary.pivots[moved]
        allowed = tolerances.STUCK * (sum(self.problem.matrix.shape) + tolerances.PATIENCE)
        return summary.pivots - self.last_progress[members] > allowed

    def _is_always_stale(self, members: np.ndarray, summary: Summary) -> np.ndarray:
        """Say for each member whether its inverse needs recomputing too often to go on."""
        return self.refactorings[members] > tolerances.most_refactorings(
            summary.size, summary.pivots
        )

    def _refactored(self, sub_batch: SubBatch, stale: np.ndarray) -> SubBatch:
        chosen = self._pad(stale, sub_batch.state)[0]
        source = len(chosen) + np.arange(sub_batch.state.rows.shape[0])
        source[stale] = np.arange(len(stale))
        refactor, places = self.backend.compile(refresh.refactor), (chosen, source)
        moved = map(self.backend.from_host, places)
        state = refactor(self.backend, sub_batch.terms, sub_batch.state, *moved)
        return sub_batch._replace(state=state)

    def _summarise(self, sub_batch: SubBatch, log: Log) -> Summary:
        table = self.backend.compile(refresh.summarise)(self.backend, sub_batch.state, log.filled)
        table = self.backend.to_host(table)[: len(sub_batch.members)]
        counts = table[:, :6].astype(np.int64)
        return Summary(counts[:, 0], counts[:, 1], counts[:, 2:5], counts[:, 5], table[:, 6])

    def _part_size(self, count: int, capacity: int, steps: int) -> int:
        """Of as few equal parts as suit the memory and the engine."""
        if count <= 1:
            return 1
        entries = 16 if self.journal.trace else min(MOST_STOPS, len(self.journal.stops))
        listed = self.problem.listed_width * self.engine.takes_listed_bounds
        held = 16 * (listed or self.problem.matrix.shape[0]) + 32 * capacity * (capacity + entries)
        fitting = max(1, self.memory // (held + self.engine.working_bytes(capacity)))
        size = min(fitting, self.engine.batch_limit(capacity, steps))
        return -(-count // -(-count // size))

    def _pad(self, members: np.ndarray, state: State) -> tuple[np.ndarray, np.ndarray]:
        """The members with the last repeated as padding, and which are real."""
        places = np.arange(min(self.backend.padded(len(members)), state.rows.shape[0]))
        return members[np.minimum(places, len(members) - 1)], places < len(members)
