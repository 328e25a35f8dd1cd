"""Decides whether each point is optimal: feasible, with a feasible y, and with no gap."""

from typing import NamedTuple

import numpy as np

from .._matrices.compressed import rows_between
from .._model import Problem, tolerances
from .._model.outcome import Points
from .feasibility import both_errors, row_limit, rows_hold
from .optimality import DualValue, accurate_gap, confirms, objective
from .refinement import Refiner


class Findings(NamedTuple):
    """What the certificate found at each point."""

    errors: np.ndarray  # (count, 3) primal, dual and gap, each relative to its terms
    objectives: np.ndarray  # (count,)
    passes: np.ndarray  # (count,)
    refined: np.ndarray  # (batch,) how many of each member's points needed twice the precision


def path_errors(problem: Problem, points: Points) -> np.ndarray:
    """The errors of a path's segments, by array operations alone."""
    nowhere = np.zeros(len(points.delta), bool)
    return examine(problem, points, True, nowhere, nowhere, None).errors


def examine(
    problem: Problem,
    points: Points,
    along_path: bool,
    is_stop: np.ndarray,
    is_fresh: np.ndarray,
    threads: int | None,
) -> Findings:
    """Return each point's three relative errors, its objective, and whether it passes.

    Along a path the errors are those of the segment that the point ends: by convexity, a y that
    certifies both ends of a segment certifies all of it.
    """
    delta, count = points.delta, np.diff(points.y.indptr)
    size = np.maximum(count, np.diff(points.x.indptr))
    of_rows, of_columns = both_errors(problem, points, row_limit(np, size, is_fresh), threads)
    (primal, unfloored), (dual, violation) = of_rows.T, of_columns.T
    value, bound = objective(problem, points), DualValue.of(problem, points.owner, points.y)

    own = np.arange(len(delta))
    ends = [own, own - (place_of(points.owner) > 0)] if along_path else [own]
    # A breakpoint's delta is itself rounded, which a steep segment magnifies. A stop is exact.
    leeways = [tolerances.CERTIFICATE * delta[end] * bound.slope for end in ends]
    leeways[0][is_stop] = 0
    errors, confirmed = np.column_stack([primal, dual, 0 * value]), np.ones(len(delta), bool)
    for end, leeway in zip(ends, leeways, strict=True):
        errors[:, 0] = np.maximum(errors[:, 0], primal[end])
        errors[:, 2] = np.maximum(errors[:, 2], bound.gap(np, value[end], delta[end]))
        doubt = bound.doubt(np, value[end], delta[end], count)
        confirmed &= confirms(doubt, violation, value[end], leeway)
    errors[np.isnan(errors)] = np.inf
    passes = errors.max(axis=1) <= tolerances.CERTIFICATE
    passes &= rows_hold(np, primal, unfloored, size, is_fresh)

    lost = np.full(problem.batch, len(delta))  # each member's first point that fails
    np.minimum.at(lost, points.owner[~passes], own[~passes])
    refiner, refined = Refiner(problem, points.y), np.zeros(problem.batch, np.int64)
    for point in np.flatnonzero(~confirmed) if threads else ():
        if point < lost[owner := points.owner[point]]:
            refined[owner] += 1
            chosen = [end[point] for end in ends]
            leeway = np.array([leeway[point] for leeway in leeways])
            if not _is_confirmed_when_refined(refiner, points, chosen, value, leeway):
                passes[point], lost[owner] = False, point
    return Findings(errors, value, passes, refined)


def _is_confirmed_when_refined(
    refiner: Refiner, points: Points, ends: list[int], value: np.ndarray, leeways: np.ndarray
) -> bool:
    """For the y of the first of the `ends`, at them all."""
    problem, y = refiner.problem, rows_between(points.y, ends[0], ends[0] + 1)
    member = points.owner[ends[0]]
    bounds = problem.bounds_at(np.full(y.nnz, member), y.indices, y.data)
    weights = problem.own(problem.row_weights, member)[y.indices]
    # If pivots were merged, the two ends may use more columns than y can be exact in.
    supports = [rows_between(points.x, first, ends[0] + 1) for first in ends[::-1]]
    at_ends = value[ends], points.delta[ends]
    for z, violation in refiner.attempts(y, member, supports):
        rounded = DualValue.of_vector(z.high, bounds, weights)
        # Twice the doubt also covers the low part of z.
        if confirms(2 * rounded.doubt(np, *at_ends, y.nnz), violation, value[ends], leeways).all():
            return True
        gaps = accurate_gap(np, z, bounds, weights, *at_ends)
        if confirms(np.abs(gaps), violation, value[ends], leeways).all():
            return True
    return False


def place_of(owner: np.ndarray) -> np.ndarray:
    """Each point's number among those of its owner."""
    return np.arange(len(owner)) - np.searchsorted(owner, owner)
