"""The driver of the fast engines: start, then advance, refresh and record, round after round."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import ceil
from typing import NamedTuple

import numpy as np

from .._engines import Engine
from .._model import RUNNING, STALE, Limits, Log, Plan, Problem, State, Status, Terms, tolerances
from . import refresh
from .journal import Journal

#: The log of one round may take this many bytes, so that copying it stays a small part of a round.
LOG_BYTES = 8 << 20
#: However large the batch, a round can log this many stops, or breakpoints, for each problem.
#: With fewer, Python's work between rounds would outweigh the pivots.
LEAST_STOPS, LEAST_BREAKPOINTS = 32, 16
#: A path seldom has more breakpoints than this for each slot, before it needs more slots.
BREAKPOINTS_FOR_EACH_SLOT = 16
#: A logged point holds an index and a value for each slot of both sides, at 8 bytes each.
LOGGED_SLOT_BYTES = 32
#: Each cell of the basis and of its inverse takes 8 bytes, and is held twice while it is copied.
BASIS_CELL_BYTES = 32
#: The states of a batch may take a quarter of the free memory. Its results need room too.
MEMORY_PARTS = 4
#: Even short paths get this many slots, since growing a basis costs a round.
LEAST_CAPACITY = 32
#: Stands for the pivots of a path, where nothing tells how many it will take.
UNKNOWN = 1 << 30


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


def expected_pivots(taken: np.ndarray) -> int:
    """Return the pivots within which most of a batch's paths should end, from those of some.

    Paths differ in length, and few take over twice the mean. That is rounded up to a multiple of
    8, since it sets the capacity, and the kernel works on whole vectors of slots.
    """
    return 8 * (int(2 * taken.mean()) // 8 + 1)


@dataclass
class Driver:
    """Runs an engine on one batch. Each method is one stage of the loop in `finish`."""

    problem: Problem
    engine: Engine
    limits: Limits
    journal: Journal

    def __post_init__(self) -> None:
        """Set up the counts that are kept for each member, and the memory that states may take."""
        self.backend = self.problem.matrix.backend
        self.most_slots = self.limits.most_slots(self.problem.matrix.shape)
        self.last_progress = np.zeros(self.problem.batch, np.int64)  # pivots when delta last fell
        self.refactorings = np.zeros(self.problem.batch, np.int64)
        self.memory = self.backend.batch_bytes
        if self.problem.batch > 1:
            self.memory = min(self.memory, self.backend.free_bytes() // MEMORY_PARTS)

    def start(self) -> Iterator[SubBatch]:
        """Yield the batch in parts, each at the top of its paths.

        A part is made once the one before has ended, so that if paths are short, more go together.
        """
        batch, stops, first, pivots = self.problem.batch, self.journal.stops, 0, UNKNOWN
        while first < batch:
            needed = max(pivots, LEAST_CAPACITY)  # a pivot adds at most one line
            capacity = min(self.engine.first_capacity(batch), self.most_slots, needed)
            count = self._part_size(batch - first, capacity, pivots + len(stops))
            members, first = np.arange(first, first + count), first + count
            delta = self.backend.from_host(np.maximum(self.problem.top[members], stops[-1]))
            state = self.backend.compile(State.start, "capacity")(self.backend, delta, capacity)
            terms = self.problem.terms(members, stops, self.engine.takes_listed_bounds)
            yield SubBatch(members, terms, state)
            pivots = expected_pivots(self.journal.pivots[members])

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
        fitting = LOG_BYTES // (LOGGED_SLOT_BYTES * holders * capacity)
        affordable = max(LEAST_BREAKPOINTS if trace else LEAST_STOPS, fitting)
        useful = BREAKPOINTS_FOR_EACH_SLOT * capacity if trace else len(self.journal.stops)
        length = min(steps, affordable, useful, most_points)
        plan = Plan(steps, trace, self.limits.max_pivots, self.journal.zero_mark)
        state, log = self.engine.advance(sub_batch.terms, sub_batch.state, plan, length)
        return sub_batch._replace(state=state), log

    def refresh(self, sub_batch: SubBatch, log: Log) -> tuple[SubBatch, Summary]:
        """Recompute the inverses that have drifted, and end the problems that have met a limit."""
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
        """Write a round's points, rays and statuses into the journal."""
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
        """Say for each member whether it has made too many pivots without lowering delta.

        The perturbation ends a cycle of ties, but not one that rounding errors keep going.
        """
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
        """Return the sub-batch with the inverses of these of its members recomputed."""
        chosen = self._pad(stale, sub_batch.state)[0]
        source = len(chosen) + np.arange(sub_batch.state.rows.shape[0])
        source[stale] = np.arange(len(stale))
        refactor, places = self.backend.compile(refresh.refactor), (chosen, source)
        moved = map(self.backend.from_host, places)
        state = refactor(self.backend, sub_batch.terms, sub_batch.state, *moved)
        return sub_batch._replace(state=state)

    def _summarise(self, sub_batch: SubBatch, log: Log) -> Summary:
        """Fetch the few numbers of each member that the host needs, in one transfer."""
        table = self.backend.compile(refresh.summarise)(self.backend, sub_batch.state, log.filled)
        table = self.backend.to_host(table)[: len(sub_batch.members)]
        status, pivots, points, duals, primals, size = table[:, :-1].T.astype(np.int64)
        filled = np.column_stack([points, duals, primals])
        return Summary(status=status, pivots=pivots, filled=filled, size=size, delta=table[:, -1])

    def _part_size(self, count: int, capacity: int, steps: int) -> int:
        """Return how many problems to advance together, so that equal parts fit in memory."""
        if count <= 1:
            return 1
        trace, stops = self.journal.trace, self.journal.stops
        points = LEAST_BREAKPOINTS if trace else min(LEAST_STOPS, len(stops))
        listed = self.problem.listed_width * self.engine.takes_listed_bounds
        bounds = 2 * 8 * (listed or self.problem.matrix.shape[0])  # lower and upper
        held = bounds + BASIS_CELL_BYTES * capacity**2 + LOGGED_SLOT_BYTES * capacity * points
        fitting = max(1, self.memory // (held + self.engine.working_bytes(capacity)))
        parts = ceil(count / min(fitting, self.engine.batch_limit(capacity, steps)))
        return ceil(count / parts)

    def _pad(self, members: np.ndarray, state: State) -> tuple[np.ndarray, np.ndarray]:
        """Return the members padded to a length that is compiled already, and which are real."""
        places = np.arange(min(self.backend.padded(len(members)), state.rows.shape[0]))
        return members[np.minimum(places, len(members) - 1)], places < len(members)
