"""Solves for the change of y that makes it exact in some columns of A, densely or sparsely."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, vstack

from .._matrices import Sparse
from .._model import Problem, Vectors, tolerances
from .._model.compensated import Doubled, doubled_product, sparse_product

#: With this share of nonzeros, a dense accurate product is quicker than gathering them.
DENSE_SHARE = 1 / 4
#: After this many pivots, new factors are cheaper than correcting the old ones for each point.
MOST_EXCHANGES = 48
#: A basis that cannot be factorised may use old factors with twice as many changed equations.
MOST_CHANGED = 4 * MOST_EXCHANGES

#: From what some columns of A'y miss their bounds by, to the change of y that mends it.
Solve = Callable[[np.ndarray], np.ndarray]


class DenseLines:
    """The rows of A on which one y is nonzero, as a dense array on the host."""

    def __init__(self, problem: Problem, y: Vectors, member: int) -> None:
        backend, self.y = problem.matrix.backend, y
        rows = backend.from_host(problem.in_stack(y, np.array([member])).indices.astype(np.int64))
        self.array = backend.to_host(problem.matrix.rows(rows))

    def accurate_product(self, z: Doubled, columns: np.ndarray) -> np.ndarray:
        """Return A'z in these columns, as if it had been worked in twice the precision."""
        lines = self.array[:, columns]
        if np.count_nonzero(lines) > DENSE_SHARE * lines.size:
            return doubled_product(np, z, lines)
        return sparse_product(z, csr_array(lines))

    def solver(self, columns: np.ndarray, units: np.ndarray) -> Solve | None:
        """Return a function that solves for the change of y in these columns' equations.

        It uses least squares, or the much quicker elimination where the system is square and
        regular.
        """
        from scipy.linalg import lapack, lu_solve

        y = self.y.data
        equations = (y[:, None] * self.array[:, columns] / units).T
        if len(columns) == len(y):
            *factors, is_singular = lapack.dgetrf(equations)
            if not is_singular:
                return lambda miss: y * lu_solve(factors, miss / units, check_finite=False)
        return lambda miss: y * _least_squares(equations, miss / units)


class SparseLines:
    """The rows of a sparse A on which one y is nonzero, with the methods of `DenseLines`."""

    def __init__(self, factors: "SparseFactors", y: Vectors) -> None:
        self.factors, self.y, self.array = factors, y, factors.matrix.by_rows[y.indices]

    def accurate_product(self, z: Doubled, columns: np.ndarray) -> np.ndarray:
        """Return A'z in these columns, as if it had been worked in twice the precision."""
        return sparse_product(z, self.array)[columns]

    def solver(self, columns: np.ndarray, units: np.ndarray) -> Solve | None:
        """Return a function that solves for the change of y, or None if the factors cannot."""
        return self.factors.solver(self.y.indices, columns)


class SparseFactors:
    """Solves with one basis after another, from the factors of an earlier one.

    The unknowns are all rows that any y uses. An equation holds one column of A'y, or keeps a row
    at zero, and neighbouring bases share all but a few. Where an equation is dropped its right-hand
    side is free, and least squares chooses those so that the new equations hold.
    """

    def __init__(self, problem: Problem, matrix: Sparse, y: Vectors) -> None:
        self.matrix, self.rows = matrix, np.flatnonzero(np.bincount(y.indices))
        self.row_scale = problem.setup.row_scale[0, self.rows]
        self.column_scale = problem.setup.column_scale[0]
        left, right = diags_array(1 / self.column_scale), diags_array(1 / self.row_scale)
        columns = left @ matrix.by_columns[:, self.rows] @ right
        self.equations = vstack([columns, eye_array(len(self.rows))], format="csr")
        self.is_factorised = np.zeros(self.equations.shape[0], bool)

    def solver(self, rows: np.ndarray, columns: np.ndarray) -> Solve | None:
        """Return a function that solves on this basis, or None if no regular basis is near it."""
        places = np.searchsorted(self.rows, rows)
        is_wanted = np.zeros(len(self.is_factorised), bool)
        is_wanted[columns], is_wanted[len(self.column_scale) :] = True, True
        is_wanted[len(self.column_scale) + places] = False
        is_far = (
            np.count_nonzero(is_wanted != self.is_factorised) > 2 * MOST_EXCHANGES
        )  # each changes two
        if (is_far or not self.is_factorised.any()) and len(rows) == len(columns):
            self._factorise(is_wanted)
        added = np.flatnonzero(is_wanted & ~self.is_factorised)
        dropped = np.flatnonzero(~is_wanted[self.is_factorised])
        if not self.is_factorised.any() or len(added) + len(dropped) > MOST_CHANGED:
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
        """Factorise these equations, or keep the old factors if they are singular."""
        from scipy.sparse.linalg import splu

        with suppress(RuntimeError):  # it is singular
            self._solve = solve = splu(self.equations[is_wanted].tocsc()).solve
            self._inverse_column = cache(lambda place: solve(np.eye(1, len(self.rows), place)[0]))
            self.is_factorised = is_wanted


def _least_squares(matrix: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Return the least-squares solution, with only rounding taken for a loss of rank."""
    from scipy.linalg import lstsq

    options = {"cond": tolerances.ROUNDOFF, "check_finite": False, "lapack_driver": "gelsy"}
    return lstsq(matrix, target, **options)[0]
