"""The rules of `examine` and `prove_infeasible`, for one point whose shapes JAX must know."""

import jax.numpy as jnp

from .._backends import Array
from .._matrices import Dense
from .._model import Point, Status, Terms, tolerances
from .._model.compensated import doubled_product
from .feasibility import column_errors, row_errors, rows_hold
from .infeasibility import ends_here, leak_share
from .optimality import DualValue, accurate_gap, confirms
from .query import Box


def proved_status(
    A: Dense, terms: Terms, point: Point, status: Array, end: Array, stop: Array, is_fresh: bool
) -> tuple[Array, Array]:
    """The status, corrected to what is proved, and the three errors. `end` is the point's delta."""
    (x, y, ray), b, weights = point[4:], terms.upper[0], terms.row_weights
    delta = jnp.where(status == Status.INFEASIBLE, end, stop)
    columns, rows = A.T.rows(point.columns), A.rows(point.rows)
    noise = tolerances.floor_of(jnp, x, terms.column_scale[point.columns])
    sizes = jnp.stack([jnp.abs(x), noise]) @ jnp.abs(columns)
    primal, unfloored = row_errors(jnp, x @ columns, sizes[0], sizes[1], b, b, delta * weights)

    costs = terms.dual_lower, terms.dual_upper
    lower, upper = (side[point.columns] for side in costs)
    value = -x @ jnp.where(x < 0, upper, jnp.where(x > 0, lower, 0.0))
    count, own = jnp.count_nonzero(y.high), (b[point.rows], weights[point.rows])
    bound = DualValue.of_vector(y.high, *own)
    if is_fresh:
        product, rounding = y.high @ rows, tolerances.sum_rounding(count)
        doubt = bound.doubt(jnp, value, delta, count)
    else:
        product, rounding = doubled_product(jnp, y, rows), 0.0
        doubt = jnp.abs(accurate_gap(jnp, y, *own, value[None], delta[None])[0])
    box, leak = Box(*costs, terms.cost_scale), tolerances.free_leak(jnp, count, 0.0)
    sizes = jnp.abs(y.high) @ jnp.abs(rows)
    dual, violation = column_errors(jnp, product, sizes, box, rounding, leak)
    # A maximum may drop a NaN, and a sum never does.
    poison = 0 * (jnp.sum(0 * A.array) + jnp.sum(0 * b) + delta)
    errors = jnp.stack([primal, dual, bound.gap(jnp, value, delta)]) + poison
    is_optimal = jnp.all(errors <= tolerances.CERTIFICATE) & confirms(doubt, violation, value, 0.0)
    size = jnp.maximum(count, jnp.count_nonzero(x))
    is_optimal &= rows_hold(jnp, primal, unfloored, size, is_fresh)

    sizes, floor = jnp.abs(ray) @ jnp.abs(A.array), DualValue.of_vector(ray, b, weights)
    is_infeasible = (
        (leak_share(jnp, ray, ray @ A.array, sizes, costs, 0.0) <= 1)
        & (errors[0] <= tolerances.CERTIFICATE)
        & ends_here(jnp, floor, sizes[point.columns] @ jnp.abs(x), delta, stop, 0.0)
    )
    proved = jnp.where(status == Status.OPTIMAL, is_optimal, is_infeasible)
    proved |= status > Status.INFEASIBLE
    return jnp.where(proved, status, int(Status.NUMERICAL_FAILURE)), errors
