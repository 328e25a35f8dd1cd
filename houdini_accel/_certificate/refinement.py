"""Refines a y that is too large for float64 to show it feasible, in twice the precision.

Any y gives a bound on the optimum, so this trusts nothing either: what it finds is checked.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, cached_property, partial
from typing import cast

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, vstack

from .._matrices import Sparse
from .._model import Costs, Problem, tolerances
from .._model.compensated import Doubled, accurate_sums, doubled_product, two_sum
from .feasibility import violation_units
from .query import Box

REFINEMENTS = 4
LARGE_BASIS = 64  # from which a sparse matrix is worth its own form
MOST_EXCHANGES = 48  # equations that may differ from those that were factorised

#: From what some columns of A'y miss their bounds by, to the change of y that mends it.
Solve = Callable[[np.ndarray], np.ndarray]


class DenseLines:
    """The rows of A on which one y lives."""

    def __init__(self, problem: Problem, y: csr_array, member: int) -> None:
        backend, self.y = problem.matrix.backend, y
        rows = backend.from_host(problem.in_stack(y, np.array([member])).indices.astype(np.int64))
        self.array = backend.to_host(problem.matrix.rows(rows))

    def accurate_product(self, z: Doubled, columns: np.ndarray) -> np.ndarray:
        lines = self.array[:, columns]
        if 4 * np.count_nonzero(lines) > lines.size:
            return doubled_product(np, z, lines)
        return _sparse_product(z, csr_array(lines))

    def solver(self, columns: np.ndarray, units: np.ndarray) -> Solve | None:
        """Least squares, or the much quicker elimination where the system is square and regular."""
        from scipy.linalg import lapack, lu_solve

        y = self.y.data
        equations = (y[:, None] * self.array[:, columns] / units).T
        if len(columns) == len(y):
            *factors, is_singular = lapack.dgetrf(equations)
            if not is_singular:
                return lambda miss: y * lu_solve(factors, miss / units, check_finite=False)
        return lambda miss: y * _least_squares(equations, miss / units)


class SparseLines:
    """The same for a sparse A, with factors that serve many neighbouring points."""

    def __init__(self, factors: "SparseFactors", y: csr_array) -> None:
        self.factors, self.y, self.array = factors, y, factors.matrix.by_rows[y.indices]

    def accurate_product(self, z: Doubled, columns: np.ndarray) -> np.ndarray:
        return _sparse_product(z, self.array)[columns]

    def solver(self, columns: np.ndarray, units: np.ndarray) -> Solve | None:
        return self.factors.solver(self.y.indices, columns)


class SparseFactors:
    """Solves with one basis after another, from the factors of an earlier one.

    The unknowns are all rows that any y uses. An equation holds one column of A'y, or keeps a row
    at zero, and neighbouring bases share all but a few. Where an equation is dropped its right-hand
    side is free, and least squares chooses those so that the new equations hold.
    """

    def __init__(self, problem: Problem, matrix: Sparse, y: csr_array) -> None:
        self.matrix, self.rows = matrix, np.flatnonzero(np.bincount(y.indices))
        self.row_scale, self.column_scale = problem.row_scale[self.rows], problem.column_scale
        left, right = diags_array(1 / self.column_scale), diags_array(1 / self.row_scale)
        columns = left @ matrix.by_columns[:, self.rows] @ right
        self.equations = vstack([columns, eye_array(len(self.rows))], format="csr")
        self.is_factorised = np.zeros(self.equations.shape[0], bool)

    def solver(self, rows: np.ndarray, columns: np.ndarray) -> Solve | None:
        """None if no regular basis is near."""
        places = np.searchsorted(self.rows, rows)
        is_wanted = np.zeros(len(self.is_factorised), bool)
        is_wanted[columns], is_wanted[len(self.column_scale) :] = True, True
        is_wanted[len(self.column_scale) + places] = False
        is_far = np.count_nonzero(is_wanted != self.is_factorised) > 2 * MOST_EXCHANGES
        if (is_far or not self.is_factorised.any()) and len(rows) == len(columns):
            self._factorise(is_wanted)
        added = np.flatnonzero(is_wanted & ~self.is_factorised)
        dropped = np.flatnonzero(~is_wanted[self.is_factorised])
        if not self.is_factorised.any() or len(added) + len(dropped) > 4 * MOST_EXCHANGES:
            return None
        inverse_columns = [*map(self._inverse_column, dropped.tolist())]
        freedoms = np.array(inverse_columns).reshape(-1, len(self.rows)).T
        new = self.equations[added]

        def solve(miss: np.ndarray) -> np.ndarray:
            target = np.zeros(len(is_wanted))
            target[columns] = miss / self.column_scale[columns]
            change = self._solve(target[self.is_factorised])
            if len(added) and len(dropped):
                change += freedoms @ _least_squares(new @ freedoms, target[added] - new @ change)
            return (change / self.row_scale)[places]

        return solve

    def _factorise(self, is_wanted: np.ndarray) -> None:
        from scipy.sparse.linalg import splu

        with suppress(RuntimeError):  # it is singular
            self._solve = solve = splu(self.equations[is_wanted].tocsc()).solve
            self._inverse_column = cache(lambda place: solve(np.eye(1, len(self.rows), place)[0]))
            self.is_factorised = is_wanted


def _least_squares(matrix: np.ndarray, target: np.ndarray) -> np.ndarray:
    from scipy.linalg import lstsq

    options = {"cond": tolerances.ROUNDOFF, "check_finite": False, "lapack_driver": "gelsy"}
    return lstsq(matrix, target, **options)[0]


def _sparse_product(z: Doubled, lines: csr_array) -> np.ndarray:
    columns, counts = lines.indices.astype(np.intp), np.diff(lines.indptr)
    total = partial(np.bincount, columns, minlength=lines.shape[1])
    weights = np.repeat(z.high, counts)
    high = accurate_sums(np, weights, lines.data, total, lambda sums: sums[columns])
    return high + total(np.repeat(z.low, counts) * lines.data)


class Refiner:
    """For the rows of `y`, which are best asked for in order."""

    def __init__(self, problem: Problem, y: csr_array) -> None:
        self.problem, self.y = problem, y

    def attempts(
        self, y: csr_array, member: int, supports: list[csr_array]
    ) -> Iterator[tuple[Doubled, float]]:
        """Refined forms of one y of this member, and their violations, the cheapest first.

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
        return SparseFactors(self.problem, cast(Sparse, self.problem.matrix), self.y)

    def _refined(
        self, lines: DenseLines | SparseLines, costs: Costs, x: csr_array
    ) -> tuple[Doubled, float]:
        y, magnitudes = lines.y.data, abs(lines.array).T
        lower, upper = costs.dual_lower, costs.dual_upper
        sizes, product = magnitudes @ np.abs(y), y @ lines.array
        leak = tolerances.free_leak(np, len(y), self.problem.rounding)
        scale = violation_units(np, sizes, Box(*costs[:3]), leak)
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
            is_done = solve is not None and violation <= tolerances.OBJECTIVE / 100
            if is_done or not (refinements_left and np.isfinite(violation) and len(y)):
                break
            is_new = (excess > tolerances.OBJECTIVE / 100) & (outward[near] == 0)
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
