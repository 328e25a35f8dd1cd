"""The driver of the fast engines: start, then advance, refresh and record, round after round."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from itertools import pairwise
from math import ceil, inf
from typing import NamedTuple, Protocol

import numpy as np

from .._backends import HOST
from .._backends.memory import SMALL_BYTES
from .._engines import Engine
from .._matrices import Operator
from .._model import RUNNING, STALE, STARTING, Limits, Log, Plan, State, Status, Terms, tolerances
from .._model.starts import StartRules, Starts
from . import refresh
from .journal import Journal
from .restart import LendDual, Restart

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
#: The slots that a problem of a search starts with. All are held at once, so they get few.
HELD_CAPACITY = 16
#: A search of at most so many problems starts with more. Running out of slots ends a round, and so
#: it would look at a short path four times where once will do, and take 1.7 times as long.
FEW_HELD, HELD_CAPACITY_OF_FEW = 16, 48
#: The factor by which those slots grow. Memory goes with its square, and copying with its inverse.
HELD_GROWTH = 1.5
#: The most held problems that grow together. One large basis then costs only so many their memory.
MOST_HELD_TOGETHER = 1024
#: A whole round takes under a second. With less time left than this, it is cut in proportion, but
#: to no less than the second share, below which Python's work would outweigh the pivots.
SECONDS_FOR_WHOLE_ROUNDS, LEAST_SHARE = 2.0, 1 / 256
#: Under a time limit, a round of so many steps shows what an operator's products cost.
TRIAL_STEPS = 8
#: A start has these slots beyond its basis, and within the kernel this many times that basis too.
SPARE_SLOTS, START_GROWTH = 20, 2
#: A start whose inverse needs recomputing more often than twice, and once in so many pivots, is
#: singular but for rounding. It would cost more than the whole path.
FREE_REFACTORINGS, SOUND_PERIOD = 2, 64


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

    @property
    def is_all_optimal(self) -> bool:
        """Whether every member has reached its last stop, as most do in their first round."""
        return not np.count_nonzero(self.status)


class Shortcut(Protocol):
    """Another way to the stops of a member, which the driver offers between rounds."""

    def steps_left(self, members: np.ndarray, capacity: int) -> int:
        """Return the most steps that these members, with so many slots, should make in a round."""

    def solves(self, members: np.ndarray, summary: Summary) -> np.ndarray:
        """Say for each member whether it has been solved that way, so that its path can end."""


def expected_pivots(taken: np.ndarray) -> int:
    """Return the pivots within which most of a batch's paths should end, from those of some.

    Paths differ in length, and few take over twice the mean. That is rounded up to a multiple of
    8, since it sets the capacity, and the kernel works on whole vectors of slots.
    """
    return 8 * (int(2 * taken.mean()) // 8 + 1)


class Driver:
    """Runs an engine on one batch. A round is `advance`, `refresh` and `record`, in that order.

    A solve takes `rounds`, which drops each problem once it has ended. A search, or a stage of
    a start, takes `rounds_until`, which holds them all, so that they can go on.
    """

    def __init__(
        self, engine: Engine, limits: Limits, journal: Journal, shortcut: Shortcut | None = None
    ) -> None:
        self.engine, self.limits, self.journal, self.shortcut = engine, limits, journal, shortcut
        self.problem, self.stops = journal.problem, journal.stops
        self.backend = self.problem.matrix.backend
        self.most_slots = limits.most_slots(self.problem.matrix.shape)
        self.last_progress = np.zeros(self.problem.batch, np.int64)  # pivots when delta last fell
        self.refactorings = np.zeros(self.problem.batch, np.int64)
        is_timed = limits.deadline < inf and isinstance(self.problem.matrix, Operator)
        self.timely_steps = TRIAL_STEPS if is_timed else UNKNOWN
        self.start_rules: StartRules | None = None
        self.held: list[tuple[SubBatch, np.ndarray]] = []  # with the true status of each member

    def rounds(self) -> Iterator[State]:
        """Follow every path of the batch to its end, and yield after each round.

        A part is started once the one before has ended, so that if paths are short, more go
        together.
        """
        batch, first, pivots = self.problem.batch, 0, UNKNOWN
        while first < batch and self.limits.seconds_left > 0:
            needed = max(pivots, LEAST_CAPACITY)  # a pivot adds at most one line
            capacity = min(self.engine.first_capacity(batch), self.most_slots, needed)
            count = self._part_size(batch - first, capacity, pivots + len(self.stops))
            members, first = slice(first, first + count), first + count
            yield from self.rounds_of(self.start(members, capacity))
            if first < batch:
                pivots = expected_pivots(self.journal.pivots[members])
        if first < batch:
            self.journal.status[first:] = Status.TIME_LIMIT

    def rounds_from(self, starts: Starts, lend_dual: LendDual) -> Iterator[State]:
        """Do what `rounds` does, from earlier answers. A start that is given up is a failure."""
        batch, starts = self.problem.batch, starts.only(starts.x.counts < self.most_slots - 1)
        size = int(np.maximum.reduce(starts.x.counts))
        rules, limits = starts.rules(size), self.limits
        pivots = rules.most_pivots(size)
        # A start within the kernel cannot pause, so it needs room to grow, and must fit in a round.
        capacity = min(START_GROWTH * size + SPARE_SLOTS, self.most_slots)
        steps = self.engine.steps(1, capacity) * self._share_of_round()
        is_within = 0 < size <= self.engine.largest_start
        is_within &= pivots <= min(steps, self.timely_steps)
        if is_within:
            self.start_rules = rules
        else:
            capacity = min(size + SPARE_SLOTS, self.most_slots)
            pivots = int(min(pivots, starts.pivot_limit))
            limits = limits._replace(max_pivots=min(pivots, limits.max_pivots))
        follow = partial(self._down_a_stage, limits)
        count = self._part_size(batch, capacity, pivots + len(self.stops), may_list=is_within)
        for first in range(0, batch, count):
            part = self.start(slice(first, min(first + count, batch)), capacity, may_list=is_within)
            part = self._with_starts(part, starts)
            if not is_within:
                restart = Restart(self.problem.matrix, self.engine, lend_dual, follow)
                part = part._replace(state=restart.reached(part.terms, part.state))
            yield from self.rounds_of(part)

    def _down_a_stage(self, limits: Limits, engine: Engine, terms: Terms, state: State) -> State:
        """Return the state at the end of a start's stage. A member that does not get there fails.

        Like a search, a stage holds all its members. Its journal is of no use, and is dropped.
        """
        members, journal = np.arange(state.rows.shape[0]), Journal(self.problem, self.stops, False)
        driver = Driver(engine, limits, journal)
        driver.held = [(SubBatch(members, terms, state), self.backend.to_host(state.status).copy())]

        def is_singular(summary: Summary) -> np.ndarray:
            return driver.refactorings[members] > FREE_REFACTORINGS + summary.pivots / SOUND_PERIOD

        for _ in driver.rounds_until(is_singular, 1, journal):
            if limits.seconds_left <= 0:
                break
        ((part, status),) = driver.held
        status = np.where(status == Status.OPTIMAL, status, Status.NUMERICAL_FAILURE)
        return part.state._replace(status=self.backend.from_host(status))

    def _with_starts(self, part: SubBatch, starts: Starts) -> SubBatch:
        """Return members that were at the top with their earlier x and y in their slots."""
        members, terms, state = part
        x, y, move = starts.x, starts.y, self.backend.from_host
        if len(members) < self.problem.batch:
            x, y = (one.between(members[0], members[-1] + 1) for one in (x, y))
        (x_values, columns), (y_values, rows) = x.padded(state.capacity), y.padded(state.capacity)
        state = state._replace(
            status=move(np.full(len(members), STARTING)),
            rows=move(rows),
            columns=move(columns),
            row_signs=move(np.sign(y_values)),
            column_signs=move(np.sign(x_values)),
            y=move(y_values),
            x=move(x_values),
        )
        return SubBatch(members, terms, state)

    def rounds_of(self, sub_batch: SubBatch) -> Iterator[State]:
        """Run rounds until every member has ended, and yield the state after each."""
        waiting = [sub_batch]
        while waiting:
            if (seconds := self.limits.seconds_left) <= 0:
                for part in waiting:
                    self.journal.status[part.members] = Status.TIME_LIMIT
                return
            sub_batch, log = self.advance(waiting.pop())
            sub_batch, summary = self.refresh(sub_batch, log)
            if seconds < inf:
                self._pace(seconds, summary.pivots - self.journal.pivots[sub_batch.members])
            self.record(sub_batch, log, summary)
            if self.shortcut and not summary.is_all_optimal:
                is_solved = self.shortcut.solves(sub_batch.members, summary)
                summary = summary._replace(status=np.where(is_solved, 0, summary.status))
            waiting += self.regroup(sub_batch, summary)
            yield sub_batch.state

    def rounds_until(
        self, may_wait: Callable[[Summary], np.ndarray], most_points: int, journal: Journal
    ) -> Iterator[State]:
        """Go on from where the batch was held, until every member may wait or has ended.

        Each round logs at most so many points of a member, into this journal.
        """
        self.journal, self.held = journal, self.held or self._start_held()
        for number, (part, status) in enumerate(self.held):
            is_waiting, goes_on = np.zeros(len(status), bool), True
            while goes_on:
                # An engine leaves alone a problem that has ended, so those that wait pose as such.
                posed = self.backend.from_host(np.where(is_waiting, Status.OPTIMAL, status))
                part = part._replace(state=part.state._replace(status=posed))
                part, log = self.advance(part, most_points)
                part, summary = self.refresh(part, log)
                status = np.where(is_waiting, RUNNING, summary.status)
                is_waiting |= (status == RUNNING) & may_wait(summary)
                self.record(part, log, summary._replace(status=status))
                capacity = self._capacity_for(part, summary.size.max(), HELD_GROWTH)
                part = self._reframed(part, np.arange(len(status)), capacity)
                self.held[number] = part, status
                goes_on = bool(((status == RUNNING) & ~is_waiting).any())
                yield part.state

    def start(self, members: slice, capacity: int, may_list: bool = True) -> SubBatch:
        """Return these members at the top of their paths, with so many slots each."""
        delta = self.backend.from_host(np.maximum(self.problem.top[members], self.stops[-1]))
        state = self.backend.compile(State.start, "capacity")(self.backend, delta, capacity)
        terms = self.problem.terms(
            members, self.stops, may_list and self.engine.takes_listed_bounds
        )
        return SubBatch(np.arange(members.start, members.stop), terms, state)

    def _start_held(self) -> list[tuple[SubBatch, np.ndarray]]:
        """Return the whole batch at the top of its paths, in the parts in which it is held."""
        batch = self.problem.batch
        capacity = HELD_CAPACITY_OF_FEW if batch <= FEW_HELD else HELD_CAPACITY
        edges = np.linspace(0, batch, ceil(batch / MOST_HELD_TOGETHER) + 1).astype(int).tolist()
        parts = [
            self.start(slice(*ends), min(capacity, self.most_slots)) for ends in pairwise(edges)
        ]
        return [(part, np.full(len(part.members), RUNNING)) for part in parts]

    def advance(self, sub_batch: SubBatch, most_points: int = UNKNOWN) -> tuple[SubBatch, Log]:
        """Run one round. A problem also ends its round once it has logged `most_points`."""
        batch, capacity = sub_batch.state.rows.shape
        steps, trace = self.engine.steps(batch, capacity), self.journal.trace
        if self.limits.deadline < inf:
            steps = min(ceil(steps * self._share_of_round()), self.timely_steps)
        if self.shortcut:
            steps = min(steps, self.shortcut.steps_left(sub_batch.members, capacity))
        holders = 1 if self.engine.has_compact_log else batch
        fitting = LOG_BYTES // (LOGGED_SLOT_BYTES * holders * capacity)
        affordable = max(LEAST_BREAKPOINTS if trace else LEAST_STOPS, fitting)
        useful = BREAKPOINTS_FOR_EACH_SLOT * capacity if trace else len(self.journal.stops)
        length = min(steps, affordable, useful, most_points)
        plan = Plan(steps, trace, self.limits.max_pivots, self.journal.zero_mark, self.start_rules)
        state, log = self.engine.advance(sub_batch.terms, sub_batch.state, plan, length)
        return sub_batch._replace(state=state), log

    def refresh(self, sub_batch: SubBatch, log: Log) -> tuple[SubBatch, Summary]:
        """Recompute the inverses that have drifted, and end the problems that have met a limit."""
        summary = self._summarise(sub_batch, log)
        if summary.is_all_optimal:
            return sub_batch, summary
        if STALE in summary.status:
            stale = np.flatnonzero(summary.status == STALE)
            self.refactorings[sub_batch.members[stale]] += 1
            state = refresh.refactored(self.backend, sub_batch.terms, sub_batch.state, stale)
            sub_batch = sub_batch._replace(state=state)
            summary = self._summarise(sub_batch, log)
        is_stuck = self._is_cycling(sub_batch.members, summary)
        is_stuck |= self._is_always_stale(sub_batch.members, summary)
        is_stuck &= summary.status == RUNNING
        self.journal.is_stuck[sub_batch.members] = is_stuck
        shape = self.problem.matrix.shape
        status = self.limits.enforced(np, shape, summary, summary.size, is_stuck)
        pivots = np.minimum(summary.pivots, self.limits.max_pivots)
        return sub_batch, summary._replace(status=status, pivots=pivots)

    def record(self, sub_batch: SubBatch, log: Log, summary: Summary) -> None:
        """Write a round's points, rays and statuses into the journal."""
        self.journal.add_log(sub_batch.members, summary.filled, log)
        if not summary.is_all_optimal and (ended := summary.status == Status.INFEASIBLE).any():
            self.journal.add_rays(sub_batch.members, ended, summary.delta, sub_batch.state)
        self.journal.update(sub_batch.members, summary.status, summary.pivots, summary.delta)

    def regroup(self, sub_batch: SubBatch, summary: Summary) -> list[SubBatch]:
        """Drop finished problems, add slots where they ran out, and split what no longer fits."""
        if summary.is_all_optimal or not len(running := np.flatnonzero(summary.status == RUNNING)):
            return []
        capacity = self._capacity_for(sub_batch, summary.size[running].max(), self.engine.growth)
        size = self._part_size(len(running), capacity, UNKNOWN)
        parts = (running[first : first + size] for first in range(0, len(running), size))
        return [self._reframed(sub_batch, part, capacity) for part in parts]

    def _capacity_for(self, sub_batch: SubBatch, size: int, growth: float) -> int:
        """Return the slots that a sub-batch needs next, if its largest basis has this size."""
        capacity = sub_batch.state.capacity
        return capacity if size < capacity - 1 else min(int(capacity * growth), self.most_slots)

    def _reframed(self, sub_batch: SubBatch, kept: np.ndarray, capacity: int) -> SubBatch:
        """Return these members of a sub-batch, with at least so many slots."""
        members, terms, state = sub_batch
        if len(kept) == len(members) and capacity <= state.capacity:
            return sub_batch
        chosen, real = map(self.backend.from_host, refresh.padded(self.backend, kept, state))
        regroup = self.backend.compile(refresh.regroup, "capacity")
        return SubBatch(members[kept], *regroup(self.backend, terms, state, chosen, real, capacity))

    def _share_of_round(self) -> float:
        """Return the share of its usual work that a round may do, so near the deadline."""
        return min(max(self.limits.seconds_left / SECONDS_FOR_WHOLE_ROUNDS, LEAST_SHARE), 1.0)

    def _pace(self, seconds_before: float, pivots: np.ndarray) -> None:
        """Keep the next round to half of the time that is left, at the pace of the last one."""
        left = self.limits.seconds_left
        if 0 < left < seconds_before:
            steps = max(int(pivots.max()), 1) * left / 2 / (seconds_before - left)
            self.timely_steps = int(min(max(steps, 1), UNKNOWN))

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

    def _summarise(self, sub_batch: SubBatch, log: Log) -> Summary:
        """Fetch the few numbers of each member that the host needs, in one transfer."""
        if self.backend is HOST:
            state = sub_batch.state
            size = np.add.reduce(np.abs(state.row_signs), axis=1)
            return Summary(state.status, state.pivots, log.filled, size, state.delta)
        table = self.backend.compile(refresh.summarise)(self.backend, sub_batch.state, log.filled)
        table = self.backend.to_host(table)[: len(sub_batch.members)]
        status, pivots, points, duals, primals, size = table[:, :-1].T.astype(np.int64)
        filled = np.column_stack([points, duals, primals])
        return Summary(status=status, pivots=pivots, filled=filled, size=size, delta=table[:, -1])

    def _part_size(self, count: int, capacity: int, steps: int, may_list: bool = True) -> int:
        """Return how many problems to advance together, so that equal parts fit in memory."""
        if count <= 1:
            return 1
        trace, stops = self.journal.trace, self.journal.stops
        points = LEAST_BREAKPOINTS if trace else min(LEAST_STOPS, len(stops))
        listed = self.problem.listed_width * (may_list and self.engine.takes_listed_bounds)
        bounds = 2 * 8 * (listed or self.problem.matrix.shape[0])  # lower and upper
        held = bounds + BASIS_CELL_BYTES * capacity**2 + LOGGED_SLOT_BYTES * capacity * points
        each, memory = held + self.engine.working_bytes(capacity), self.backend.batch_bytes
        if count * each > SMALL_BYTES or self.backend is not HOST:
            memory = min(memory, self._spare_bytes)
        fitting = max(1, memory // each)
        most = ceil(self.engine.batch_limit(capacity, steps) * self._share_of_round())
        parts = ceil(count / min(fitting, most))
        return ceil(count / parts)

    @cached_property
    def _spare_bytes(self) -> int:
        """The share of the free memory that states may take. It is asked for once."""
        return self.backend.free_bytes() // MEMORY_PARTS
