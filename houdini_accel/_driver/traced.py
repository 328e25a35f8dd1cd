"""The driver for JAX's transformations, under which the host sees nothing.

The capacity is fixed, rounds run in a `while_loop`, and every failure becomes a status.
"""

from functools import partial

import jax
import jax.numpy as jnp

from .._backends import Array, Backend
from .._backends.jax import alike, while_loop
from .._engines import array
from .._matrices import Dense
from .._matrices.base import power_of_two
from .._model import RUNNING, STALE, Plan, State, Status, Terms, tolerances
from .._model.problem import Costs, top_of
from . import refresh
from .derivatives import ActiveSet, Answer, Form, equations, unless_solved
from .driver import Limits
from .traced_certificate import Verdict, certified


@partial(jax.jit, static_argnames="limits")
def follow_traced(backend: Backend, form: Form, deltas: Array, limits: Limits) -> Answer:
    """The answers at all the deltas, in their own order, from one pass down each path."""
    form, deltas = alike((form, deltas))
    fixed, order = jax.lax.stop_gradient(form), jnp.argsort(-deltas)
    stops = jax.lax.stop_gradient(deltas[order])
    terms = _terms(backend, fixed, stops)
    capacity = limits.most_slots(form.A.shape)

    def to_stop(state: State, stop: Array) -> tuple[State, State]:
        status = jnp.where(state.status == Status.OPTIMAL, RUNNING, state.status)
        state = while_loop(
            lambda state: jnp.any(state.status == RUNNING),
            partial(_round, Dense(backend, fixed.A), terms._replace(stops=stop[None]), limits),
            state._replace(status=status, reached=0 * state.reached),
        )
        return state, state

    top = top_of(terms.lower, terms.upper, terms.row_weights)
    start = State.start(backend, jnp.maximum(top, stops[-1]), capacity)
    states = jax.lax.scan(to_stop, alike(start), stops)[1]
    states = jax.tree.map(lambda field: field[jnp.argsort(order)], states)

    def certify_one(member: Array, state: State, stop: Array) -> Verdict:
        b, costs = fixed.b[member], Costs.of(fixed.cost, terms.dual_upper, terms.column_scale)
        own = terms._replace(lower=b[None], upper=b[None], **costs.of_members(member)._asdict())
        return certified(Dense(backend, fixed.A), own, limits, state, stop)

    certify_all = jax.vmap(jax.vmap(certify_one, (0, 0, None)), (None, 0, 0))
    verdicts = certify_all(jnp.arange(len(fixed.b)), states, jax.lax.stop_gradient(deltas))
    return jax.vmap(partial(_answer, backend, form))(verdicts, deltas)


def _terms(backend: Backend, form: Form, stops: Array) -> Terms:
    column = power_of_two(backend.largest(form.A, 1 / form.row_weights, 1))
    row = power_of_two(backend.largest(form.A.T, 1 / column, 1))
    negative = jnp.where(form.nonnegative, jnp.inf, form.cost)
    costs = Costs.of(form.cost, negative, column)
    pivot, unlisted = jnp.array([tolerances.PIVOT]), jnp.zeros((len(form.b), 0), int)
    return Terms(form.b, form.b, unlisted, form.row_weights, row, column, *costs, pivot, stops)


def _round(matrix: Dense, terms: Terms, limits: Limits, state: State) -> State:
    backend, plan = matrix.backend, Plan(limits.max_pivots, False, limits.max_pivots)
    state = array.advance(matrix, terms, state, plan, 1)[0]
    members, stale = jnp.arange(len(state.status)), state.status == STALE
    source = jnp.where(stale, members, len(members) + members)
    state = jax.lax.cond(
        jnp.any(stale),
        lambda: alike(refresh.refactor(backend, terms, state, members, source)),
        lambda: state,
    )
    is_full = jnp.sum(jnp.abs(state.row_signs), axis=1) > state.capacity - 2
    limit = jnp.where(state.pivots >= limits.max_pivots, Status.PIVOT_LIMIT, RUNNING)
    limit = jnp.where(is_full, limits.when_full(matrix.shape), limit)
    return state._replace(status=jnp.where(state.status == RUNNING, limit, state.status))


def _answer(backend: Backend, form: Form, verdict: Verdict, delta: Array) -> Answer:
    """The values come from the pivots, and their derivatives from the active-set equations."""
    state, point, (m, n) = verdict.vertex, verdict.point, form.A.shape
    solved = state.status == Status.OPTIMAL
    signs = (jnp.where(solved[:, None], own, 0.0) for own in (state.row_signs, state.column_signs))
    active = ActiveSet(state.rows, next(signs), state.columns, next(signs))
    basis, bounds, costs = equations(jnp, form, active, delta)
    basis = refresh.regular(backend, basis, active.row_signs, active.column_signs)

    def moving(value: Array, equations: Array, target: Array) -> Array:
        found = jnp.linalg.solve(equations, target[:, :, None])[:, :, 0]
        return jnp.where(solved[:, None], value, 0.0) + (found - jax.lax.stop_gradient(found))

    failure = unless_solved(jnp, form, delta, solved, jax.lax.stop_gradient)[:, None]
    x_slots = moving(point.x, basis, bounds)
    x = backend.spread(x_slots, state.columns, n) + failure
    y = backend.spread(moving(point.y.high, basis.mT, -costs), state.rows, m) + failure
    objective = jnp.sum(costs * x_slots, axis=1) + failure[:, 0]
    errors = jnp.where(solved[:, None], verdict.errors, jnp.nan)
    return Answer(x, y, objective, state.status, errors, verdict.pivots)
