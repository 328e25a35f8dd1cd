"""Solves a posed problem, and shapes the outcome into the public results."""

from collections.abc import Callable
from math import prod
from typing import TypeVar

import numpy as np
from scipy.sparse import csr_array, vstack

from .._backends import to_numpy
from .._input.options import Options
from .._model import Problem, Status
from .._model.outcome import Outcome
from .._model.warning import warn
from .._results.base import Origin
from .._results.errors import explain
from .._results.path import Path
from .._results.solution import Answers
from .job import run
from .noise import InputRounding, warn_of_noise

Kind = TypeVar("Kind")


def solution_of(
    problem: Problem,
    deltas: np.ndarray,
    batched: bool,
    options: Options,
    rounding: InputRounding,
    kind: Callable[[Answers, Origin], Kind],
) -> Kind:
    """Return the result at all the deltas, in any order, from one pass down each path.

    `kind` makes the result.
    """

    def wrap(outcome: Outcome, origin: Origin) -> Kind:
        warn_of_noise(problem, outcome, rounding)
        return kind(answers_from(problem, outcome, deltas, batched), origin)

    return run(problem, np.unique(deltas)[::-1].copy(), False, options, wrap)


def answers_from(problem: Problem, outcome: Outcome, deltas: np.ndarray, batched: bool) -> Answers:
    """Return the outcome in the caller's shapes. Its stops were these deltas, sorted."""
    ascending, rank = np.unique(deltas, return_inverse=True)
    stop_of_delta = len(ascending) - 1 - rank.reshape(-1, 1)
    members = (*problem.stack_shape, *[problem.batch // prod(problem.stack_shape)] * batched)
    shape, points = (*deltas.shape, *members), outcome.points
    reached = np.bincount(points.owner, minlength=problem.batch)
    solved = (stop_of_delta < reached).ravel()
    # Whatever is unsolved takes one more point, which is empty.
    firsts = np.cumsum(reached) - reached
    chosen = np.where(solved, (firsts + stop_of_delta).ravel(), len(points.owner))
    status = np.where(solved, Status.OPTIMAL, np.tile(outcome.status, deltas.size))
    errors = np.concatenate([outcome.errors, np.full((1, 3), np.nan)])
    return Answers(
        delta=deltas,
        status=status.reshape(shape),
        objective=np.append(outcome.objectives, np.nan)[chosen].reshape(shape),
        errors=errors[chosen].reshape(*shape, 3),
        x=_rows_or_empty(points.x, chosen),
        y=_rows_or_empty(points.y, chosen),
        pivots=outcome.pivots.reshape(members),
        end=outcome.end.reshape(members),
        stack_shape=problem.stack_shape,
        basis=None if points.basis is None else _rows_or_empty(points.basis, chosen),
    )


def _rows_or_empty(lines: csr_array, chosen: np.ndarray) -> csr_array:
    """Return the chosen rows. The number after the last row gives an empty one."""
    if np.array_equal(chosen, np.arange(lines.shape[0])):
        return lines
    if chosen.max() == lines.shape[0]:
        lines = vstack([lines, csr_array((1, lines.shape[1]))], format="csr")
    return lines[chosen]


def paths_of(
    problem: Problem, delta: np.ndarray, batched: bool, options: Options, rounding: InputRounding
) -> list[Path] | Path:
    """Solve down to delta, and return a list of paths, or unless `batched` the only one."""

    def wrap(outcome: Outcome, origin: Origin) -> list[Path] | Path:
        warn_of_noise(problem, outcome, rounding)
        paths = paths_from(problem, outcome, origin)
        return paths if batched else paths[0]

    return run(problem, delta.reshape(1), True, options, wrap)


def paths_from(problem: Problem, outcome: Outcome, origin: Origin) -> list[Path]:
    """Return a path for each member of the batch."""
    edges = np.searchsorted(outcome.points.owner, np.arange(problem.batch + 1))
    paths = []
    for member in range(problem.batch):
        own, points, part = problem, outcome.points, slice(*edges[member : member + 2])
        if problem.batch > 1:
            own, points = problem.restricted(slice(member, member + 1)), points.take(part)
        facts = {
            "status": int(outcome.status[member]),
            "pivots": int(outcome.pivots[member]),
            "objectives": outcome.objectives[part],
            "errors": outcome.errors[part],
        }
        paths.append(Path(own, points._replace(owner=points.owner - member), facts, origin))
    return paths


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
