"""Runs a posed problem here or on a cluster, with progress and Ctrl-C, and certifies it."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from math import prod
from typing import NamedTuple, TypeVar

import numpy as np

from .._backends import HOST, Backend, native
from .._driver import Journal, certify, follow, follow_by_lp, retried
from .._engines import Engine, choose_engine, engine_name, quickest_form
from .._input.options import Options
from .._model import Limits, Problem, Status
from .._model.outcome import Outcome
from .._model.warning import warn
from .._results.base import Origin
from . import cluster
from .progress import Show, one_solve

Wrapped = TypeVar("Wrapped")


class Job(NamedTuple):
    """All that a solve needs besides its problem."""

    stops: np.ndarray  # descending
    trace: bool
    engine: str
    limits: Limits
    threads: int
    retries: bool = True
    keeps_basis: bool = False
    shared_engine: Engine | None = None

    def journal(self, problem: Problem) -> Journal:
        """Return an empty journal for this job on this problem."""
        return Journal(problem, self.stops, self.trace, self.keeps_basis)

    def fill(self, journal: Journal, report: Callable[[], None]) -> None:
        """Follow the journal's problem with this job's engine, and report after each round."""
        problem = journal.problem
        if self.engine == "lp":
            follow_by_lp(problem, self.limits, journal, report)
        else:
            engine = self.shared_engine or choose_engine(
                self.engine, problem.matrix, self.threads, problem.batch
            )
            follow(problem, engine, self.limits, journal, report)

    def solve(self, problem: Problem) -> Outcome:
        """Return the certified outcome of a problem, with no progress bar."""
        with problem.matrix.backend.scope():
            journal = self.journal(problem)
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
            self._replace(engine=name, retries=False, shared_engine=None)._check_the_gpu(journal)
        engine_for = partial(choose_engine, name, threads=self.threads)
        return retried(journal, outcome, engine_for, self.limits, self.threads)

    def _check_the_gpu(self, journal: Journal) -> None:
        """Warn if what failed on the GPU by more than rounding gives the CPU no trouble."""
        lenient = journal.copy()
        lenient.careful_stops += list(journal.stops)
        failed = np.flatnonzero(certify(lenient, self.threads).status == Status.NUMERICAL_FAILURE)
        for member in failed[:1].tolist():
            problem = journal.problem.restricted(slice(member, member + 1))
            if self.solve(problem.moved(HOST)).status[0] != Status.NUMERICAL_FAILURE:
                _warn_of_the_gpu()


@cache
def _warn_of_the_gpu() -> None:
    """Warn that the GPU's kernels may be faulty, once in a process."""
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
    # A stack that is too large for its backend has stayed on the host.
    backend = (problem.is_stack and options.backend) or problem.matrix.backend
    is_spread = problem.batch > 1 and cluster.is_active()
    if not is_spread:
        matrix = quickest_form(problem.matrix, options.engine, problem.batch)
        problem = problem if matrix is problem.matrix else replace(problem, matrix=matrix)
    is_waiting = backend != problem.matrix.backend
    sample = problem.restricted(slice(0, 1)).moved(backend) if is_waiting else problem
    engine = engine_name(options.engine, sample.matrix, problem.batch)
    job = Job(
        stops, trace, engine, options.limits, options.threads, keeps_basis=options.keeps_basis
    )
    origin = Origin(options.home or backend, engine, problem.names)

    def finish() -> Wrapped:
        with backend.scope():
            return wrap(certify(journal, job.threads), origin)

    with backend.scope(), one_solve(options.progress) as show:
        if is_spread:
            solve = job._replace(threads=1).solve
            return wrap(cluster.spread(problem, backend, solve, show), origin)
        if is_waiting:
            return wrap(_solve_in_parts(problem, backend, job, show), origin)
        job, journal = job._replace(shared_engine=options.shared_engine), job.journal(problem)
        try:
            job.fill(journal, lambda: show(journal.share_done))
            return wrap(job.conclude(journal), origin)
        except KeyboardInterrupt as interrupt:
            interrupt.partial_result = finish  # type: ignore[attr-defined]
            interrupt.add_note("This exception's partial_result() returns what had been solved.")
            raise


def _solve_in_parts(problem: Problem, backend: Backend, job: Job, show: Show) -> Outcome:
    """Send a stack from the host to the backend, as many matrices at a time as fit there."""
    places = prod(problem.stack_shape)
    size = problem.batch // places * backend.matrices_that_fit((places, *problem.matrix.shape))
    outcomes: list[Outcome] = []
    for first in range(0, problem.batch, size):
        outcomes.append(job.solve(problem.restricted(slice(first, first + size)).moved(backend)))
        show(lambda: min(1.0, size * len(outcomes) / problem.batch))
    return Outcome.joined(outcomes)
