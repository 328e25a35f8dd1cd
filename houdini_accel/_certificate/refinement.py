"""Refines a y that is too large for float64 to show it feasible, in twice the precision.

Any y gives a bound on the optimum, so this trusts nothing either: what it finds is checked.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import cast

import numpy as np

from .._matrices import Sparse
from .._model import Costs, Problem, Vectors, tolerances
from .._model.compensated import Doubled, two_sum
from .._model.outcome import Points
from .dual_systems import DenseLines, SparseFactors, SparseLines
from .feasibility import violation_units
from .optimality import DualValue, Gaps, accurate_gap, confirms
from .query import Box

#: The most steps of refinement. Each gains at least five digits on a basis that can be certified.
REFINEMENTS = 4
#: Refinement ends at this violation, which leaves nearly all of the objective's room to the gap.
SMALL_VIOLATION = tolerances.OBJECTIVE / 100
#: From a basis of this size, a sparse matrix repays the cost of its sparse factors.
LARGE_BASIS = 64


def confirm_by_refinement(
    problem: Problem, points: Points, gaps: Gaps, unconfirmed: np.ndarray, passes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return which points still pass once the unconfirmed are refined, and each member's count.

    A member's points after its first failure are dropped anyway, so they are not refined.
    """
    passes, refined = passes.copy(), np.zeros(problem.batch, np.int64)
    first_failure = np.full(problem.batch, len(passes))
    np.minimum.at(first_failure, points.owner[~passes], np.flatnonzero(~passes))
    refiner = Refiner(problem, points.y)
    for point in np.flatnonzero(unconfirmed).tolist():
        member = points.owner[point]
        if point < first_failure[member]:
            refined[member] += 1
            if not _is_confirmed_when_refined(refiner, points, gaps, point):
                passes[point], first_failure[member] = False, point
    return passes, refined


def _is_confirmed_when_refined(refiner: "Refiner", points: Points, gaps: Gaps, point: int) -> bool:
    """Say whether some refined form of this point's y proves all the ends that it must."""
    problem, member = refiner.problem, points.owner[point]
    y, ends, leeways = (
        points.y.between(point, point + 1),
        gaps.ends[:, point],
        gaps.leeways[:, point],
    )
    bounds = problem.bounds_at(np.full(y.nnz, member), y.indices, y.data)
    weights = problem.own(problem.setup.row_weights, member)[y.indices]
    # If pivots were merged, the two ends may use more columns than y can be exact in.
    supports = [points.x.between(first, point + 1) for first in ends[::-1]]
    objectives, deltas = gaps.objectives[ends], gaps.deltas[ends]
    for z, violation in refiner.attempts(y, member, supports):
        rounded = DualValue.of_vector(z.high, bounds, weights)
        # Twice the largest gap also covers the low part of z.
        rough = 2 * rounded.largest_gap(np, objectives, deltas, y.nnz)
        if confirms(rough, violation, objectives, leeways).all():
            return True
        exact = np.abs(accurate_gap(np, z, bounds, weights, objectives, deltas))
        if confirms(exact, violation, objectives, leeways).all():
            return True
    return False


class Refiner:
    """Refines the rows of `y` one at a time. Neighbouring rows can share sparse factors."""

    def __init__(self, problem: Problem, y: Vectors) -> None:
        self.problem, self.y = problem, y

    def attempts(
        self, y: Vectors, member: int, supports: list[Vectors]
    ) -> Iterator[tuple[Doubled, float]]:
        """Yield refined forms of one y of this member with their violations, the cheapest first.

        Each is made exact in the columns that the rows of one of the `supports` use.
        """
        costs = self.problem.costs_of(member)
        if isinstance(self.problem.matrix, Sparse) and y.nnz >= LARGE_BASIS:
            lines = SparseLines(self._factors, y)
            yield from (self._refined(lines, costs, x) for x in supports)
        dense = DenseLines(self.problem, y, member)
        yield from (self._refined(dense, costs, x) for x in supports)

    @cached_property
    def _factors(self) -> SparseFactors:
        """The sparse factors that all the points of a sparse A share."""
        return SparseFactors(self.problem, cast(Sparse, self.problem.matrix), self.y)

    def _refined(
        self, lines: DenseLines | SparseLines, costs: Costs, x: Vectors
    ) -> tuple[Doubled, float]:
        """Return y made exact in the columns that x uses, and the share by which it oversteps.

        A column that the refinement pushes over its bound is then held to that bound too.
        """
        y, magnitudes = lines.y.data, abs(lines.array).T
        lower, upper = costs.dual_lower, costs.dual_upper
        sizes, product = magnitudes @ np.abs(y), y @ lines.array
        allowed = tolerances.free_residual(np, len(y), self.problem.setup.rounding)
        scale = violation_units(np, sizes, Box.of_costs(costs), allowed)
        outward = np.zeros(len(sizes))  # the bound that each column is held to, if any
        outward[x.indices] = -np.sign(x.data)
        z, solve = Doubled(y, 0 * y), None
        for refinements_left in reversed(range(REFINEMENTS + 1)):
            # Only where rounding could hide a violation is the accurate product worth its cost.
            reach = magnitudes @ np.abs(z.high - y + z.low) + tolerances.HIDDEN * sizes
            is_near = (product + reach >= upper) | (product - reach <= lower) | (outward != 0)
            near = np.flatnonzero(is_near)
            accurate = lines.accurate_product(z, near)
            above, below = accurate - upper[near], lower[near] - accurate
            excess = np.maximum(above, below) / scale[near]
            violation = excess.max(initial=0)
            is_done = solve is not None and violation <= SMALL_VIOLATION
            if is_done or not (refinements_left and np.isfinite(violation) and len(y)):
                break
            is_new = (excess > SMALL_VIOLATION) & (outward[near] == 0)
            outward[near[is_new]] = np.where(above > below, 1, -1)[is_new]
            held = outward[near] != 0
            if solve is None or is_new.any():
                solve = lines.solver(near[held], np.maximum(sizes, scale)[near[held]])
            if solve is None:
                break
            trial = two_sum(z.high, z.low + solve(np.where(outward[near] > 0, -above, below)[held]))
            if not (trial.high * y > 0).all():
                break
            z = trial
        return z, violation
