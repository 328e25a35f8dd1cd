"""The certificate and the retry for one problem under JAX's transformations, on dense arrays."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from .._backends import Array
from .._backends.jax import while_loop
from .._certificate.feasibility import column_errors, row_errors
from .._certificate.infeasibility import ends_here, leak_share
from .._certificate.optimality import DualValue, accurate_gap, confirms
from .._certificate.query import Box
from .._engines.afresh import active_bounds
from .._engines.careful import Point, Step, Vertex
from .._matrices import Dense
from .._model import RUNNING, State, Status, Terms, tolerances
from .._model.compensated import Doubled, doubled_product
from .driver import Limits


class Verdict(NamedTuple):
    """A point on the slots of its vertex, whose status has been corrected to what is proved."""

    vertex: Vertex
    point: Point
    errors: Array  # (3,)
    pivots: Array


def certified(A: Dense, terms: Terms, limits: Limits, state: State, stop: Array) -> Verdict:
    """`state` has no batch axis. Where it fails, the careful engine follows the whole path."""
    m = A.shape[0]

    def kept(value: Array, sign: Array, tie: Array) -> Array:
        return jnp.where(sign * value > tolerances.TIE * tie, value, 0)

    x = kept(state.x, state.column_signs, state.level / terms.column_scale[state.columns])
    y = kept(state.y, state.row_signs, terms.cost_unit / terms.row_scale[state.rows])
    slots = state.rows, state.row_signs, state.columns, state.column_signs
    vertex = Vertex(*slots, state.delta, jnp.zeros(m), state.status, state.stalls, jnp.zeros(m))
    point = Point(x, Doubled(y, 0 * y), jnp.zeros(m).at[state.rows].add(state.ray))
    first = _judged(A, terms, stop, Verdict(vertex, point, jnp.zeros(3), state.pivots), True)
    has_failed = first.vertex.status == Status.NUMERICAL_FAILURE
    second = _judged(A, terms, stop, _carefully(A, terms, limits, first, stop, has_failed), False)
    return jax.tree.map(lambda new, old: jnp.where(has_failed, new, old), second, first)


def _carefully(
    A: Dense, terms: Terms, limits: Limits, like: Verdict, stop: Array, wanted: Array
) -> Verdict:
    def take_step(carry: tuple[Vertex, Verdict, Array]) -> tuple[Vertex, Verdict, Array]:
        vertex, before, stalls = carry
        after, point = Step(A, terms, 0.0, vertex, stop).take()
        pivots = before.pivots + (after.status == RUNNING)
        stalls = jnp.where(after.delta < vertex.delta, 0, stalls + 1)
        limit = limits.careful_status(jnp, A.shape, after.row_signs, pivots, stalls)
        after = after._replace(status=jnp.where(after.status == RUNNING, limit, after.status))
        after = jax.tree.map(lambda new, old: new.astype(old.dtype), after, vertex)
        ended = vertex._replace(delta=after.delta, status=after.status)
        return after, Verdict(ended, point, before.errors, pivots), stalls

    top = jnp.max(jnp.maximum(terms.lower[0], -terms.upper[0]) / terms.row_weights)
    blank = jax.tree.map(jnp.zeros_like, like)
    start = blank.vertex._replace(
        delta=jnp.maximum(top, stop), status=jnp.where(wanted, RUNNING, like.vertex.status)
    )
    carry = start, blank._replace(vertex=start), jnp.zeros_like(like.pivots)
    return while_loop(lambda carry: carry[0].status == RUNNING, take_step, carry)[1]


def _judged(A: Dense, terms: Terms, stop: Array, found: Verdict, is_fresh: bool) -> Verdict:
    """As `certificate.examine` and `infeasibility.prove_infeasible`."""
    (vertex, (x, y, ray), _, _), b, weights = found, terms.upper[0], terms.row_weights
    delta = jnp.where(vertex.status == Status.INFEASIBLE, vertex.delta, stop)
    columns, rows = A.T.rows(vertex.columns), A.rows(vertex.rows)
    noise = tolerances.floor_of(jnp, x, terms.column_scale[vertex.columns])
    sizes = jnp.stack([jnp.abs(x), noise]) @ jnp.abs(columns)
    primal, unfloored = row_errors(jnp, x @ columns, sizes[0], sizes[1], b, b, delta * weights)

    costs = terms.dual_lower, terms.dual_upper
    value = -x @ active_bounds(A.backend, -x, *(cost[vertex.columns] for cost in costs))
    count, own = jnp.count_nonzero(y.high), (b[vertex.rows], weights[vertex.rows])
    bound = DualValue(y.high @ own[0], jnp.abs(y.high) @ jnp.abs(own[0]), jnp.abs(y.high) @ own[1])
    if is_fresh:
        product, rounding = y.high @ rows, tolerances.sum_rounding(count)
        doubt = bound.doubt(jnp, value, delta, count)
    else:
        product, rounding = doubled_product(jnp, y, rows), 0.0
        doubt = jnp.abs(accurate_gap(jnp, y, *own, value[None], delta[None])[0])
    box, leak = Box(*costs, terms.cost_scale), tolerances.free_leak(jnp, count, 0.0)
    dual, violation = column_errors(
        jnp, product, jnp.abs(y.high) @ jnp.abs(rows), box, rounding, leak
    )
    # A maximum may drop a NaN, and a sum never does.
    poison = 0 * (jnp.sum(0 * A.array) + jnp.sum(0 * b) + delta)
    errors = jnp.stack([primal, dual, bound.gap(jnp, value, delta)]) + poison
    is_optimal = jnp.all(errors <= tolerances.CERTIFICATE) & confirms(doubt, violation, value, 0.0)
    if is_fresh:
        size = jnp.maximum(count, jnp.count_nonzero(x))
        judged = jnp.where(size <= tolerances.SMALL_BASIS, unfloored, primal)
        is_optimal &= judged <= tolerances.row_rounding(jnp, size)

    sizes = jnp.abs(ray) @ jnp.abs(A.array)
    floor = DualValue(ray @ b, jnp.abs(ray) @ jnp.abs(b), jnp.abs(ray) @ weights)
    is_infeasible = (
        (leak_share(jnp, ray, ray @ A.array, sizes, costs, 0.0) <= 1)
        & (errors[0] <= tolerances.CERTIFICATE)
        & ends_here(jnp, floor, sizes[vertex.columns] @ jnp.abs(x), delta, stop, 0.0)
    )
    proved = jnp.where(vertex.status == Status.OPTIMAL, is_optimal, is_infeasible)
    proved |= vertex.status > Status.INFEASIBLE
    status = jnp.where(proved, vertex.status, int(Status.NUMERICAL_FAILURE))
    return found._replace(vertex=vertex._replace(status=status), errors=errors)
