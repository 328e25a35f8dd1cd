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
from .derivatives import ActiveSet, Answer, Inputs, equations, unless_solved


class Verdict(NamedTuple):
    point: Point
    status: Array  # as far as it is proved
    errors: Array  # (3,)
    pivots: Array


@partial(jax.jit, static_argnames="limits")
def follow_traced(backend: Backend, inputs: Inputs, deltas: Array, limits: Limits) -> Answer:
    """The answers at all the deltas, in their own order, from one pass down each path."""
    inputs, deltas = alike((inputs, deltas))
    fixed, order = jax.lax.stop_gradient(inputs), jnp.argsort(-deltas)
    stops = jax.lax.stop_gradient(deltas[order])
    terms = _terms(backend, fixed, stops)
    capacity = limits.most_slots(inputs.A.shape)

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
        return _certified(Dense(backend, fixed.A), own, limits, state, stop)

    certify_all = jax.vmap(jax.vmap(certify_one, (0, 0, None)), (None, 0, 0))
    verdicts = certify_all(jnp.arange(len(fixed.b)), states, jax.lax.stop_gradient(deltas))
    return jax.vmap(partial(_answer, backend, inputs))(verdicts, deltas)


def _terms(backend: Backend, inputs: Inputs, stops: Array) -> Terms:
    column = power_of_two(backend.largest(inputs.A, 1 / inputs.row_weights, 1))
    row = power_of_two(backend.largest(inputs.A.T, 1 / column, 1))
    negative = jnp.where(inputs.nonnegative, jnp.inf, inputs.cost)
    costs = Costs.of(inputs.cost, negative, column)
    pivot, unlisted = jnp.array([tolerances.PIVOT]), jnp.zeros((len(inputs.b), 0), int)
    rows = inputs.b, inputs.b, unlisted, inputs.row_weights, row
    return Terms(*rows, column, *costs, pivot, stops)


def _round(matrix: Dense, terms: Terms, limits: Limits, state: State) -> State:
    backend, plan = matrix.backend, Plan(limits.max_pivots, False, limits.max_pivots)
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
    """`state` has no batch axis. Where it fails, the careful engine follows the whole path."""
    m, slots = A.shape[0], (state.rows, state.row_signs, state.columns, state.column_signs)

    def kept(value: Array, sign: Array, tie: Array) -> Array:
        return jnp.where(sign * value > tolerances.TIE * tie, value, 0)

    def judged(point: Point, at: State | careful.Vertex, is_fresh: bool) -> Verdict:
        proved = proved_status(A, terms, point, at.status, at.delta, stop, is_fresh)
        return Verdict(point, *proved, at.pivots)

    def step(before: tuple[careful.Vertex, Point]) -> tuple[careful.Vertex, Point]:
        after = careful.advance(A, terms, 0.0, limits, before[0], stop)
        return jax.tree.map(lambda new, old: new.astype(old.dtype), after, before)

    x = kept(state.x, state.column_signs, state.level / terms.column_scale[state.columns])
    y = kept(state.y, state.row_signs, terms.cost_unit / terms.row_scale[state.rows])
    point = Point(*slots, x, Doubled(y, 0 * y), jnp.zeros(m).at[state.rows].add(state.ray))
    first = judged(point, state, True)
    has_failed = first.status == Status.NUMERICAL_FAILURE
    blank = jax.tree.map(jnp.zeros_like, point)
    top = jnp.maximum(top_of(terms.lower, terms.upper, terms.row_weights)[0], stop)
    start = careful.Vertex.at(jnp, blank[:4], top, m, 0 * state.pivots)
    start = start._replace(status=jnp.where(has_failed, RUNNING, first.status))
    vertex, point = while_loop(lambda pair: pair[0].status == RUNNING, step, (start, blank))
    return jax.tree.map(partial(jnp.where, has_failed), judged(point, vertex, False), first)


def _answer(backend: Backend, inputs: Inputs, verdict: Verdict, delta: Array) -> Answer:
    """The values come from the pivots, and their derivatives from the active-set equations."""
    point, (m, n) = verdict.point, inputs.A.shape
    solved = verdict.status == Status.OPTIMAL
    signs = (jnp.where(solved[:, None], own, 0.0) for own in (point.row_signs, point.column_signs))
    active = ActiveSet(point.rows, next(signs), point.columns, next(signs))
    basis, bounds, costs = equations(jnp, inputs, active, delta)
    basis = refresh.regular(backend, basis, active.row_signs, active.column_signs)

    def moving(value: Array, equations: Array, target: Array) -> Array:
        found = jnp.linalg.solve(equations, target[:, :, None])[:, :, 0]
        return jnp.where(solved[:, None], value, 0.0) + (found - jax.lax.stop_gradient(found))

    failure = unless_solved(jnp, inputs, delta, solved, jax.lax.stop_gradient)[:, None]
    x_slots = moving(point.x, basis, bounds)
    x = backend.spread(x_slots, point.columns, n) + failure
    y = backend.spread(moving(point.y.high, basis.mT, -costs), point.rows, m) + failure
    objective = jnp.sum(costs * x_slots, axis=1) + failure[:, 0]
    errors = jnp.where(solved[:, None], verdict.errors, jnp.nan)
    return Answer(x, y, objective, verdict.status, errors, verdict.pivots)
