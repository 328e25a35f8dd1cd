"""How far the products of many sparse vectors with A stray from their bounds.

Each position is judged on its own terms. Those cost a second product, so a vector is first tried on
a lower bound of them: delta for a row, and its cost for a column.
"""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from .._backends import HOST, Array
from .._matrices import Matrix
from .._model import Problem, tolerances
from .._model.outcome import Points, row_sums
from .products import PRODUCT_BYTES, judged, poison, worst_excesses
from .query import Box, Query

FREE_SHARE = 8  # columns for each that costs nothing, from which those are judged apart
FREE_PAIRS = 1 << 13  # of a vector and such a column, that are judged at once


def both_errors(
    problem: Problem, points: Points, limits: np.ndarray, threads: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """`primal_errors` and `dual_errors`, whose products share what they can.

    `threads` are for the compiled audit, and with None only array operations are used.
    """
    queries = [_row_query(problem, points), *_column_queries(problem, points)]
    rows, *columns = worst_excesses(queries, threads)
    return primal_errors(problem, points, limits, rows), dual_errors(problem, points, *columns)


def _row_query(problem: Problem, points: Points) -> Query:
    """Where the matrices of a stack weigh a row differently, the least weight is the safe unit."""
    box = Box(problem.lower, problem.upper, _least(problem.row_weights))
    x = problem.in_stack(points.x, points.owner)
    return Query(problem.matrix.T, x, points.owner, box, points.delta)


def _column_queries(problem: Problem, points: Points) -> list[Query]:
    """One for the columns that cost something, in units of their least cost, if they are most."""
    lower, upper, is_free = (
        -problem.positive_cost,
        problem.negative_cost,
        problem.positive_cost == 0,
    )
    if free := np.count_nonzero(is_free):
        if FREE_SHARE * free > is_free.size or problem.matrix.backend is not HOST:
            return []
        lower, upper = np.where(is_free, -np.inf, lower), np.where(is_free, np.inf, upper)
    box, y = (
        Box(lower, upper, _least(problem.costs.cost_scale)),
        problem.in_stack(points.y, points.owner),
    )
    return [Query(problem.matrix, y, None if problem.shares_costs else points.owner, box, 0.0)]


def _least(table: np.ndarray) -> np.ndarray:
    """Return the least entry in each column of a table, which may be a single row."""
    return table if table.ndim == 1 else table.min(axis=0)


def primal_errors(
    problem: Problem, points: Points, limits: np.ndarray, excess: np.ndarray | None = None
) -> np.ndarray:
    """(count, 2): the worst relative violation of a row, with and without the floor.

    One that is within its limit may be an upper bound. `excess` answers the rows' query.
    """
    query = _row_query(problem, points)

    def given(chosen: np.ndarray) -> tuple[Any, ...]:
        box, owner = query.box_of(chosen), points.owner[chosen]
        width = points.delta[chosen, None] * problem.own(problem.row_weights, owner)
        return box.lower, box.upper, width, problem.own(problem.column_scale, owner)

    excess = (worst_excesses([query], None)[0] if excess is None else excess) - points.delta
    errors = np.repeat(np.where(excess <= 0, 0, excess / points.delta)[:, None], 2, axis=1)
    if len(doubtful := np.flatnonzero(~(errors[:, 0] <= limits))):
        errors[doubtful] = judged(_judge_rows, query.matrix, query.vectors, doubtful, given)
    return errors


def dual_errors(problem: Problem, points: Points, excess: np.ndarray | None = None) -> np.ndarray:
    """(count, 2): the worst violation of a column relative to its terms, and to its cost.

    The second includes what rounding may hide, so it bounds how far y is from being feasible.
    """

    y, unit = points.y, problem.cost_units(points.owner)
    count = np.diff(y.indptr)[:, None] * 1.0
    errors, passes = np.zeros((len(count), 2)), count[:, 0] == 0
    if excess is not None:
        excess = np.maximum(excess, 0)
        length = problem.lengths(y, points.owner, problem.row_scale)
        hidden = tolerances.sum_rounding(count[:, 0]) * length / unit
        errors = np.column_stack([excess, excess + hidden])
        passes = (excess <= tolerances.CERTIFICATE) & (hidden <= tolerances.OBJECTIVE / 4)
        if not problem.positive_cost.all():
            errors = np.maximum(errors, _free_errors(problem, points))

    def given(chosen: np.ndarray) -> tuple[Any, ...]:
        size = count[chosen]
        leak = tolerances.free_leak(np, size, problem.rounding)
        box = problem.costs_of(points.owner[chosen])[:3]
        return *box, tolerances.sum_rounding(size), leak

    if len(doubtful := np.flatnonzero(~passes)):
        lines = problem.in_stack(y, points.owner)
        errors[doubtful] = judged(_judge_columns, problem.matrix, lines, doubtful, given)
    return errors


def _free_errors(problem: Problem, points: Points) -> np.ndarray:
    """As `dual_errors`, in the few columns that cost nothing, on the host."""
    y, (m, n) = points.y, problem.matrix.shape
    errors, free = np.zeros((y.shape[0], 2)), csr_array(problem.positive_cost.reshape(-1, n) == 0)
    owner = 0 * points.owner if problem.shares_costs else points.owner
    vectors, columns = free.T.tocsr()[:, owner].nonzero()[::-1]
    in_stack = columns + n * problem.matrix_index[points.owner[vectors]]
    order = np.argsort(in_stack, kind="stable")
    vectors, columns = vectors[order], columns[order]
    distinct, places = np.unique(in_stack[order], return_inverse=True)
    height = max(1, PRODUCT_BYTES // (8 * m))
    for top in range(0, len(distinct), height):
        lines = problem.matrix.T.rows(distinct[top : top + height])
        begin, end = np.searchsorted(places, [top, top + height])
        for first in range(begin, end, FREE_PAIRS):
            pairs = slice(first, min(first + FREE_PAIRS, end))
            own = y[vectors[pairs]]
            count = np.diff(own.indptr)
            terms = own.data * lines[np.repeat(places[pairs] - top, count), own.indices]
            product, sizes = (row_sums(own, part)[:, None] for part in (terms, np.abs(terms)))
            cells = problem.cost_rows[points.owner[vectors[pairs]]], columns[pairs], None
            box = Box(*(side.reshape(-1, n)[cells] for side in problem.costs[:3]))
            leak = tolerances.free_leak(np, count[:, None], problem.rounding)
            rounding = tolerances.sum_rounding(count[:, None])
            found = column_errors(np, product, sizes, box, rounding, leak)
            np.maximum.at(errors, vectors[pairs], found)
    return errors


def row_errors(
    xp: Any, product: Array, sizes: Array, noise: Array, lower: Array, upper: Array, width: Array
) -> Array:
    """From A x, |A||x| and |A| times the noise of x, to the two errors of `primal_errors`."""
    above, below = product - upper, lower - product
    bound, excess = xp.where(above > below, upper, lower), xp.maximum(above, below) - width
    terms = sizes + xp.abs(bound) + width
    floored = excess - xp.where(bound == 0, noise, 0.0)
    errors = [xp.max(xp.where(part > 0, part / terms, 0.0), axis=-1) for part in (floored, excess)]
    return xp.stack(errors, axis=-1) + poison(xp, product)


def row_limit(xp: Any, size: Array, is_fresh: Any) -> Array:
    """A point that is fresh from a fast engine must hold to rounding, or get a second look."""
    return xp.where(is_fresh, tolerances.row_rounding(xp, size), tolerances.CERTIFICATE)


def rows_hold(xp: Any, primal: Array, unfloored: Array, size: Array, is_fresh: Any) -> Array:
    is_strict = is_fresh & (size <= tolerances.SMALL_BASIS)
    return xp.where(is_strict, unfloored, primal) <= row_limit(xp, size, is_fresh)


def column_errors(
    xp: Any, product: Array, sizes: Array, box: Box, rounding: Array, leak: Array
) -> Array:
    """From A'y and |A|'|y|, to the two errors of `dual_errors`."""
    excess = xp.maximum(product - box.upper, box.lower - product)
    unit = violation_units(xp, sizes, box, leak)
    errors = excess / xp.maximum(sizes, box.unit), (excess + rounding * sizes) / unit
    worst = xp.stack([xp.max(error, axis=-1) for error in errors], axis=-1)
    return xp.maximum(worst, 0.0) + poison(xp, product)


def violation_units(xp: Any, sizes: Array, box: Box, leak: Array) -> Array:
    """A column's cost. One that costs nothing may leak only rounding, of its own terms."""
    is_free = ((box.lower == 0) | (box.upper == 0)) & (sizes > 0)
    return xp.where(is_free, 2 * leak / tolerances.OBJECTIVE * sizes, box.unit)


def _judge_rows(matrix: Matrix, x: Array, index: Array, *given: Array) -> Array:
    backend, xp, (lower, upper, width, scale) = matrix.backend, matrix.backend.xp, given
    noise = tolerances.floor_of(xp, x, backend.lookup(scale, index % matrix.shape[0]))
    twice = index if index.ndim == 1 else xp.concat([index, index])
    sizes = matrix.magnitudes(xp.concat([xp.abs(x), noise]), twice)
    halves = sizes[: x.shape[0], :], sizes[x.shape[0] :, :]
    return row_errors(xp, matrix.combine(x, index), *halves, lower, upper, width)


def _judge_columns(matrix: Matrix, y: Array, index: Array, *given: Array) -> Array:
    xp = matrix.backend.xp
    sizes = matrix.magnitudes(xp.abs(y), index)
    return column_errors(xp, matrix.combine(y, index), sizes, Box(*given[:3]), given[3], given[4])
