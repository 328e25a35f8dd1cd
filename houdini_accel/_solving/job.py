"""Runs a posed problem here or on a cluster, with progress and Ctrl-C, and certifies it."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple, TypeVar

import numpy as np

from .._backends import HOST, native
from .._driver import Journal, certify, follow, follow_by_lp, retried
from .._engines import choose_engine, engine_name, quickest_form
from .._input.options import Options
from .._model import Limits, Problem, Status
from .._model.outcome import Outcome
from .._model.warning import warn
from .._results.base import Origin
from . import cluster
from .progress import one_solve

Wrapped = TypeVar("Wrapped")


class Job(NamedTuple):
    """All that a solve needs besides its problem."""

    stops: np.ndarray  # descending
    trace: bool
    engine: str
    limits: Limits
    threads: int
    retries: bool = True

    def fill(self, journal: Journal, report: Callable[[], None]) -> None:
        problem = journal.problem
        if self.engine == "lp":
            follow_by_lp(problem, self.limits, journal, report)
        else:
            engine = choose_engine(self.engine, problem.matrix, self.threads, problem.batch)
            follow(problem, engine, self.limits, journal, report)

    def solve(self, problem: Problem) -> Outcome:
        with problem.matrix.backend.scope():
            journal = Journal(problem, self.stops, self.trace)
            self.fill(journal, lambda: None)
            return self.conclude(journal)

    def conclude(self, journal: Journal) -> Outcome:
        """Certify the journal, and give whatever fails to the careful engine."""
        outcome = certify(journal, self.threads)
        may_retry = self.retries and self.engine != "lp"
        if not (may_retry and Status.NUMERICAL_FAILURE in outcome.status):
            return outcome
        name = self.engine if native.kernel else "array"
        if journal.problem.matrix.backend.name == "cupy":
            self._replace(engine=name, retries=False)._check_the_gpu(journal)
        engine_for = partial(choose_engine, name, threads=self.threads)
        return retried(journal, outcome, engine_for, self.limits, self.threads)

    def _check_the_gpu(self, journal: Journal) -> None:
        """Warns if what failed there by more than rounding gives the CPU no trouble."""
        lenient = journal.copy()
        lenient.settled += list(journal.stops)
        failed = np.flatnonzero(certify(lenient, self.threads).status == Status.NUMERICAL_FAILURE)
        for member in failed[:1].tolist():
            problem = journal.problem.restricted(slice(member, member + 1))
            on_host = replace(problem, matrix=problem.matrix.moved(HOST))
            if self.solve(on_host).status[0] != Status.NUMERICAL_FAILURE:
                _warn_of_the_gpu()


@cache
def _warn_of_the_gpu() -> None:
    warn(
        "A result from the GPU failed its certificate, and the CPU then solved it easily. The "
        "answer is right, but the GPU's kernels may be faulty on this card. Pass backend='numpy' "
        "for now, and report this with the output of `python -m houdini_accel doctor`."
    )


def run(
    problem: Problem,
    stops: np.ndarray,
    trace: bool,
    options: Options,
    wrap: Callable[[Outcome, Origin], Wrapped],
) -> Wrapped:
    """Solve, and wrap the outcome. After Ctrl-C the exception offers what had been solved."""
    backend = problem.matrix.backend
    is_spread = problem.batch > 1 and cluster.is_active()
    if not is_spread:
        matrix = quickest_form(problem.matrix, options.engine, problem.batch)
        problem = problem if matrix is problem.matrix else replace(problem, matrix=matrix)
    engine = engine_name(options.engine, problem.matrix, problem.batch)
    job = Job(stops, trace, engine, options.limits, options.threads)
    origin = Origin(options.home or backend, engine, problem.names)

    def finish() -> Wrapped:
        with backend.scope():
            return wrap(certify(journal, job.threads), origin)

    with backend.scope(), one_solve(options.progress) as show:
        if is_spread:
            return wrap(cluster.spread(problem, job._replace(threads=1).solve, show), origin)
        journal = Journal(problem, stops, trace)
        try:
            job.fill(journal, lambda: show(journal.share_done))
            return wrap(job.conclude(journal), origin)
        except KeyboardInterrupt as interrupt:
            interrupt.partial_result = finish  # type: ignore[attr-defined]
            interrupt.add_note("This exception's partial_result() returns what had been solved.")
            raise
