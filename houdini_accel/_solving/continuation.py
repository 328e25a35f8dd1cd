"""Solves that go on: each gives the certified solutions at a smaller delta, with no pivot twice."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._driver import Descent, Journal, certify
from .._driver.journal import Page
from .._engines import choose_engine, engine_name, quickest_form
from .._input.options import Options
from .._model import Problem, Status
from .._model.outcome import Outcome, Points
from . import cluster
from .job import Job, run
from .progress import one_solve

#: A path goes on by at least this many breakpoints, whose pivots cost about as much as the Python
#: of one look at it. So a short path is followed whole at the first look.
STRIDE = 128
#: A path that needs the retry goes to this share of the delta that is wanted, to need it seldom.
RETRIED_AHEAD = 0.25


def outcomes_along(problem: Problem, stops: np.ndarray, options: Options) -> Iterator[Outcome]:
    """Yield the outcome at each of the falling stops. Each is solved only when it is asked for."""
    backend = problem.matrix.backend
    if (problem.batch > 1 and cluster.is_active()) or backend != options.backend:
        # A cluster keeps no states, and nor does a stack that is too large for its GPU.
        yield from (_from_the_top(problem, stop, False, options) for stop in stops)
        return
    job, descent = _started(problem, stops, False, options)
    for stop in stops:
        with backend.scope(), one_solve(options.progress) as show:
            journal = Journal(problem, np.array([stop]), trace=False)
            descent.advance(journal, 1, lambda now: now.filled[:, 0] > 0, lambda: show(lambda: 0.0))
            journal.status[journal.status == Status.INTERRUPTED] = Status.OPTIMAL  # they only wait
            outcome = job._replace(stops=journal.stops).conclude(journal)
        yield outcome


class GrowingPaths:
    """The paths of a batch towards `lowest`, which are followed only as far as they are needed."""

    def __init__(self, problem: Problem, lowest: float, options: Options) -> None:
        matrix = quickest_form(problem.matrix, options.engine, problem.batch)
        self.problem, self.options = replace(problem, matrix=matrix), options
        self.job, self.descent = _started(self.problem, np.array([lowest]), True, options)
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
            self.needs_retry = Status.NUMERICAL_FAILURE in self.outcome.status
        if self.needs_retry:
            self.outcome = self._retried(min(RETRIED_AHEAD * delta, self.descent.least_delta))
        assert self.outcome is not None
        return self.outcome

    def _retried(self, delta: float) -> Outcome:
        """Solve from the top, as a retry must. Once a point has failed, there is no going on."""
        lowest = self.job.stops[-1]
        outcome = _from_the_top(self.problem, max(delta, lowest), True, self.options)
        if delta > lowest:
            outcome.status[outcome.status == Status.OPTIMAL] = Status.INTERRUPTED
        return outcome

    def _extended(self, known: Outcome | None, delta: float) -> Outcome:
        """Follow and certify a new stretch of each path, which starts at its last known point."""
        journal = self.job.journal(self.problem)
        if known:
            is_last = np.append(np.diff(known.points.owner) > 0, True)
            journal.pages = [Page.of_points(known.points.where(is_last))]
        with self.problem.matrix.backend.scope(), one_solve(self.options.progress) as show:
            self.descent.advance(
                journal, STRIDE, lambda now: now.delta < delta, lambda: show(lambda: 0.0)
            )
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


def _started(
    problem: Problem, stops: np.ndarray, trace: bool, options: Options
) -> tuple[Job, Descent]:
    """Return how to solve the problem, and its batch at the top of the paths."""
    name = engine_name(options.engine, problem.matrix, problem.batch)
    with problem.matrix.backend.scope():
        engine = choose_engine(name, problem.matrix, options.threads, problem.batch)
        descent = Descent(problem, engine, options.limits, np.ascontiguousarray(stops))
    return Job(
        stops=stops, trace=trace, engine=name, limits=options.limits, threads=options.threads
    ), descent


def _from_the_top(problem: Problem, stop: float, trace: bool, options: Options) -> Outcome:
    """Return the outcome of an ordinary solve down to this stop, which keeps no state."""
    return run(problem, np.array([stop]), trace, options, lambda outcome, _: outcome)
