"""Proves that no smaller delta is feasible, from a ray and the x at which the path ends."""

from typing import Any

import numpy as np

from .._backends import Array
from .._matrices import Matrix
from .._model import Problem, tolerances
from .._model.outcome import Points
from .feasibility import primal_errors
from .optimality import DualValue
from .products import judged


def prove_infeasible(problem: Problem, rays: Points, stop: float) -> np.ndarray:
    """A ray e with A'e = 0 shows that delta >= -offset / slope, and x that this delta is feasible.

    Where a variable may take only one sign, A'e need only have the sign that it cannot exploit.
    """

    def given(chosen: np.ndarray) -> tuple[np.ndarray, ...]:
        sizes = np.abs(rays.x[chosen].toarray())
        return *problem.costs_of(rays.owner[chosen])[:2], sizes, np.array(problem.rounding)

    numbers = np.arange(len(rays.owner))
    lines = problem.in_stack(rays.y, rays.owner)
    share, terms = judged(_judge_leak, problem.matrix, lines, numbers, given).T
    limits = np.full(len(numbers), tolerances.CERTIFICATE)
    is_reached = primal_errors(problem, rays, limits)[:, 0] <= limits
    dual = DualValue.of(problem, rays.owner, rays.y)
    is_end = ends_here(np, dual, terms, rays.delta, stop, problem.rounding)
    return (share <= 1) & is_reached & is_end


def leak_share(
    xp: Any, ray: Array, product: Array, sizes: Array, costs: tuple[Array, Array], rounding: Any
) -> Array:
    """The most that A'e leaves of a column's terms for x to exploit, over what is allowed."""
    upwards = xp.where(costs[1] < np.inf, product, 0.0)
    downwards = xp.where(costs[0] > -np.inf, -product, 0.0)
    leaks = xp.where(sizes > 0, xp.maximum(upwards, downwards) / sizes, 0.0)
    touched, used = (xp.sum(xp.astype(part != 0, xp.float64), axis=-1) for part in (sizes, ray))
    worst = xp.max(leaks, axis=-1) + xp.sum(0 * product, axis=-1)
    return worst / tolerances.ray_leak(xp, touched - (used - 1), rounding)


def ends_here(
    xp: Any, dual: DualValue, terms: Array, end: Array, stop: Any, rounding: Any
) -> Array:
    """Whether the ray's bound on delta is `end`, and is above the stop by more than rounding.

    `terms` is |e|'|A||x|.
    """
    floor, terms = -dual.offset / dual.slope, (dual.size + terms) / dual.slope
    room = tolerances.CERTIFICATE * end + tolerances.end_of_path(rounding) * terms
    is_clear = floor - stop > (tolerances.CLASH * terms + tolerances.MARGIN * stop) / 2
    return is_clear & (xp.abs(floor - end) <= room)


def _judge_leak(matrix: Matrix, ray: Array, index: Array, *given: Array) -> Array:
    xp, (lower, upper, x, rounding) = matrix.backend.xp, given
    sizes = matrix.magnitudes(xp.abs(ray), index)
    share = leak_share(xp, ray, matrix.combine(ray, index), sizes, (lower, upper), rounding)
    return xp.stack([share, xp.sum(sizes * x, axis=1)], axis=1)
