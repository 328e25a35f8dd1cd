"""Proves that an objective is near the true optimum, and not only that its gap is relatively small.

If y oversteps no cost by more than a share v, then y / (1 + v) is feasible, and its dual value is a
lower bound on the optimum. Where float64 cannot show that, `refinement.py` mends y.
"""

from typing import Any, NamedTuple

import numpy as np

from .._backends import Array
from .._model import Problem, Vectors, tolerances
from .._model.compensated import Doubled, accurate_column_sums, accurate_product, doubled_product
from .._model.outcome import Points, place_of


class DualValue(NamedTuple):
    """The lower bound that a feasible y puts on the objective: -(offset + delta * slope)."""

    offset: Array
    size: Array  # the sum of the magnitudes of the offset's terms
    slope: Array

    @classmethod
    def of(cls, problem: Problem, owner: np.ndarray, y: Vectors) -> "DualValue":
        """Return the bounds of many sparse y, each for the member that owns it."""
        slope = problem.lengths(y, owner, problem.setup.row_weights)
        if problem.batch == 1 and problem.lower is problem.upper:
            b = problem.bounds(slice(1))[0][0]
            return cls(offset=y.csr() @ b, size=y.norms(np.abs(b)), slope=slope)
        terms = y.data * problem.bounds_at(owner.repeat(y.counts), y.indices, y.data)
        return cls(offset=y.sums(terms), size=y.sums(np.abs(terms)), slope=slope)

    @classmethod
    def of_vector(cls, y: Array, bounds: Array, weights: Array) -> "DualValue":
        """Return the bound of one y, from the bounds and the weights of its own rows."""
        return cls(offset=y @ bounds, size=abs(y) @ abs(bounds), slope=abs(y) @ weights)

    def relative_gap(self, xp: Any, value: Array, delta: Array) -> Array:
        """Return the distance from the objective `value` to this bound, relative to their terms."""
        terms = value + self.size + delta * self.slope
        return xp.where(terms == 0, 0.0, xp.abs(value + self.offset + delta * self.slope) / terms)

    def largest_gap(self, xp: Any, value: Array, delta: Array, count: Array) -> Array:
        """Return that distance with all that rounding may hide, for a y of `count` entries."""
        rounding = tolerances.sum_rounding(count) * (self.size + delta * self.slope)
        return xp.abs(value + self.offset + delta * self.slope) + rounding


class Gaps(NamedTuple):
    """The objective of each point, and the lower bound that its y puts on the optimum.

    Along a path, a y is held against both ends of its segment. By convexity it then proves the
    whole segment.
    """

    objectives: np.ndarray  # (count,)
    deltas: np.ndarray  # (count,)
    bound: DualValue
    entries: np.ndarray  # (count,) the nonzeros of each y
    ends: np.ndarray  # (1 or 2, count) the points that each y must prove, with its own first
    leeways: np.ndarray  # as ends: how far the rounding of that delta can move the objective

    @classmethod
    def of(cls, problem: Problem, points: Points, along_path: bool, is_stop: np.ndarray) -> "Gaps":
        """Work out the objectives and the bounds of these points."""
        bound, own = DualValue.of(problem, points.owner, points.y), np.arange(len(points.delta))
        ends = np.array([own, own - (place_of(points.owner) > 0)] if along_path else [own])
        # A breakpoint's delta is itself rounded, which a steep segment magnifies. A stop is exact.
        leeways = tolerances.CERTIFICATE * points.delta[ends] * bound.slope
        leeways[0, is_stop] = 0
        return cls(
            objectives=objective(problem, points),
            deltas=points.delta,
            bound=bound,
            entries=points.y.counts,
            ends=ends,
            leeways=leeways,
        )

    def at_worse_end(self, errors: np.ndarray) -> np.ndarray:
        """Return for each y the largest of these errors among the points that it must prove."""
        return errors[self.ends].max(axis=0)

    def relative(self) -> np.ndarray:
        """Return each y's duality gap relative to its terms, at the worse of its ends."""
        objectives, deltas = self.objectives[self.ends], self.deltas[self.ends]
        return self.bound.relative_gap(np, objectives, deltas).max(axis=0)

    def confirmed(self, violation: np.ndarray) -> np.ndarray:
        """Say for each y, which oversteps the costs by this share, whether it proves its ends."""
        objectives, deltas = self.objectives[self.ends], self.deltas[self.ends]
        gaps = self.bound.largest_gap(np, objectives, deltas, self.entries)
        return confirms(gaps, violation, objectives, self.leeways).all(axis=0)


def objective(problem: Problem, points: Points) -> np.ndarray:
    """Return the weighted l1 norm of each x, at the costs of the member that owns it."""
    x, costs = points.x, problem.setup.costs
    if len(costs.dual_upper) == 1 and np.array_equal(costs.dual_upper, -costs.dual_lower):
        return x.norms(costs.dual_upper[0])
    cells = problem.cost_row[points.owner].repeat(x.counts), x.indices
    return x.sums(-x.data * np.where(x.data > 0, costs.dual_lower[cells], costs.dual_upper[cells]))


def confirms(gap: Array, violation: Array, value: Array, leeway: Array) -> Array:
    """Say whether the objective `value` is within what OPTIMAL promises of the optimum.

    The dual bound is `gap` away, and y oversteps the costs by the share `violation`. `leeway` is
    what the rounding of a breakpoint's own delta is worth.
    """
    return gap + violation * value <= tolerances.OBJECTIVE * value + leeway


def accurate_gap(
    xp: Any, y: Doubled, bounds: Array, weights: Array, value: Array, delta: Array
) -> Array:
    """Return each objective less y's bound at its delta, as if worked in twice the precision.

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
