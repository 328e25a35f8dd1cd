"""Runs a posed problem here or on a cluster, certifies it, and shapes it into public results."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any, TypeVar, cast

import numpy as np

from .._backends import HOST, native, to_numpy
from .._driver import Driver, Journal, certify, lone_outcome, retries, rounds_by_lp
from .._engines import Engines, engine_name
from .._engines.fused import FusedEngine
from .._guesses import Guesser, may_guess_for
from .._input.form import Form
from .._input.options import Options
from .._input.sides import Stops
from .._matrices import GramStack, stack_size
from .._model import Limits, Problem, Status, Vectors
from .._model.outcome import Outcome
from .._model.warning import warn
from .._placement.routing import Route
from .._results import Path, Solution
from .._results.base import Origin
from .._results.errors import WITH_DELTA, Wording, explain
from .._results.solution import Answers, answers_of
from . import cluster
from .constraints import BoxRows
from .failures import error_of, ray_of
from .noise import EXACT, InputRounding, warn_of_noise
from .progress import Progress
from .rounded_rows import advice_on_rows, warn_of_rounded_rows

Result = TypeVar("Result")
Kind = TypeVar("Kind", bound=Solution)


@dataclass(eq=False)
class Job:
    """One call of a solver: its problem, how to solve that, and how far it has come."""

    problem: Problem
    stops: Stops
    trace: bool
    options: Options
    engines: Engines
    route: Route
    shape: tuple[int, ...] = ()  # of the members, in the caller's axes
    stack_shape: tuple[int, ...] = ()  # the first of those axes
    names: tuple[str, ...] | None = None
    rounding: InputRounding = EXACT
    wording: Wording = WITH_DELTA
    box_rows: BoxRows | None = None  # the last rows of the problem, if they bound x
    limits: Limits = field(kw_only=True)
    may_retry: bool = True
    needs_basis: bool = False  # as derivatives do

    def __post_init__(self) -> None:
        """Choose the engine and the form of A. Nothing has been solved yet."""
        problem, engine = self.problem, self.options.engine
        self.threads = self.options.threads
        is_whole = not isinstance(problem.matrix, GramStack)  # else each of its parts is spread
        self.is_spread = problem.batch > 1 and is_whole and cluster.is_active()
        self.part_size = _part_size(problem, self.route)
        if self.part_size:
            problem = problem.restricted(slice(1)).moved(self.route.backend)
        elif not self.is_spread:
            problem = self.problem = problem.on(self.engines.matrix_for(engine, problem.batch))
        self.engine = engine_name(engine, problem.matrix, self.problem.batch)
        self._outcome: Outcome | None = None
        self._journal: Journal | None = None
        self._guesser: Guesser | None = None
        self._certified: Outcome | None = None
        self._mended: dict[int, Outcome] = {}
        self._parts: list[Outcome] = []
        self._rest: tuple[np.ndarray, Job] | None = None  # the members that are solved from zero

    def solution(self) -> Solution:
        """Solve, and return the result at all the deltas. Unsolved entries are left so."""
        return self._offering(self.solution_from)

    def paths(self) -> list[Path]:
        """Solve, and return a path for each member."""
        return self._offering(self.paths_from)

    def checked(self, solution: Kind, throw: bool) -> Kind:
        """Return this job's solution, or with `throw` raise the error for an unsolved entry."""
        if throw and np.count_nonzero(answers_of(solution).status):
            assert self._outcome is not None
            raise error_of(solution, self.problem, self._outcome, self.rounding, self.wording)
        return solution

    def _warn_of_rows(self, outcome: Outcome) -> None:
        """Warn if rows that look like rounding decide an answer, or end a path."""

        def solve_again(problem: Problem, delta: float) -> Outcome:
            return self._part(
                problem.moved(self.route.backend), Stops.of(np.array(delta))
            ).outcome()

        m = self.problem.setup.shape[0] - (len(self.box_rows.variables) if self.box_rows else 0)
        warn_of_rounded_rows(self.problem, outcome, m, self.wording, solve_again)
        if self.trace and outcome.rays and len(outcome.rays.owner):
            member = int(outcome.rays.owner[0])
            own = self.problem.restricted(slice(member, member + 1))
            if advice := advice_on_rows(own, ray_of(outcome, member), m, self.wording):
                warn(f"The path is infeasible below delta = {outcome.end[member]:.3g}.{advice}")

    def _offering(self, package: Callable[[Outcome], Result]) -> Result:
        """Solve and package. After Ctrl-C, the exception offers what had been solved."""
        try:
            with self.route.backend.scope():
                outcome = self._outcome = self._solved()
                warn_of_noise(self.problem, outcome, self.rounding, self.wording)
                may_have_such_rows = self.problem.setup.has_tiny_rows or outcome.rays
                if may_have_such_rows and self.rounding.has_callers_rows:
                    self._warn_of_rows(outcome)
            return package(outcome)
        except KeyboardInterrupt as interrupt:
            vars(interrupt)["partial_result"] = lambda: package(self._outcome_so_far())
            interrupt.add_note("This exception's partial_result() returns what had been solved.")
            raise

    def outcome(self) -> Outcome:
        """Solve, and return all that is certified."""
        with self.route.backend.scope():
            return self._solved()

    def _solved(self) -> Outcome:
        """Do what `outcome` does, inside the backend's scope."""
        if self._is_lone() and (outcome := self._lone_outcome()):
            return outcome
        with Progress(self.options.progress) as progress:
            if self.is_spread:
                solve = partial(
                    _solve_on_worker,
                    self.stops,
                    self.trace,
                    self._part_options(n_jobs=1),
                    self.limits,
                    self.needs_basis,
                )
                return cluster.spread(self.problem, self.route.backend, solve, progress)
            if self.part_size:
                return self._solved_in_parts(progress)
            journal = self._journal = Journal(self.problem, self.stops.descending, self.trace)
            for _ in self._rounds(journal):
                progress.show(journal.share_done)
            if self.problem.starts is None:
                return self.concluded(journal)
            return self._with_rest_from_zero(self._with_guesses(certify(journal, self.threads)))

    def _with_guesses(self, outcome: Outcome) -> Outcome:
        """Return the outcome with all that has been guessed so far."""
        return self._guesser.with_guesses(outcome) if self._guesser else outcome

    def _is_lone(self) -> bool:
        """Say whether this is one problem at one delta for the CPU kernel, and none watches it."""
        is_one = self.problem.batch == 1 == len(self.stops.descending) and not self.trace
        is_watched = self.options.progress or self.limits.deadline < np.inf
        return (
            is_one
            and self.engine == "fused"
            and self.route.backend is HOST
            and not (is_watched or self.part_size)
        )

    def _lone_outcome(self) -> Outcome | None:
        """Return the outcome from a single call of the kernel, if that suffices."""
        with self.engines.lent(self.engine, self.problem, self.threads) as engine:
            fused, stops = cast(FusedEngine, engine), self.stops.descending
            return lone_outcome(fused, self.problem, stops, self.limits, self.threads)

    def _with_rest_from_zero(self, started: Outcome) -> Outcome:
        """Solve from zero each member whose start has not led to a proved end."""
        if not np.count_nonzero(started.status):
            return started
        is_open = (started.status > Status.INFEASIBLE) & (started.status != Status.TIME_LIMIT)
        if not len(members := np.flatnonzero(is_open)):
            return started
        rest = self._for_members(members)
        self._certified, self._rest = started, (members, rest)
        outcome = rest.outcome()
        outcome = outcome._replace(pivots=outcome.pivots + started.pivots[members])
        return started.replaced(members, outcome)

    def _for_members(self, members: np.ndarray) -> "Job":
        """Return the job of solving these members from zero, here and within the same limits."""
        is_whole = len(members) == self.problem.batch
        problem = replace(
            self.problem if is_whole else self.problem.restricted(members), starts=None
        )
        engines = self.engines if is_whole or not self.problem.is_stack else Engines(problem.setup)
        job = replace(self, problem=problem, engines=engines, options=self._part_options())
        job.is_spread = False
        return job

    def _rounds(self, journal: Journal) -> Iterator[object]:
        """Follow the batch with this job's engine, and yield after each round."""
        if self.engine == "lp":
            yield from rounds_by_lp(self.limits, journal)
            return
        problem, threads = self.problem, self.threads
        if self._may_guess():
            self._guesser = Guesser(journal, self.engine, self.limits, threads, self.needs_basis)
            problem.starts = problem.starts and self._guesser.rule.worthwhile(problem.starts)
        lent = partial(self.engines.lent, self.engine, problem, threads)
        with lent() as engine:
            driver = Driver(engine, self.limits, journal, self._guesser)
            if problem.starts is None:
                yield from driver.rounds()
            else:
                yield from driver.rounds_from(problem.starts, partial(lent, dual=True))

    def _may_guess(self) -> bool:
        """Say whether any way to the stops will do. A named engine follows the path."""
        return self.options.engine == "auto" and not self.trace and may_guess_for(self.problem)

    def concluded(self, journal: Journal) -> Outcome:
        """Certify the journal, and give whatever fails to the careful engine."""
        outcome = self._certified = certify(journal, self.threads)
        if self._guesser:
            outcome = self._certified = self._guesser.mended(outcome)
        if not (outcome.has_failures and self.may_retry and self.engine != "lp"):
            return outcome
        engine, self._mended = self.engine if native.kernel else "array", {}
        if journal.problem.matrix.backend.name == "cupy":
            self._check_the_gpu(journal, engine)
        for member, mended in retries(journal, outcome, engine, self.limits, self.threads):
            self._mended[member] = mended
        return outcome.with_members(self._mended)

    def _solved_in_parts(self, progress: Progress) -> Outcome:
        """Solve a stack as many matrices at a time as fit on the backend."""
        problem = self.problem
        for first in range(0, problem.batch, self.part_size):
            part = problem.restricted(slice(first, first + self.part_size))
            part = part.moved(self.route.backend)
            self._parts.append(self._part(part, self.stops, self.trace).outcome())
            progress.show(lambda: min(1.0, self.part_size * len(self._parts) / problem.batch))
        return Outcome.joined(self._parts)

    def _part(self, problem: Problem, stops: Stops, trace: bool = False, **changes: Any) -> "Job":
        """Return a job for some of this one's members, within the same limits."""
        options = self._part_options(**changes)
        return _alone(problem, stops, trace, options, self.limits, self.needs_basis)

    def _part_options(self, **changes: Any) -> Options:
        """Return the options for a part, which is posed already and shows no progress."""
        engine = "auto" if self._may_guess() else self.engine
        posed: dict[str, Any] = {"backend": None, "engine": engine, "progress": False}
        return replace(self.options, **Form().keywords() | posed | changes)

    def _outcome_so_far(self) -> Outcome:
        """Return what had been solved at Ctrl-C. A member that awaited its retry is interrupted."""
        with self.route.backend.scope():
            journal, done = self._journal, sum(len(part.status) for part in self._parts)
            if done == self.problem.batch:
                return Outcome.joined(self._parts)
            if journal is None:
                journal = Journal(self.problem, self.stops.descending, self.trace)
            outcome = self._certified or certify(journal, self.threads)
        outcome = self._with_guesses(outcome)
        is_waiting = outcome.status == Status.NUMERICAL_FAILURE
        outcome = outcome._replace(status=np.where(is_waiting, Status.INTERRUPTED, outcome.status))
        if self._rest:
            outcome = outcome.replaced(self._rest[0], self._rest[1]._outcome_so_far())
        rest = outcome.with_members(self._mended).restricted(done, self.problem.batch)
        return Outcome.joined([*self._parts, rest])

    def _check_the_gpu(self, journal: Journal, engine: str) -> None:
        """Warn if what failed on the GPU by more than rounding gives the CPU no trouble."""
        lenient = journal.copy()
        lenient.careful_stops += list(journal.stops)
        failed = np.flatnonzero(certify(lenient, self.threads).status == Status.NUMERICAL_FAILURE)
        for member in failed[:1].tolist():
            problem = journal.problem.restricted(slice(member, member + 1)).moved(HOST)
            job = self._part(problem, Stops.of(journal.stops), self.trace, engine=engine)
            job.may_retry = False
            if job.outcome().status[0] <= Status.INFEASIBLE:
                _warn_of_the_gpu()

    @property
    def origin(self) -> Origin:
        """What the results say of where they come from."""
        return Origin(self.route.home, self.engine, self.names)

    def solution_from(self, outcome: Outcome) -> Solution:
        """Return the outcome as a result."""
        origin = self.origin._replace(engine="highs") if outcome.has_highs else self.origin
        return Solution(self.answers_from(outcome, self.stops), origin)

    def answers_from(self, outcome: Outcome, stops: Stops) -> Answers:
        """Return the outcome at these stops, with the caller's axes and order of delta."""
        points, objectives, errors = outcome.points, outcome.objectives, outcome.errors
        batch, count = self.problem.batch, stops.given.size
        x, y, zeros, status = points.x, points.y, points.zeros, np.zeros(count * batch, np.int64)
        is_in_order = stops.places is None and 1 in (batch, count)
        if not (is_in_order and len(objectives) == count * batch):
            places = np.arange(count)[:, None] if stops.places is None else stops.places[:, None]
            reached = np.bincount(points.owner, minlength=batch)
            chosen = (np.cumsum(reached) - reached + places).ravel()
            if not (solved := (places < reached).ravel()).all():
                # Whatever is unsolved takes one more point, which is empty.
                chosen = np.where(solved, chosen, len(objectives))
                status = np.where(solved, Status.OPTIMAL, np.tile(outcome.status, count))
                objectives = np.append(objectives, np.nan)
                errors = np.concatenate([errors, np.full((1, 3), np.nan)])
                x, y, zeros = _with_one_more(x), _with_one_more(y), zeros and _with_one_more(zeros)
            x, y, zeros = x.take(chosen), y.take(chosen), zeros and zeros.take(chosen)
            objectives, errors = objectives[chosen], errors.take(chosen, axis=0)
        boxed = None
        if self.box_rows:  # rounding may have left x a last digit beyond its bounds
            (least, most), boxed = self.box_rows.box, self.box_rows.variables
            x = x.with_data(np.minimum(np.maximum(x.data, least[x.indices]), most[x.indices]))
        shape = stops.given.shape + self.shape
        return Answers(
            delta=stops.given,
            status=status.reshape(shape),
            objective=objectives.reshape(shape),
            errors=errors.reshape(*shape, 3),
            x=x,
            y=y,
            pivots=outcome.pivots.reshape(self.shape),
            end=outcome.end.reshape(self.shape),
            stack_shape=self.stack_shape,
            zeros=zeros,
            boxed=boxed,
            cold_pivots=starts.cold_pivots if (starts := self.problem.starts) else 0.0,
        )

    def paths_from(self, outcome: Outcome) -> list[Path]:
        """Return a path for each member of the batch."""
        paths, problem = [], self.problem
        for member in range(problem.batch):
            own, part = problem, outcome
            if problem.batch > 1:
                own = problem.restricted(slice(member, member + 1))
                part = outcome.restricted(member, member + 1)
            facts = {
                "status": int(part.status[0]),
                "pivots": int(part.pivots[0]),
                "objectives": part.objectives,
                "errors": part.errors,
            }
            if facts["status"] == Status.INFEASIBLE:
                facts["ray"] = ray_of(part, 0).y.toarray()[0]
            paths.append(Path(own, part.points, facts, self.origin))
        return paths


def _part_size(problem: Problem, route: Route) -> int:
    """Return the members in each part of a stack that cannot be solved whole, and otherwise 0."""
    matrix = problem.matrix
    is_waiting = matrix.backend != route.backend  # it is too large, and has stayed on the host
    if not (is_waiting or isinstance(matrix, GramStack)):
        return 0
    count = route.backend.matrices_that_fit((stack_size(matrix), *matrix.shape))
    if isinstance(matrix, GramStack):
        count = min(count, matrix.most_at_once)
    changes = np.flatnonzero(np.diff(problem.matrix_index))
    return count * (int(changes[0]) + 1 if len(changes) else problem.batch)


def _alone(
    problem: Problem, stops: Stops, trace: bool, options: Options, limits: Limits, needs_basis: bool
) -> Job:
    """Return the job for a part of a batch, with engines of its own, where its A lies."""
    route = Route(problem.matrix.backend, problem.matrix.backend)
    return Job(
        problem,
        stops,
        trace,
        options,
        Engines(problem.setup),
        route,
        limits=limits,
        needs_basis=needs_basis,
    )


def _solve_on_worker(
    stops: Stops, trace: bool, options: Options, limits: Limits, needs_basis: bool, problem: Problem
) -> Outcome:
    """Return the outcome of a part on a cluster's worker, which must not spread it again."""
    job = _alone(problem, stops, trace, options, limits, needs_basis)
    job.is_spread = False
    return job.outcome()


def _with_one_more(vectors: Vectors) -> Vectors:
    """Return the vectors, and after them one that is empty."""
    return vectors._replace(indptr=np.append(vectors.indptr, vectors.nnz))


@cache
def _warn_of_the_gpu() -> None:
    """Warn that the GPU's kernels may be faulty, once in a process."""
    warn(
        "A result from the GPU failed its certificate, and the CPU then solved it easily. The "
        "answer is right, but the GPU's kernels may be faulty on this card. Pass backend='numpy' "
        "for now, and report this with the output of `python -m houdini_accel doctor`."
    )


@contextmanager
def partial_results_as(convert: Callable[[Any], Any]) -> Iterator[None]:
    """Make what a Ctrl-C from within offers of the same kind as the call's own result."""
    try:
        yield
    except KeyboardInterrupt as interrupt:
        if offered := getattr(interrupt, "partial_result", None):
            vars(interrupt)["partial_result"] = lambda: convert(offered())
        raise


def warn_of_early_ends(paths: list[Path]) -> None:
    """Warn once if any path stopped early. Infeasibility is an answer, and gets no warning."""
    early = [number for number, path in enumerate(paths) if path.status > Status.INFEASIBLE]
    if not early:
        return
    subject, first = "The path", paths[early[0]]
    if len(paths) > 1:
        subject = f"{len(early)} of {len(paths)} paths stop early. That of column {early[0]}"
    message = explain(subject, first.status, to_numpy(first.deltas)[-1])
    warn(f"{message} The path is valid down to there.")
