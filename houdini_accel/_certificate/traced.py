"""The rules of `prove_optimal` and `prove_infeasible`, for one point whose shapes JAX must know."""

import jax.numpy as jnp

from .._backends import Array
from .._matrices import Dense
from .._model import Point, Status, Terms, tolerances
from .._model.compensated import doubled_product
from .feasibility import ColumnErrors, RowErrors, column_errors, row_errors, rows_hold
from .infeasibility import ends_here, residual_share
from .optimality import DualValue, accurate_gap, confirms
from .query import Box


def proved_status(
    A: Dense, terms: Terms, point: Point, status: Array, end: Array, stop: Array, is_strict: bool
) -> tuple[Array, Array]:
    """Return the status if it is proved and otherwise NUMERICAL_FAILURE, and the three errors.

    `end` is the delta that the path came to. `is_strict` is for a point of the fast engine.
    """
    delta = jnp.where(status == Status.INFEASIBLE, end, stop)
    is_optimal, errors = _prove_optimal(A, terms, point, delta, is_strict)
    is_feasible = errors[0] <= tolerances.CERTIFICATE
    is_infeasible = is_feasible & _ray_ends_the_path(A, terms, point, delta, stop)
    proved = jnp.where(status == Status.OPTIMAL, is_optimal, is_infeasible)
    proved |= status > Status.INFEASIBLE  # a limit claims nothing
    return jnp.where(proved, status, int(Status.NUMERICAL_FAILURE)), errors


def _prove_optimal(
    A: Dense, terms: Terms, point: Point, delta: Array, is_strict: bool
) -> tuple[Array, Array]:
    """Say whether the point is optimal at this delta, and return its three errors."""
    x, y, b, weights = point.x, point.y, terms.upper[0], terms.row_weights
    column_lines, row_lines = A.T.rows(point.columns), A.rows(point.rows)
    noise = tolerances.rounding_of_x(jnp, x, terms.column_scale[point.columns])
    sizes, noise = jnp.stack([jnp.abs(x), noise]) @ jnp.abs(column_lines)
    rows = RowErrors.of(row_errors(jnp, x @ column_lines, sizes, noise, b, b, delta * weights))

    lower, upper = terms.dual_lower[point.columns], terms.dual_upper[point.columns]
    value = -x @ jnp.where(x < 0, upper, jnp.where(x > 0, lower, 0.0))
    count, bounds, own_weights = jnp.count_nonzero(y.high), b[point.rows], weights[point.rows]
    bound = DualValue.of_vector(y.high, bounds, own_weights)
    if is_strict:
        product, rounding = y.high @ row_lines, tolerances.sum_rounding(count)
        gap = bound.largest_gap(jnp, value, delta, count)
    else:  # the careful engine's y has twice the precision
        product, rounding = doubled_product(jnp, y, row_lines), 0.0
        gap = jnp.abs(accurate_gap(jnp, y, bounds, own_weights, value[None], delta[None])[0])
    box, allowed = Box.of_costs(terms), tolerances.free_residual(jnp, count, 0.0)
    sizes = jnp.abs(y.high) @ jnp.abs(row_lines)
    columns = ColumnErrors.of(column_errors(jnp, product, sizes, box, rounding, allowed))

    # Traced input cannot be checked beforehand. A maximum may drop a NaN, and a sum never does.
    nan_unless_finite = 0 * (jnp.sum(0 * A.array) + jnp.sum(0 * b) + delta)
    errors = jnp.stack([rows.lenient, columns.of_terms, bound.relative_gap(jnp, value, delta)])
    errors = errors + nan_unless_finite
    is_optimal = jnp.all(errors <= tolerances.CERTIFICATE)
    is_optimal &= rows_hold(jnp, rows, jnp.maximum(count, jnp.count_nonzero(x)), is_strict)
    return is_optimal & confirms(gap, columns.of_cost, value, 0.0), errors


def _ray_ends_the_path(A: Dense, terms: Terms, point: Point, delta: Array, stop: Array) -> Array:
    """Say whether the point's ray shows that no delta below this one is feasible."""
    ray, lower, upper = point.ray, terms.dual_lower, terms.dual_upper
    sizes = jnp.abs(ray) @ jnp.abs(A.array)
    bound = DualValue.of_vector(ray, terms.upper[0], terms.row_weights)
    is_ray = residual_share(jnp, ray, ray @ A.array, sizes, lower, upper, 0.0) <= 1
    return is_ray & ends_here(jnp, bound, sizes[point.columns] @ jnp.abs(point.x), delta, stop, 0.0)
