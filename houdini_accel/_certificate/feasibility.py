"""Measures how far each x violates its rows, and how far each y violates its columns.

Each row or column is judged on its own terms. Those cost a second product, so a vector is first
tried on a lower bound of them: delta for a row, and its cost for a column. Nearly all pass that.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .._backends import HOST, Array
from .._matrices import Matrix, Operator
from .._model import Problem, tolerances
from .._model.outcome import Points
from .batches import PRODUCT_BYTES, measure_vectors, nan_unless_finite
from .products import worst_excesses
from .query import Box, Query

#: Columns that cost nothing are judged apart if there are this many columns for each of them. With
#: more of them, gathering their entries is slower than judging all columns on their terms.
FREE_SHARE = 8
#: The pairs of a vector and such a column that are judged at once, whose terms take a few MB.
FREE_PAIRS = 1 << 13
#: Rounding may take up this share of the objective's room before the terms have to be worked out.
#: The rest is left to the gap.
ROUNDING_SHARE = 1 / 4


class RowErrors(NamedTuple):
    """The worst violation of a row by each x, relative to that row's terms."""

    lenient: Array  # a row whose bound is zero is allowed the rounding of x
    strict: Array  # no row is

    @classmethod
    def of(cls, table: Array) -> "RowErrors":
        """Name the two columns that `row_errors` returns."""
        return cls(lenient=table[..., 0], strict=table[..., 1])


class ColumnErrors(NamedTuple):
    """The worst violation of a column by each y."""

    of_terms: Array  # relative to that column's terms
    of_cost: Array  # relative to its cost, with what rounding may hide: y must shrink by this share

    @classmethod
    def of(cls, table: Array) -> "ColumnErrors":
        """Name the two columns that `column_errors` returns."""
        return cls(of_terms=table[..., 0], of_cost=table[..., 1])


def feasibility_errors(
    problem: Problem, points: Points, limits: np.ndarray, threads: int | None
) -> tuple[RowErrors, ColumnErrors]:
    """Return `primal_errors` and `dual_errors`, whose products share what they can.

    `threads` are for the compiled audit, and with None only array operations are used.
    """
    query = row_query(problem, points)
    excess, *of_columns = worst_excesses([query, *_column_queries(problem, points)], threads)
    rows = primal_errors(problem, points, limits, query, excess)
    return rows, dual_errors(problem, points, *of_columns)


def row_query(problem: Problem, points: Points) -> Query:
    """Return the query of how far each A x lies beyond its bounds, in units of the row weights.

    Where the matrices of a stack weigh a row differently, the least weight is the safe unit.
    """
    return Query(
        matrix=problem.matrix.T,
        vectors=problem.in_stack(points.x, points.owner),
        owner=points.owner,
        box=Box(lower=problem.lower, upper=problem.upper, unit=problem.setup.least_units[0]),
        negligible=points.delta,
    )


def _column_queries(problem: Problem, points: Points) -> list[Query]:
    """Return the query of how far each A'y oversteps the costs, or none if many costs are zero."""
    setup = problem.setup
    lower, upper, is_free = setup.costs.dual_lower, setup.costs.dual_upper, setup.is_free
    if free := np.count_nonzero(is_free):
        if FREE_SHARE * free > is_free.size or problem.matrix.backend is not HOST:
            return []
        lower, upper = np.where(is_free, -np.inf, lower), np.where(is_free, np.inf, upper)
    query = Query(
        matrix=problem.matrix,
        vectors=problem.in_stack(points.y, points.owner),
        owner=problem.cost_row[points.owner],
        box=Box(lower=lower, upper=upper, unit=setup.least_units[1]),
        negligible=0.0,
    )
    return [query]


def primal_errors(
    problem: Problem, points: Points, limits: np.ndarray, query: Query, excess: np.ndarray
) -> RowErrors:
    """Return how far each x violates its rows. An error within its limit may be an upper bound.

    `query` is the `row_query` of these points, and `excess` is its answer.
    """

    def arguments(chosen: np.ndarray) -> tuple[Any, ...]:
        box, owner = query.box_of(chosen), points.owner[chosen]
        width = points.delta[chosen, None] * problem.own(problem.setup.row_weights, owner)
        return box.lower, box.upper, width, problem.own(problem.setup.column_scale, owner)

    excess = excess - points.delta
    errors = np.repeat(np.where(excess <= 0, 0, excess / points.delta)[:, None], 2, axis=1)
    # The terms of an operator's rows cost a product for each nonzero of x, and a bound only two.
    is_operator = isinstance(getattr(problem.matrix, "top", problem.matrix), Operator)
    for measure in [_rows_on_least_terms] * is_operator + [_rows_on_their_terms]:
        if len(unproved := np.flatnonzero(~(errors[:, 0] <= limits))):
            errors[unproved] = measure_vectors(
                measure, query.matrix, query.vectors, unproved, arguments, may_fetch=True
            )
    return RowErrors.of(errors)


def dual_errors(problem: Problem, points: Points, excess: np.ndarray | None = None) -> ColumnErrors:
    """Return how far each y violates its columns.

    `excess` is the answer to the columns' query. Without it, all are judged on their terms.
    """
    y, unit = points.y, problem.cost_units(points.owner)
    count = y.counts[:, None] * 1.0
    errors, passes = np.zeros((len(count), 2)), count[:, 0] == 0
    if excess is not None:
        excess = np.maximum(excess, 0)
        length = problem.lengths(y, points.owner, problem.setup.row_scale)
        hidden = tolerances.sum_rounding(count[:, 0]) * length / unit
        errors = np.column_stack([excess, excess + hidden])
        passes = excess <= tolerances.CERTIFICATE
        passes &= hidden <= ROUNDING_SHARE * tolerances.OBJECTIVE
        if problem.setup.has_free_columns:
            errors = np.maximum(errors, _free_errors(problem, points))

    def arguments(chosen: np.ndarray) -> tuple[Any, ...]:
        box, size = Box.of_costs(problem.costs_of(points.owner[chosen])), count[chosen]
        allowed = tolerances.free_residual(np, size, problem.setup.rounding)
        return box.lower, box.upper, box.unit, tolerances.sum_rounding(size), allowed

    if len(unproved := np.flatnonzero(~passes)):
        lines = problem.in_stack(y, points.owner)
        errors[unproved] = measure_vectors(
            _columns_on_their_terms, problem.matrix, lines, unproved, arguments, may_fetch=True
        )
    return ColumnErrors.of(errors)


def _free_errors(problem: Problem, points: Points) -> np.ndarray:
    """Return each y's `column_errors` in the few columns that cost nothing, on the host."""
    y, (m, n) = points.y, problem.matrix.shape
    errors, free = np.zeros((y.shape[0], 2)), csr_array(problem.setup.is_free)
    owner = problem.cost_row[points.owner]
    # List each pair of a y and one of its free columns, sorted by the column.
    columns, vectors = free.T.tocsr()[:, owner].nonzero()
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
            own = y.take(vectors[pairs])
            count = own.counts
            terms = own.data * lines[np.repeat(places[pairs] - top, count), own.indices]
            product, sizes = (own.sums(part)[:, None] for part in (terms, np.abs(terms)))
            cells = owner[vectors[pairs]], columns[pairs], None
            box = Box._make(side[cells] for side in Box.of_costs(problem.setup.costs))
            allowed = tolerances.free_residual(np, count[:, None], problem.setup.rounding)
            rounding = tolerances.sum_rounding(count[:, None])
            found = column_errors(np, product, sizes, box, rounding, allowed)
            np.maximum.at(errors, vectors[pairs], found)
    return errors


def row_errors(
    xp: Any, product: Array, sizes: Array, noise: Array, lower: Array, upper: Array, width: Array
) -> Array:
    """Return the two `RowErrors` along a last axis, from A x, |A||x| and |A| times x's rounding."""
    above, below = product - upper, lower - product
    bound, excess = xp.where(above > below, upper, lower), xp.maximum(above, below) - width
    terms = sizes + xp.abs(bound) + width
    lenient = excess - xp.where(bound == 0, noise, 0.0)
    errors = [xp.max(xp.where(part > 0, part / terms, 0.0), axis=-1) for part in (lenient, excess)]
    return xp.stack(errors, axis=-1) + nan_unless_finite(xp, product)


def row_limit(xp: Any, size: Array, is_strict: Any) -> Array:
    """Return the largest error that a row may have, for a point on a basis of this size.

    A stop that comes from a fast engine is held strictly: to rounding, or else it is retried.
    """
    return xp.where(is_strict, tolerances.row_rounding(xp, size), tolerances.CERTIFICATE)


def rows_hold(xp: Any, errors: RowErrors, size: Array, is_strict: Any) -> Array:
    """Say for each x whether it meets its constraints.

    On a small basis a retry is cheap, so a strict point gets no allowance for the rounding of x.
    """
    has_no_allowance = is_strict & (size <= tolerances.SMALL_BASIS)
    error = xp.where(has_no_allowance, errors.strict, errors.lenient)
    return error <= row_limit(xp, size, is_strict)


def column_errors(
    xp: Any, product: Array, sizes: Array, box: Box, rounding: Array, allowed: Array
) -> Array:
    """Return the two `ColumnErrors` along a last axis, from A'y and |A|'|y|.

    `rounding` is that of the product, and `allowed` is `tolerances.free_residual`.
    """
    excess = xp.maximum(product - box.upper, box.lower - product)
    unit = violation_units(xp, sizes, box, allowed)
    errors = excess / xp.maximum(sizes, box.unit), (excess + rounding * sizes) / unit
    worst = xp.stack([xp.max(error, axis=-1) for error in errors], axis=-1)
    return xp.maximum(worst, 0.0) + nan_unless_finite(xp, product)


def violation_units(xp: Any, sizes: Array, box: Box, allowed: Array) -> Array:
    """Return what each column's violation is measured against, which is usually its cost.

    For a column that costs nothing, it is such that the `allowed` share of the column's terms takes
    up half of the objective's room.
    """
    is_free = ((box.lower == 0) | (box.upper == 0)) & (sizes > 0)
    return xp.where(is_free, 2 * allowed / tolerances.OBJECTIVE * sizes, box.unit)


def _rows_on_least_terms(
    matrix: Matrix, x: Array, index: Array, lower: Array, upper: Array, width: Array, scale: Array
) -> Array:
    """Return upper bounds on `_rows_on_their_terms`. With any signs in x, |A x| <= |A||x|."""
    signs = np.random.default_rng(0).choice([-1.0, 1.0], x.shape[1])
    product = matrix.combine(x, index)
    sizes = np.maximum(np.abs(product), np.abs(matrix.combine(signs * x, index)))
    return row_errors(np, product, sizes, 0 * sizes, lower, upper, width)


def _rows_on_their_terms(
    matrix: Matrix, x: Array, index: Array, lower: Array, upper: Array, width: Array, scale: Array
) -> Array:
    """Return the `row_errors` of a batch of x, which are weights on these columns of A."""
    backend, xp = matrix.backend, matrix.backend.xp
    noise = tolerances.rounding_of_x(xp, x, backend.lookup(scale, index % matrix.shape[0]))
    twice = index if index.ndim == 1 else xp.concat([index, index])
    both = matrix.magnitudes(xp.concat([xp.abs(x), noise]), twice)
    sizes, noise = both[: x.shape[0], :], both[x.shape[0] :, :]
    return row_errors(xp, matrix.combine(x, index), sizes, noise, lower, upper, width)


def _columns_on_their_terms(
    matrix: Matrix,
    y: Array,
    index: Array,
    lower: Array,
    upper: Array,
    unit: Array,
    rounding: Array,
    allowed: Array,
) -> Array:
    """Return the `column_errors` of a batch of y, which are weights on these rows of A."""
    xp, box = matrix.backend.xp, Box(lower=lower, upper=upper, unit=unit)
    sizes = matrix.magnitudes(xp.abs(y), index)
    return column_errors(xp, matrix.combine(y, index), sizes, box, rounding, allowed)
