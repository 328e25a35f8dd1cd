"""Proves that no smaller delta is feasible, from a ray and the x at which the path ends."""

from typing import Any

import numpy as np

from .._backends import Array
from .._matrices import Matrix
from .._model import Problem, tolerances
from .._model.outcome import Points
from .batches import measure_vectors
from .feasibility import primal_errors, row_query
from .optimality import DualValue
from .products import worst_excesses


def prove_infeasible(problem: Problem, rays: Points, stop: float) -> np.ndarray:
    """Say for each ray whether it proves that its path ends at the least feasible delta.

    A ray e with A'e = 0 shows that delta >= -offset / slope, and x shows that this delta is
    feasible. Where a variable may take only one sign, A'e need only have the sign that it cannot
    exploit.
    """

    def arguments(chosen: np.ndarray) -> tuple[np.ndarray, ...]:
        costs, sizes = problem.costs_of(rays.owner[chosen]), np.abs(rays.x.take(chosen).toarray())
        return costs.dual_lower, costs.dual_upper, sizes, np.array(problem.setup.rounding)

    numbers = np.arange(len(rays.owner))
    lines = problem.in_stack(rays.y, rays.owner)
    share, terms = measure_vectors(_measure_rays, problem.matrix, lines, numbers, arguments).T
    limits = np.full(len(numbers), tolerances.CERTIFICATE)
    query = row_query(problem, rays)
    (excess,) = worst_excesses([query], threads=None)
    is_reached = primal_errors(problem, rays, limits, query, excess).lenient <= limits
    dual = DualValue.of(problem, rays.owner, rays.y)
    is_end = ends_here(np, dual, terms, rays.delta, stop, problem.setup.rounding)
    return (share <= 1) & is_reached & is_end


def residual_share(
    xp: Any, ray: Array, product: Array, sizes: Array, lower: Array, upper: Array, rounding: Any
) -> Array:
    """Return how far A'e is from zero, as a share of what a ray is allowed. Up to 1 it is one.

    Only the sign that x could exploit counts. `lower` and `upper` are the costs' bounds on A'y.
    """
    upwards = xp.where(upper < np.inf, product, 0.0)
    downwards = xp.where(lower > -np.inf, -product, 0.0)
    residuals = xp.where(sizes > 0, xp.maximum(upwards, downwards) / sizes, 0.0)
    touched, used = (xp.sum(xp.astype(part != 0, xp.float64), axis=-1) for part in (sizes, ray))
    worst = xp.max(residuals, axis=-1) + xp.sum(0 * product, axis=-1)
    return worst / tolerances.ray_residual(xp, touched - (used - 1), rounding)


def ends_here(
    xp: Any, dual: DualValue, terms: Array, end: Array, stop: Any, rounding: Any
) -> Array:
    """Say whether the ray's bound on delta is `end`, and is above the stop by more than rounding.

    `terms` is |e|'|A||x|.
    """
    least_delta, terms = -dual.offset / dual.slope, (dual.size + terms) / dual.slope
    room = tolerances.CERTIFICATE * end + tolerances.end_of_path(rounding) * terms
    is_clear = least_delta - stop > (tolerances.CLASH * terms + tolerances.MARGIN * stop) / 2
    return is_clear & (xp.abs(least_delta - end) <= room)


def _measure_rays(
    matrix: Matrix, ray: Array, index: Array, lower: Array, upper: Array, x: Array, rounding: Array
) -> Array:
    """Return two numbers for each ray e of a batch: its `residual_share`, and |e|'|A||x|."""
    xp = matrix.backend.xp
    sizes = matrix.magnitudes(xp.abs(ray), index)
    share = residual_share(xp, ray, matrix.combine(ray, index), sizes, lower, upper, rounding)
    return xp.stack([share, xp.sum(sizes * x, axis=1)], axis=1)
