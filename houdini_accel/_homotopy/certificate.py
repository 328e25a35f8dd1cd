"""Proves what the journal holds from the problem alone, trusting nothing in the engines."""

import numpy as np
from scipy.sparse import csr_array

from .._model import Problem, Status, tolerances
from .breakpoints import kinks
from .feasibility import Box, violations
from .journal import Journal
from .outcome import Outcome, Points, row_sums, weighted_sums

TINY = np.finfo(np.float64).tiny


def certify(journal: Journal, threads: int) -> Outcome:
    """Keep each member's points up to the first that fails, and correct its status to match."""
    problem, points = journal.problem, journal.bind(journal.pages)
    status, end = journal.status.copy(), journal.end.copy()
    if journal.trace:
        points = kinks(points, problem, journal.stops[0])
    else:  # a point is checked at the delta that it will be returned for
        points = points._replace(delta=journal.stops[_place(points.owner)])
    errors = point_errors(problem, points, journal.trace, threads)

    failed = ~(errors.max(axis=1) <= tolerances.CERTIFICATE)
    if failed.any():
        status[points.owner[failed]] = Status.NUMERICAL_FAILURE
        failures = np.cumsum(failed)
        valid = failures == (failures - failed)[np.arange(len(failed)) - _place(points.owner)]
        points, errors = points.where(valid), errors[valid]

    last = np.maximum(problem.top, journal.stops[0])
    np.minimum.at(last, points.owner, points.delta)
    end = last if journal.trace else np.where(status == Status.NUMERICAL_FAILURE, last, end)
    proved = (status == Status.OPTIMAL) & (last == journal.stops[-1])
    if not journal.trace:
        proved &= np.bincount(points.owner, minlength=problem.batch) == len(journal.stops)
    if journal.ray_pages:
        rays = journal.bind(journal.ray_pages)
        proved[rays.owner] = _prove_infeasible(problem, rays, end[rays.owner], journal.stops)
    status[(status <= Status.INFEASIBLE) & ~proved] = Status.NUMERICAL_FAILURE
    return Outcome(points, errors, status, journal.pivots.copy(), end)


def point_errors(
    problem: Problem, points: Points, along_path: bool, threads: int | None
) -> np.ndarray:
    """The relative primal infeasibility, dual infeasibility and duality gap of each point.

    Along a path they are those of the segment that the point ends: by convexity, a y that
    certifies both ends of a segment certifies all of it.
    """
    x, y, delta = points.x, points.y, points.delta

    def primal_box(chosen: np.ndarray) -> Box:
        owner = points.owner[chosen]
        bounds = problem.bounds(owner[:1] if problem.batch == 1 else owner)
        scale = problem.bound_scale[owner, None] + TINY
        return Box(*bounds, problem.row_weights, delta[chosen, None], scale)

    primal = violations(problem.matrix.T, x, primal_box, True, threads)
    costs = -problem.positive_cost, problem.negative_cost, problem.cost_scales[0]
    dual = violations(
        problem.matrix, y, lambda _: Box(*costs, np.zeros(1), np.ones(1)), False, threads
    )

    value = objective(problem, x)
    offset, size, slope = _dual_value(problem, points.owner, y)

    def gap(value: np.ndarray, delta: np.ndarray) -> np.ndarray:
        return np.abs(value + offset + delta * slope) / (value + size + delta * slope + TINY)

    errors = np.column_stack([primal, dual, gap(value, delta)])
    if along_path:
        before = np.arange(len(delta)) - (_place(points.owner) > 0)
        errors[:, 0] = np.maximum(primal, primal[before])
        errors[:, 2] = np.maximum(errors[:, 2], gap(value[before], delta[before]))
    return np.where(np.isnan(errors), np.inf, np.maximum(errors, 0))


def objective(problem: Problem, x: csr_array) -> np.ndarray:
    if problem.negative_cost is problem.positive_cost:
        return weighted_sums(x, np.abs(x.data), problem.positive_cost)
    cost = np.where(x.data > 0, problem.positive_cost[x.indices], problem.negative_cost[x.indices])
    return row_sums(x, cost * np.abs(x.data))


def _dual_value(problem: Problem, owner: np.ndarray, y: csr_array) -> tuple[np.ndarray, ...]:
    """Each y bounds the objective below by -(offset + delta * slope). `size` is offset's scale."""
    sizes = np.abs(y.data)
    slope = weighted_sums(y, sizes, problem.row_weights)
    if problem.batch == 1 and problem.lower is problem.upper:
        b = problem.bounds(np.array([0]))[0][0]
        return y @ b, weighted_sums(y, sizes, np.abs(b)), slope
    if not y.nnz:
        return slope, slope, slope
    cells = np.repeat(owner, np.diff(y.indptr)), y.indices
    bounds = problem.upper[cells]
    if problem.lower is not problem.upper:
        bounds = np.where(y.data > 0, bounds, problem.lower[cells])
    return row_sums(y, y.data * bounds), row_sums(y, sizes * np.abs(bounds)), slope


def _prove_infeasible(
    problem: Problem, rays: Points, end: np.ndarray, stops: np.ndarray
) -> np.ndarray:
    """A ray e with A'e = 0 shows that delta >= -offset / slope, which must be where the path ends.

    Where a variable may take only one sign, A'e need only have the sign that it cannot exploit.
    """
    e = rays.y
    length = weighted_sums(e, np.abs(e.data), problem.row_scale)
    lower = np.where(problem.positive_cost < np.inf, 0, -np.inf)
    upper = np.where(problem.negative_cost < np.inf, 0, np.inf)

    def cone(chosen: np.ndarray) -> Box:
        return Box(lower, upper, problem.column_scale, np.zeros(1), length[chosen, None])

    leak = violations(problem.matrix, e, cone, True, None)
    offset, size, slope = _dual_value(problem, rays.owner, e)
    floor, room = -offset / slope, size / slope + problem.bound_scale[rays.owner]
    is_tight = np.abs(floor - end) <= tolerances.CERTIFICATE * room
    return (leak <= tolerances.CERTIFICATE) & is_tight & (floor > stops[-1])


def _place(owner: np.ndarray) -> np.ndarray:
    """Each point's number among those of its owner."""
    return np.arange(len(owner)) - np.searchsorted(owner, owner)
