"""Proves that an objective is near the true optimum, and not only that its gap is relatively small.

If y oversteps no cost by more than a share v, then y / (1 + v) is feasible, and its dual value is a
lower bound on the optimum. Where float64 cannot show that, `refinement.py` mends y.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .._backends import Array
from .._model import Problem, tolerances
from .._model.compensated import Doubled, accurate_column_sums, accurate_product, doubled_product
from .._model.outcome import Points, row_sums, weighted_sums


class DualValue(NamedTuple):
    """A feasible y bounds the objective below by -(offset + delta * slope)."""

    offset: Array
    size: Array  # the terms of the offset
    slope: Array

    @classmethod
    def of(cls, problem: Problem, owner: np.ndarray, y: csr_array) -> "DualValue":
        sizes = np.abs(y.data)
        slope = problem.lengths(y, owner, problem.row_weights)
        if problem.batch == 1 and problem.lower is problem.upper:
            b = problem.bounds(np.array([0]))[0][0]
            return cls(y @ b, weighted_sums(y, sizes, np.abs(b)), slope)
        bounds = problem.bounds_at(np.repeat(owner, np.diff(y.indptr)), y.indices, y.data)
        return cls(row_sums(y, y.data * bounds), row_sums(y, sizes * np.abs(bounds)), slope)

    @classmethod
    def of_vector(cls, y: Array, bounds: Array, weights: Array) -> "DualValue":
        return cls(y @ bounds, abs(y) @ abs(bounds), abs(y) @ weights)

    def gap(self, xp: Any, value: Array, delta: Array) -> Array:
        """Relative to its terms."""
        terms = value + self.size + delta * self.slope
        return xp.where(terms == 0, 0.0, xp.abs(value + self.offset + delta * self.slope) / terms)

    def doubt(self, xp: Any, value: Array, delta: Array, count: Array) -> Array:
        """Bounds the distance from the objective to the dual value, for a y of `count` entries."""
        rounding = tolerances.sum_rounding(count) * (self.size + delta * self.slope)
        return xp.abs(value + self.offset + delta * self.slope) + rounding


def objective(problem: Problem, points: Points) -> np.ndarray:
    x, positive, negative = points.x, problem.positive_cost, problem.negative_cost
    if negative is positive and problem.shares_costs:
        return weighted_sums(x, np.abs(x.data), positive)
    owners = () if problem.shares_costs else (np.repeat(points.owner, np.diff(x.indptr)),)
    cost = np.where(x.data > 0, positive[*owners, x.indices], negative[*owners, x.indices])
    return row_sums(x, cost * np.abs(x.data))


def confirms(doubt: Array, violation: Array, value: Array, leeway: Array) -> Array:
    """`leeway` is what the rounding of a breakpoint's own delta is worth."""
    return doubt + violation * value <= tolerances.OBJECTIVE * value + leeway


def accurate_gap(
    xp: Any, y: Doubled, bounds: Array, weights: Array, value: Array, delta: Array
) -> Array:
    """The objective less the dual value, for a vector of objectives and one of their deltas.

    The bounds and the row weights are those of the entries of y.
    """
    sides = xp.stack([bounds, xp.sign(y.high) * weights], axis=1)
    parts = doubled_product(xp, y, sides)
    # What rounding the two parts lost is summed again.
    lost = accurate_product(xp, xp.concat([y.high, -xp.ones(1)]), xp.concat([sides, parts[None]]))
    lost = lost + y.low @ sides
    ones = xp.ones_like(delta)
    terms = xp.concat([xp.concat([parts, lost])[:, None] * ones, value[None]])
    return accurate_column_sums(xp, xp.stack([ones, delta, ones, delta, ones]), terms)
