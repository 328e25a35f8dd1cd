"""Makes a rough x and y exact: by a start from the nearest basis, or by polishing both."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.sparse.linalg import LinearOperator, lsqr

from .._matrices import Dense, Matrix
from .._matrices.base import HELD_NUMBERS, LEAST_ROWS
from .._model import Costs, Problem, tolerances
from .equilibrated import Equilibrated

#: Polishing changes the supports so many times at most. A guess that needs more is no good.
POLISHES = 6
#: LSQR gains a digit in three iterations on a block that is fit for this, and gets this many.
LSQR_ITERATIONS = 200
#: Equations hold, and an entry is zero, at this share of the largest. That is LSQR's rounding.
RESOLVED = 1e-13
#: A column that x lacks shows as at least this share of the largest correlation with the residual.
MISSING_SHARE = 0.5


class Pair(NamedTuple):
    """One member's x and y, as dense vectors on the host."""

    x: np.ndarray
    y: np.ndarray


def in_even_units(problem: Problem, scaling: Equilibrated, delta: float, threads: int) -> Problem:
    """Return the problem whose bounds at zero are those at this delta, and widen by rows' sizes.

    A start widens all rows by the worst violation, which must not be that of the largest row.
    """
    setup, weights = problem.setup, 1 / scaling.row_factors[None]
    (lower, upper), width = problem.bounds(slice(None)), delta * setup.row_weights
    row_scale, column_scale = problem.matrix.scales(weights, threads)
    costs = Costs.of(-setup.costs.dual_lower, setup.costs.dual_upper, column_scale)
    scales = {"row_weights": weights, "row_scale": row_scale, "column_scale": column_scale}
    evened = replace(setup, costs=costs, **scales)
    return Problem(evened, lower - width, upper + width, problem.matrix_index)


def largest_entries(matrix: Matrix, scaling: Equilibrated, pair: Pair) -> Pair:
    """Keep as many entries of x as of y, the largest of each. A is usually regular on those."""
    count = min(np.count_nonzero(pair.x), np.count_nonzero(pair.y))
    sizes = np.abs(pair.x / scaling.column_factors), np.abs(pair.y / scaling.row_factors)
    columns, rows = (np.argsort(-one, kind="stable")[:count] for one in sizes)
    return Pair(_only(pair.x, columns), _only(pair.y, rows))


def independent_entries(matrix: Matrix, scaling: Equilibrated, pair: Pair) -> Pair:
    """Keep as many entries of x as of y, on which A is regular even if its lines repeat."""
    rows, columns = np.flatnonzero(pair.y), np.flatnonzero(pair.x)
    block = _block(matrix, rows, columns)
    if len(rows) > len(columns):
        block *= np.abs(pair.y[rows, None]) * scaling.column_factors[columns]
        return pair._replace(y=_only(pair.y, rows[_pivot_rows(block)]))
    block *= scaling.row_factors[rows, None] * np.abs(pair.x[columns])
    return pair._replace(x=_only(pair.x, columns[_pivot_rows(block.T)]))


def _block(matrix: Matrix, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return these rows and columns of A on the host, and hold few whole rows at a time."""
    backend, height = matrix.backend, max(LEAST_ROWS, HELD_NUMBERS // matrix.shape[1])
    chosen = backend.from_host(columns)
    parts = (backend.from_host(rows[top : top + height]) for top in range(0, len(rows), height))
    strips = [backend.xp.take(matrix.rows(part), chosen, axis=1) for part in parts]
    return backend.to_host(backend.xp.concat(strips)).copy()


def _pivot_rows(tall: np.ndarray) -> np.ndarray:
    """Return one row for each column: those that Gaussian elimination takes as its pivots."""
    narrow = np.asfortranarray(tall / np.abs(tall).max(), dtype=np.float32)
    order = np.arange(len(tall))
    for place, other in enumerate(lapack.sgetrf(narrow, overwrite_a=True)[1].tolist()):
        order[place], order[other] = order[other], order[place]
    return order[: tall.shape[1]]


def _only(vector: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Return the vector with zeros at all but these positions."""
    return np.bincount(kept, vector[kept], len(vector))


def polished(problem: Problem, scaling: Equilibrated, delta: float, pair: Pair) -> Pair:
    """Return the nearest pair that is exact on its supports, for a batch of one, by products alone.

    In exact recovery y has far more nonzeros than x. There is then no basis, and none is needed.
    """
    (lower, upper), setup = problem.bounds(slice(1)), problem.setup
    row_factors, column_factors = scaling.row_factors, scaling.column_factors
    forward = _product(problem.matrix.T, column_factors, row_factors)
    adjoint = _product(problem.matrix, row_factors, column_factors)
    x, y, width = pair.x / column_factors, pair.y / row_factors, delta * setup.row_weights[0]
    is_tight = (y != 0) | (lower[0] == upper[0]) & (width == 0)
    sides = np.where(y > 0, upper[0] + width, lower[0] - width) * row_factors
    sides, in_support = np.where(is_tight, sides, 0.0), x != 0

    # A guess may lack the smallest entries of x, which then show in the residual.
    for _ in range(POLISHES):
        x = x + _least_squares(forward, adjoint, is_tight, in_support, sides - forward(x))
        residual = is_tight * (sides - forward(x))
        if np.abs(residual).max() <= RESOLVED * np.abs(sides).max():
            break
        correlations = np.abs(adjoint(residual))
        in_support |= correlations >= MISSING_SHARE * correlations.max()
    x[np.abs(x) <= RESOLVED * np.abs(x).max()] = 0

    # A column that the change of y pushes over its cost is then held to that cost too.
    costs = problem.costs_of(0)
    least, most = column_factors * costs.dual_lower, column_factors * costs.dual_upper
    outward, product = -np.sign(x), adjoint(y)
    tie = tolerances.TIE * column_factors * costs.cost_scale
    for _ in range(POLISHES):
        misses = np.where(outward != 0, np.where(outward > 0, most, least) - product, 0.0)
        y = y + _least_squares(adjoint, forward, outward != 0, is_tight, misses)
        product = adjoint(y)
        beyond = np.where(outward == 0, 1 * (product > most + tie) - (product < least - tie), 0)
        if not beyond.any():
            break
        outward += beyond
    return Pair(x * column_factors, y * row_factors)


Product = Callable[[np.ndarray], np.ndarray]


def _product(matrix: Matrix, before: np.ndarray, after: np.ndarray) -> Product:
    """Return the function that combines the rows of A, in float64 and between these factors."""
    backend = matrix.backend

    def product(weights: np.ndarray) -> np.ndarray:
        return after * backend.to_host(matrix.combine(backend.from_host(before * weights[None])))[0]

    return product


def _least_squares(
    forward: Product, adjoint: Product, holds: np.ndarray, moves: np.ndarray, misses: np.ndarray
) -> np.ndarray:
    """Return the least change, where it `moves`, that best mends the equations that it `holds`."""
    block = LinearOperator(
        (len(holds), len(moves)),
        matvec=lambda change: holds * forward(moves * change),
        rmatvec=lambda miss: moves * adjoint(holds * miss),
        dtype=np.float64,
    )
    accuracy = {"atol": RESOLVED, "btol": RESOLVED, "iter_lim": LSQR_ITERATIONS}
    return lsqr(block, holds * misses, **accuracy)[0]


def formed(matrix: Matrix) -> Dense:
    """Return an operator in full."""
    return Dense(matrix.backend, matrix.rows(np.arange(matrix.shape[0])))
