"""Solves x and y afresh on the basis, which rids them of the rounding that a larger delta left.

kernels/afresh.hpp does the same.
"""

from .._backends import Array, Backend
from .._model import RUNNING, State, Terms, tolerances
from .rounding import needs_solving_afresh


def solve_afresh(backend: Backend, terms: Terms, state: State) -> State:
    """Return the state with x and y solved again, for each problem that needs it or is due."""
    xp, lookup = backend.xp, backend.lookup
    is_needed = needs_solving_afresh(state) & (state.status == RUNNING)
    is_due = is_needed | ((state.pivots >= tolerances.PERIOD) & (state.status == RUNNING))
    if not backend.maybe(is_due):
        return state
    growth = active_growth(backend, state.rows, state.row_signs, *terms.growths)
    lower, upper = (backend.gather(side, state.rows) for side in (terms.lower, terms.upper))
    bounds = active_bounds(backend, state.row_signs, lower, upper)
    lower, upper = (lookup(one, state.columns) for one in (terms.dual_lower, terms.dual_upper))
    costs = active_bounds(backend, -state.column_signs, lower, upper)
    targets = bounds + state.row_signs * state.delta[:, None] * growth
    size = xp.sum(xp.abs(state.row_signs), axis=1, keepdims=True)
    has_arrived = (state.delta <= terms.stops[-1])[:, None]
    noise = tolerances.NOISE + 0 * size
    x_noise = xp.where(has_arrived, 0.0, noise)
    x = _refined(backend, state.basis, state.inverse, targets, state.x, x_noise)
    turned = xp.matrix_transpose
    y = _refined(backend, turned(state.basis), turned(state.inverse), costs, state.y, noise)
    if backend.maybe(has_arrived):
        error = _error(backend, state, x, lookup(terms.column_scale, state.columns), size)
        x = xp.where(has_arrived & is_needed[:, None] & (xp.abs(x) <= error), 0.0, x)

    # What is near the last stop also covers the rounding of the bounds that the objective rests on.
    size = xp.sum(xp.abs(y * bounds), axis=1)
    slope = xp.sum(xp.abs(y) * lookup(terms.row_weights, state.rows), axis=1)
    margin = tolerances.MARGIN * xp.maximum(state.delta, xp.where(slope > 0, size / slope, 0.0))
    return state._replace(
        x=xp.where(is_due[:, None], x, state.x),
        y=xp.where(is_due[:, None], y, state.y),
        fresh_delta=xp.where(is_needed, state.delta, state.fresh_delta),
        near=xp.where(is_needed, margin, state.near),
        has_strayed=xp.where(is_needed, 0, state.has_strayed),
    )


def active_bounds(backend: Backend, outward: Array, lower: Array, upper: Array) -> Array:
    """Return the bound that each slot's position is on, and zero for a free slot."""
    return backend.xp.where(outward > 0, upper, backend.xp.where(outward < 0, lower, 0.0))


def active_growth(backend: Backend, rows: Array, signs: Array, lower: Array, upper: Array) -> Array:
    """Return the growth of the bound that each slot's row is on, from the growths of all bounds."""
    growth = backend.lookup(upper, rows)
    return (
        growth
        if lower is upper
        else backend.xp.where(signs > 0, growth, backend.lookup(lower, rows))
    )


def _refined(
    backend: Backend, basis: Array, inverse: Array, target: Array, value: Array, noise: Array
) -> Array:
    """Return the value after two refinements, which leave alone an equation within `noise`.

    An ill-conditioned basis would magnify that noise into the inactive constraints.
    """
    xp, value = backend.xp, value[:, :, None]
    for _ in range(2):
        miss, terms = target[:, :, None] - basis @ value, xp.abs(basis) @ xp.abs(value)
        value = value + inverse @ xp.where(xp.abs(miss) > noise[:, :, None] * terms, miss, 0.0)
    return value[:, :, 0]


def _error(backend: Backend, state: State, x: Array, scale: Array, size: Array) -> Array:
    """Return how large an error the rounding of the data could give each entry of x."""
    xp = backend.xp
    sensitivity = (xp.abs(state.inverse) @ (xp.abs(state.basis) @ xp.abs(x)[:, :, None]))[:, :, 0]
    whole = xp.max(xp.abs(x) * scale, axis=1, keepdims=True) / scale
    error = xp.minimum(sensitivity + tolerances.ROUNDOFF * whole, size * whole)
    return tolerances.NOISE * error
