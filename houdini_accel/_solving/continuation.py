"""Solves that go on: each gives the certified solutions at a smaller delta, with no pivot twice."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from .._driver import Driver, Journal, certify
from .._driver.driver import Summary
from .._driver.journal import Page
from .._engines import choose_engine
from .._input.sides import Stops
from .._model import Status
from .._model.outcome import Outcome, Points, is_last_of
from .job import Job
from .progress import Progress

#: A path goes on by at least this many breakpoints, whose pivots cost about as much as the Python
#: of one look at it. So a short path is followed whole at the first look.
STRIDE = 128
#: A path that needs the retry goes to this share of the delta that is wanted, to need it seldom.
RETRIED_AHEAD = 0.25


def outcomes_along(job: Job) -> Iterator[Outcome]:
    """Yield the outcome at each of the job's stops. Each is solved only when it is asked for."""
    stops = job.stops.descending
    if job.is_spread or job.part_size:
        # A cluster keeps no states, and nor does a stack that is too large for its GPU.
        yield from (_from_the_top(job, stop) for stop in stops)
        return
    driver = _driver_of(job)
    for stop in stops:
        with job.route.backend.scope():
            journal = Journal(job.problem, np.array([stop]), trace=False)
            _go_on(job, driver, lambda now: now.filled[:, 0] > 0, 1, journal)
            journal.status[journal.status == Status.INTERRUPTED] = Status.OPTIMAL  # they only wait
            outcome = job.concluded(journal)
        yield outcome


class GrowingPaths:
    """The paths of a job, which are followed only as far as they are needed."""

    def __init__(self, job: Job) -> None:
        self.job, self.driver = job, _driver_of(job)
        self.outcome: Outcome | None = None  # of all that has been followed
        self.needs_retry = False

    def lowered_to(self, delta: float) -> Outcome:
        """Return the paths, which now reach this delta unless they end above it.

        Those that could go on have the status INTERRUPTED.
        """
        known = self.outcome
        if known and not ((known.end > delta) & (known.status == Status.INTERRUPTED)).any():
            return known
        if not self.needs_retry:
            self.outcome = self._extended(known, delta)
            self.needs_retry = self.outcome.has_failures
        if self.needs_retry:
            self.outcome = self._retried(min(RETRIED_AHEAD * delta, self.driver.journal.end.min()))
        assert self.outcome is not None
        return self.outcome

    def _retried(self, delta: float) -> Outcome:
        """Solve from the top, as a retry must. Once a point has failed, there is no going on."""
        lowest = self.job.stops.descending[-1]
        outcome = _from_the_top(self.job, max(delta, lowest))
        if delta > lowest:
            outcome.status[outcome.status == Status.OPTIMAL] = Status.INTERRUPTED
        return outcome

    def _extended(self, known: Outcome | None, delta: float) -> Outcome:
        """Follow and certify a new stretch of each path, which starts at its last known point."""
        journal = Journal(self.job.problem, self.job.stops.descending, trace=True)
        if known:
            journal.pages = [Page.of_points(known.points.where(is_last_of(known.points.owner)))]
        with self.job.route.backend.scope():
            _go_on(self.job, self.driver, lambda now: now.delta < delta, STRIDE, journal)
            stretch = certify(journal, self.job.threads)
        if not known:
            return stretch
        is_new = np.append(False, np.diff(stretch.points.owner) == 0)[: len(stretch.points.owner)]
        points = Points.joined([known.points, stretch.points.where(is_new)])
        order = np.argsort(points.owner, kind="stable")
        return stretch._replace(
            points=points.take(order),
            errors=np.concatenate([known.errors, stretch.errors[is_new]])[order],
            objectives=np.concatenate([known.objectives, stretch.objectives[is_new]])[order],
        )


def _driver_of(job: Job) -> Driver:
    """Return a driver for the job's batch. It keeps its engine for as long as the search lasts."""
    problem = job.problem
    with job.route.backend.scope():
        engine = choose_engine(job.engine, problem.setup, job.threads, problem.batch)
    return Driver(engine, job.limits, Journal(problem, job.stops.descending, job.trace))


def _go_on(
    job: Job,
    driver: Driver,
    may_wait: Callable[[Summary], np.ndarray],
    most_points: int,
    journal: Journal,
) -> None:
    """Run the driver's rounds into this journal, until every member may wait."""
    with Progress(job.options.progress) as progress:
        for _ in driver.rounds_until(may_wait, most_points, journal):
            progress.show(lambda: 0.0)


def _from_the_top(job: Job, stop: float) -> Outcome:
    """Return the outcome of an ordinary solve down to this stop, which keeps no state."""
    return replace(job, stops=Stops.of(np.array(stop))).outcome()
