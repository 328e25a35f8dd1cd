"""The driver for JAX's transformations, under which the host sees nothing.

The capacity is fixed, rounds run in a `while_loop`, and every failure becomes a status.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp

from .._backends import Array, Backend
from .._backends.jax import alike, while_loop
from .._certificate.traced import proved_status
from .._engines import array, careful
from .._engines.ratio_test import ratio_test
from .._matrices import Dense
from .._matrices.base import power_of_two
from .._model import RUNNING, STALE, Limits, Plan, Point, State, Status, Terms, tolerances
from .._model.compensated import Doubled
from .._model.problem import Costs, top_of
from . import refresh
from .derivatives import Answer, Inputs


class Verdict(NamedTuple):
    """One point at one stop, with what the certificate made of it."""

    point: Point
    status: Array  # as far as it is proved
    errors: Array  # (3,)
    pivots: Array


@partial(jax.jit, static_argnames="limits")
def follow_traced(backend: Backend, inputs: Inputs, nonnegative: Array, limits: Limits) -> Answer:
    """Return the answer, without derivatives. A stack is mapped over its axes, one at a time."""
    if inputs.A.ndim == 2:
        return _follow_one_matrix(backend, inputs, nonnegative, limits)
    follow = partial(follow_traced, backend, nonnegative=nonnegative, limits=limits)
    axes = Inputs._make(0 if len(one) > 1 else None for one in inputs)
    own = Inputs._make(one if len(one) > 1 else one[0] for one in inputs)
    return jax.vmap(follow, (axes,), axis_size=max(map(len, inputs)))(own)


def _follow_one_matrix(
    backend: Backend, inputs: Inputs, nonnegative: Array, limits: Limits
) -> Answer:
    """Return the answers at all the deltas, in their own order, from one pass down each path."""
    inputs = alike(inputs)
    matrix, order = Dense(backend, inputs.A), jnp.argsort(-inputs.deltas)
    terms = _terms(backend, inputs, nonnegative, inputs.deltas[order])

    def to_stop(state: State, stop: Array) -> tuple[State, State]:
        status = jnp.where(state.status == Status.OPTIMAL, RUNNING, state.status)
        state = while_loop(
            lambda state: jnp.any(state.status == RUNNING),
            partial(_round, matrix, terms._replace(stops=stop[None]), limits),
            state._replace(status=status, reached=0 * state.reached),
        )
        return state, state

    top = jnp.maximum(top_of(terms.lower, terms.upper, terms.row_weights), terms.stops[-1])
    start = State.start(backend, top, limits.most_slots(matrix.shape))
    states = jax.lax.scan(to_stop, alike(start), terms.stops)[1]
    states = jax.tree.map(lambda field: field[jnp.argsort(order)], states)

    def answer_one(member: Array, state: State, stop: Array) -> Answer:
        costs = {name: getattr(terms, name)[terms.cost_row[member], None] for name in Costs._fields}
        b = inputs.b[member, None]
        own = terms._replace(lower=b, upper=b, **costs).looked_up(jnp)
        return _answer(own, _certified(matrix, own, limits, state, stop))

    answer_all = jax.vmap(jax.vmap(answer_one, (0, 0, None)), (None, 0, 0))
    return answer_all(jnp.arange(len(inputs.b)), states, inputs.deltas)


def _terms(backend: Backend, inputs: Inputs, nonnegative: Array, stops: Array) -> Terms:
    """Return the scales, bounds and costs that the engines read, from traced inputs."""
    stack, row_weights = inputs.A[None], inputs.row_weights[None]
    column = power_of_two(backend.largest(stack, 1 / row_weights, 1))
    row = power_of_two(backend.largest(stack.mT, 1 / column, 1))
    cost, batch = inputs.cost, len(inputs.b)
    return Terms(
        lower=inputs.b,
        upper=inputs.b,
        bound_rows=jnp.zeros((batch, 0), int),
        matrix=jnp.zeros(batch, int),
        cost_row=jnp.arange(batch) % len(cost),
        row_weights=row_weights,
        row_scale=row,
        column_scale=column,
        **Costs.of(cost, jnp.where(nonnegative, jnp.inf, cost), column)._asdict(),
        pivot=jnp.array([tolerances.PIVOT]),
        stops=stops,
    )


def _round(matrix: Dense, terms: Terms, limits: Limits, state: State) -> State:
    """Advance the state until it ends or an inverse drifts, and then recompute that inverse."""
    backend = matrix.backend
    plan = Plan(steps=limits.max_pivots, trace=False, max_pivots=limits.max_pivots)
    state = array.advance(ratio_test, matrix, terms, state, plan, 1)[0]
    members, stale = jnp.arange(len(state.status)), state.status == STALE
    source = jnp.where(stale, members, len(members) + members)
    state = jax.lax.cond(
        jnp.any(stale),
        lambda: alike(refresh.refactor(backend, terms, state, members, source)),
        lambda: state,
    )
    size = jnp.count_nonzero(state.row_signs, axis=1)
    return state._replace(status=limits.enforced(jnp, matrix.shape, state, size, False))


def _certified(A: Dense, terms: Terms, limits: Limits, state: State, stop: Array) -> Verdict:
    """Return the verdict on one problem at one stop. Its `state` has no batch axis.

    If that point fails its certificate, the careful engine follows the whole path instead.
    """
    m = A.shape[0]

    def kept(value: Array, sign: Array, tie: Array) -> Array:
        return jnp.where(sign * value > tolerances.TIE * tie, value, 0)

    def judged(point: Point, at: State | careful.Vertex, is_strict: bool) -> Verdict:
        status, errors = proved_status(A, terms, point, at.status, at.delta, stop, is_strict)
        return Verdict(
            point=point,
            status=status,
            errors=errors,
            pivots=jnp.minimum(at.pivots, limits.max_pivots),
        )

    def step(before: tuple[careful.Vertex, Point]) -> tuple[careful.Vertex, Point]:
        after = careful.advance(A, terms, 0.0, limits, before[0], stop)
        return jax.tree.map(lambda new, old: new.astype(old.dtype), after, before)

    x = kept(state.x, state.column_signs, state.fresh_delta / terms.column_scale[state.columns])
    y = kept(state.y, state.row_signs, terms.cost_unit / terms.row_scale[state.rows])
    point = Point(
        rows=state.rows,
        row_signs=state.row_signs,
        columns=state.columns,
        column_signs=state.column_signs,
        x=x,
        y=Doubled(high=y, low=0 * y),
        ray=jnp.zeros(m).at[state.rows].add(state.ray),
    )
    first = judged(point, state, is_strict=True)
    has_failed = first.status == Status.NUMERICAL_FAILURE
    blank = jax.tree.map(jnp.zeros_like, point)
    top = jnp.maximum(top_of(terms.lower, terms.upper, terms.row_weights)[0], stop)
    start = careful.Vertex.at(jnp, blank, top, m, 0 * state.pivots)
    start = start._replace(status=jnp.where(has_failed, RUNNING, first.status))
    vertex, point = while_loop(lambda pair: pair[0].status == RUNNING, step, (start, blank))
    return jax.tree.map(
        partial(jnp.where, has_failed), judged(point, vertex, is_strict=False), first
    )


def _answer(terms: Terms, verdict: Verdict) -> Answer:
    """Return one point as full vectors, which are zero unless it is proved optimal."""
    point, is_solved = verdict.point, verdict.status == Status.OPTIMAL

    def in_full(values: Array, lines: Array, like: Array) -> Array:
        return jnp.zeros(len(like)).at[lines].add(jnp.where(is_solved, values, 0.0))

    x = in_full(point.x, point.columns, terms.column_scale)
    return Answer(
        x=x,
        y=in_full(point.y.high, point.rows, terms.row_scale),
        column_signs=in_full(point.column_signs, point.columns, terms.column_scale),
        row_signs=in_full(point.row_signs, point.rows, terms.row_scale),
        objective=jnp.abs(x) @ jnp.where(x != 0, -terms.dual_lower, 0.0),
        status=verdict.status,
        errors=jnp.where(is_solved, verdict.errors, jnp.nan),
        pivots=verdict.pivots,
    )
