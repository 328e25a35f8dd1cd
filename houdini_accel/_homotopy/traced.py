"""The driver and the certificate for JAX's transformations, under which the host sees nothing.

The capacity is fixed, rounds run in a `while_loop`, and every failure becomes a status.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp

from .._backends import Array, Backend
from .._engines import array
from .._matrices import Dense
from .._matrices.base import power_of_two
from .._model import RUNNING, STALE, Plan, State, Status, Terms, tolerances
from .._model.problem import cost_scales, top_of
from . import refresh
from .certificate import TINY
from .driver import Limits


class Form(NamedTuple):
    A: Array  # (m, n)
    b: Array  # (batch, m)
    row_weights: Array  # (m,)
    cost: Array  # (n,)
    nonnegative: Array  # (n,)


class Answer(NamedTuple):
    """Each field has the leading axes (deltas, batch), or (batch,) for one delta."""

    x: Array
    y: Array
    objective: Array
    status: Array
    errors: Array  # with a last axis of primal, dual and gap
    pivots: Array


@partial(jax.jit, static_argnames="limits")
def follow_traced(backend: Backend, form: Form, deltas: Array, limits: Limits) -> Answer:
    """The answers at all the deltas, in their own order, from one pass down each path."""
    fixed, order = jax.lax.stop_gradient(form), jnp.argsort(-deltas)
    stops = jax.lax.stop_gradient(deltas[order])
    terms = _terms(backend, fixed, stops)
    capacity = limits.most_slots(form.A.shape)

    def to_stop(state: State, stop: Array) -> tuple[State, State]:
        status = jnp.where(state.status == Status.OPTIMAL, RUNNING, state.status)
        state = jax.lax.while_loop(
            lambda state: jnp.any(state.status == RUNNING),
            partial(_round, Dense(backend, fixed.A), terms._replace(stops=stop[None]), limits),
            state._replace(status=status, reached=0 * state.reached),
        )
        return state, state

    start = State.start(backend, jnp.maximum(terms.top, stops[0]), capacity)
    states = jax.lax.scan(to_stop, start, stops)[1]
    states = jax.tree.map(lambda field: field[jnp.argsort(order)], states)
    return jax.vmap(partial(_answer, backend, form, terms))(states, deltas)


def _terms(backend: Backend, form: Form, stops: Array) -> Terms:
    column = power_of_two(backend.largest(form.A, 1 / form.row_weights, 1))
    row = power_of_two(backend.largest(form.A.T, 1 / column, 1))
    negative = jnp.where(form.nonnegative, jnp.inf, form.cost)
    top, scales = top_of(form.b, form.b, form.row_weights), cost_scales(form.cost, negative, column)
    return Terms(
        form.b, form.b, top, form.row_weights, row, column, -form.cost, negative, *scales, stops
    )


def _round(matrix: Dense, terms: Terms, limits: Limits, state: State) -> State:
    backend, plan = matrix.backend, Plan(limits.max_pivots, False, limits.max_pivots)
    state = array.advance(matrix, terms, state, plan, 1)[0]
    members, stale = jnp.arange(len(state.status)), state.status == STALE
    source = jnp.where(stale, members, len(members) + members)
    state = jax.lax.cond(
        jnp.any(stale),
        lambda: refresh.refactor(backend, terms, state, members, source),
        lambda: state,
    )
    state = refresh.excuse_rounding(backend, terms, state)
    is_full = jnp.sum(jnp.abs(state.row_signs), axis=1) > state.capacity - 2
    limit = jnp.where(state.pivots >= limits.max_pivots, Status.PIVOT_LIMIT, RUNNING)
    limit = jnp.where(is_full, limits.when_full(matrix.shape), limit)
    return state._replace(status=jnp.where(state.status == RUNNING, limit, state.status))


def _answer(backend: Backend, form: Form, terms: Terms, state: State, delta: Array) -> Answer:
    """The values come from the pivots, and their derivatives from the active-set equations."""
    (m, n), rows, columns = form.A.shape, state.rows, state.columns
    live_rows, live_columns = jnp.abs(state.row_signs), jnp.abs(state.column_signs)
    basis = (
        form.A[rows[:, :, None], columns[:, None, :]]
        * live_rows[:, :, None]
        * live_columns[:, None, :]
    )
    basis = refresh.regular(backend, basis, state)
    bounds = (
        live_rows * backend.gather(form.b, rows) + delta * state.row_signs * form.row_weights[rows]
    )
    costs = state.column_signs * jnp.where(live_columns > 0, form.cost[columns], 0)

    def moving(value: Array, sign: Array, tie: Array, equations: Array, target: Array) -> Array:
        solved = jnp.linalg.solve(equations, target[:, :, None])[:, :, 0]
        return jnp.where(sign * value > tie, value, 0) + (solved - jax.lax.stop_gradient(solved))

    x_tie = tolerances.TIE * terms.top[:, None] / terms.column_scale[columns]
    y_tie = tolerances.TIE * terms.cost_unit / terms.row_scale[rows]
    x_slots = moving(state.x, state.column_signs, x_tie, basis, bounds)
    x = backend.spread(x_slots, columns, n)
    y = backend.spread(moving(state.y, state.row_signs, y_tie, basis.mT, -costs), rows, m)
    objective = jnp.sum(costs * x_slots, axis=1)

    fixed, *point = jax.lax.stop_gradient((form, delta, x, y))
    errors = _errors(fixed.A, terms, *point)
    proved = jnp.where(
        state.status == Status.OPTIMAL,
        jnp.all(errors <= tolerances.CERTIFICATE, axis=1),
        _proves_infeasible(fixed.A, terms, point[0], backend.spread(state.ray, rows, m)),
    )
    status = jnp.where(
        proved | (state.status > Status.INFEASIBLE), state.status, Status.NUMERICAL_FAILURE
    )
    solved = status == Status.OPTIMAL
    x, y, errors = (jnp.where(solved[:, None], field, jnp.nan) for field in (x, y, errors))
    return Answer(x, y, jnp.where(solved, objective, jnp.nan), status, errors, state.pivots)


def _errors(A: Array, terms: Terms, delta: Array, x: Array, y: Array) -> Array:
    """As `certificate.point_errors`, for dense vectors."""
    b, weights = terms.upper, terms.row_weights
    primal = jnp.max(jnp.abs(x @ A.T - b) / weights, axis=1) - delta
    primal /= terms.top + jnp.max(jnp.abs(x) @ jnp.abs(A.T) / weights, axis=1) + TINY
    excess = jnp.maximum(y @ A - terms.dual_upper, terms.dual_lower - y @ A)
    dual = jnp.max(excess / jnp.maximum(terms.cost_scale, jnp.abs(y) @ jnp.abs(A)), axis=1)
    costs = jnp.where(x > 0, -terms.dual_lower, jnp.where(x < 0, terms.dual_upper, 0))
    value = jnp.sum(costs * jnp.abs(x), axis=1) + delta * jnp.abs(y) @ weights
    gap = jnp.abs(value + jnp.sum(b * y, axis=1)) / (value + jnp.sum(jnp.abs(b * y), axis=1) + TINY)
    # A maximum may drop a NaN, and a sum never does.
    poison = 0 * (jnp.sum(0 * A) + jnp.sum(0 * b, axis=1) + delta)
    return jnp.maximum(jnp.stack([primal, dual, gap], axis=1), 0) + poison[:, None]


def _proves_infeasible(A: Array, terms: Terms, delta: Array, ray: Array) -> Array:
    slopes = ray @ A / terms.column_scale
    leak = jnp.maximum(
        jnp.where(terms.dual_upper < jnp.inf, slopes, 0),
        jnp.where(terms.dual_lower > -jnp.inf, -slopes, 0),
    )
    is_ray = jnp.max(leak, axis=1) <= tolerances.CERTIFICATE * jnp.abs(ray) @ terms.row_scale
    return is_ray & (
        jnp.sum(terms.upper * ray, axis=1) + delta * jnp.abs(ray) @ terms.row_weights < 0
    )
