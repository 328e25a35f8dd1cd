"""Holds a batch in mid-path, so that a search can look at its solutions and then go on."""

from collections.abc import Callable

import numpy as np

from .._engines import Engine
from .._model import RUNNING, Limits, Problem, State, Status
from . import refresh
from .driver import Driver, SubBatch, Summary
from .journal import Journal

#: The slots that a problem starts with. All problems are held at once, so they get few.
FIRST_CAPACITY = 16
#: A batch of at most so many problems starts with more. Running out of slots ends a round, and so
#: a search would look at a short path four times where once will do, and take 1.7 times as long.
FEW_PROBLEMS, FIRST_CAPACITY_OF_FEW = 16, 48
#: The factor by which the slots grow. Memory goes with its square, and copying with its inverse.
GROWTH = 1.5
#: The most problems that grow together. One large basis then costs only so many their memory.
MOST_MEMBERS = 1024


class Descent:
    """The states of all problems of a batch, on their way down the same stops.

    Unlike `follow`, it drops no problem. One that has gone far enough waits, with its basis.
    """

    def __init__(self, problem: Problem, engine: Engine, limits: Limits, stops: np.ndarray) -> None:
        self.driver = Driver(problem, engine, limits, Journal(problem, stops, trace=False))
        self.status = np.full(problem.batch, RUNNING)
        self.parts = []
        wanted = FIRST_CAPACITY_OF_FEW if problem.batch <= FEW_PROBLEMS else FIRST_CAPACITY
        backend, capacity = problem.matrix.backend, min(wanted, self.driver.most_slots)
        for members in np.array_split(np.arange(problem.batch), -(-problem.batch // MOST_MEMBERS)):
            delta = backend.from_host(np.maximum(problem.top[members], stops[-1]))
            terms = problem.terms(members, stops, engine.takes_listed_bounds)
            self.parts.append(SubBatch(members, terms, State.start(backend, delta, capacity)))

    @property
    def least_delta(self) -> float:
        """The least delta that any problem of the batch has come to."""
        return float(self.driver.journal.end.min())

    def advance(
        self,
        journal: Journal,
        points: int,
        may_wait: Callable[[Summary], np.ndarray],
        report: Callable[[], None],
    ) -> None:
        """Run rounds, which each log at most so many points, until every problem may wait."""
        self.driver.journal = journal
        for number, part in enumerate(self.parts):
            status = self.status[part.members]
            is_waiting = np.zeros(len(status), bool)
            while True:
                # An engine leaves alone a problem that has ended, so those that wait pose as such.
                part = self._with_status(part, np.where(is_waiting, Status.OPTIMAL, status))
                part, log = self.driver.advance(part, points)
                part, summary = self.driver.refresh(part, log)
                status = np.where(is_waiting, RUNNING, summary.status)
                is_waiting |= (status == RUNNING) & may_wait(summary)
                self.driver.record(part, log, summary._replace(status=status))
                part = self._with_room(part, summary.size.max())
                report()
                if not ((status == RUNNING) & ~is_waiting).any():
                    break
            self.parts[number], self.status[part.members] = part, status

    def _with_status(self, part: SubBatch, status: np.ndarray) -> SubBatch:
        """Return the part with these statuses in its state."""
        return part._replace(
            state=part.state._replace(status=self.driver.backend.from_host(status.copy()))
        )

    def _with_room(self, part: SubBatch, size: int) -> SubBatch:
        """Return the part with more slots, if its largest basis has run out of them."""
        backend, capacity = self.driver.backend, part.state.capacity
        wanted = min(int(capacity * GROWTH), self.driver.most_slots)
        if size < capacity - 1 or wanted <= capacity:
            return part
        everyone = np.arange(len(part.members))
        chosen, real = backend.from_host(everyone), backend.from_host(everyone >= 0)
        regroup = backend.compile(refresh.regroup, "capacity")
        terms, state = regroup(backend, part.terms, part.state, chosen, real, wanted)
        return part._replace(terms=terms, state=state)
