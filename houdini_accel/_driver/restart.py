"""Takes a batch from earlier answers to its first stop, by two runs of the ordinary pivot loop.

An earlier x and y are optimal for nearby bounds and nearby costs: shift each active one until it is
tight, and widen the others by the worst violation. One stage follows the costs to the true ones,
on the dual problem, in which A is transposed and bounds and costs swap places. A second follows the
bounds. In both, each bound has a growth of its own. The second comes last because it ends on the
problem itself, from where the path can go on.

This form runs on every engine. kernels/cpu/pivots/start.hpp states the same steps.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

import numpy as np

from .._backends import HOST, Array, Backend
from .._engines import Engine
from .._matrices import Dense, Matrix, stack_size
from .._matrices.base import HELD_NUMBERS, LEAST_ROWS
from .._model import RUNNING, State, Status, Terms, tolerances
from . import refresh

#: Its multiples fall evenly between whole numbers, so no two bounds are widened alike.
GOLDEN = 0.6180339887498949
FAILED = int(Status.NUMERICAL_FAILURE)

#: Lends the engine of the dual problem.
LendDual = Callable[[], AbstractContextManager[Engine]]
#: Runs an engine down one stage, and returns a state in which each member has arrived or failed.
Follow = Callable[[Engine, Terms, State], State]


class Stage(NamedTuple):
    """Bounds that hold a product at delta = stop + move, and are the true ones at the stop."""

    lower: Array  # (batch, length)
    upper: Array
    lower_growth: Array
    upper_growth: Array
    move: Array  # (batch,) which is not finite if an active bound is not
    is_needed: Array  # (batch,) whether the product misses the true bounds by more than a tie


class Restart(NamedTuple):
    """Runs the two stages on one sub-batch."""

    matrix: Matrix
    engine: Engine
    lend_dual: LendDual
    follow: Follow

    def reached(self, terms: Terms, state: State) -> State:
        """Return the state at the first stop. Each member whose start is given up has failed."""
        backend, xp = self.matrix.backend, self.matrix.backend.xp
        bounds, costs, unit, state = backend.compile(stages_of)(self.matrix, terms, state)
        is_usable = backend.to_host(state.status) == RUNNING
        if not is_usable.any():
            return state
        state = self._factored(terms, state._replace(basis=basis_of(self.matrix, terms, state)))
        if (is_usable & backend.to_host(costs.is_needed)).any():
            dual = dual_terms(backend, terms, costs, bounds)
            with self.lend_dual() as engine:
                turned = begun(xp, dual_state(xp, state, 1 / unit), 1 + costs.move, afresh=False)
                state = dual_state(xp, self.follow(engine, dual, turned), unit, is_back=True)
        stage = staged(terms._replace(stops=terms.stops[:1]), bounds)
        state = self.follow(self.engine, stage, begun(xp, state, terms.stops[0] + bounds.move))
        return begun(xp, state, state.delta)

    def _factored(self, terms: Terms, state: State) -> State:
        """Return the state with the inverse of each running member's basis."""
        backend = self.matrix.backend
        running = np.flatnonzero(backend.to_host(state.status) == RUNNING)
        return refresh.refactored(backend, terms, state, running)


def stages_of(matrix: Matrix, terms: Terms, state: State) -> tuple[Stage, Stage, Array, State]:
    """Return the stage of the bounds and that of the costs, and each member's unit of cost.

    In the state that it returns last, the members whose starts are worth trying are running.
    """
    backend, xp, own = matrix.backend, matrix.backend.xp, terms.looked_up(matrix.backend.xp)
    stop, top = terms.stops[0], state.delta[:, None]
    width, unit = stop * own.row_weights, 0 * top + own.cost_unit
    bounds = stage_of(
        backend,
        product=_product(matrix.T, terms, state.x, state.columns),
        limits=(own.lower - width, own.upper + width),
        unit=own.row_weights,
        active=(state.rows, state.row_signs),
        stop=stop,
        size=top,
    )
    # The dual problem has the variable -y in units of cost, and its rows are the columns of A.
    costs = stage_of(
        backend,
        product=_product(matrix, terms, -state.y / unit, state.rows),
        limits=(-own.dual_upper / unit, -own.dual_lower / unit),
        unit=own.cost_scale / unit,
        active=(state.columns, state.column_signs),
        stop=1.0,
        size=0 * top + 1,
    )
    is_near = (bounds.move <= tolerances.MOST_MOVE * (state.delta - stop)) & (costs.move < np.inf)
    is_usable = is_near & xp.any(state.row_signs != 0, axis=1)
    status = xp.where(is_usable, 0 * state.status + RUNNING, FAILED)
    return bounds, costs, unit, state._replace(status=status)


def stage_of(
    backend: Backend,
    product: Array,
    limits: tuple[Array, Array],
    unit: Array,
    active: tuple[Array, Array],
    stop: Array,
    size: Array,
) -> Stage:
    """Return the stage that takes the lower and upper limits from the product to where they are.

    `active` are the positions on a bound and the side of each. `size` is the scale of the path.
    """
    xp, (lower, upper), length = backend.xp, limits, product.shape[1]
    outward, tie = backend.spread(active[1], active[0], length), tolerances.TIE * size
    above, below = product - upper, product - lower
    shift = xp.where(outward > 0, above, xp.where(outward < 0, below, 0.0))
    shift = xp.where(xp.abs(shift) / unit <= tie, 0.0, shift)
    moved = xp.max(xp.abs(shift) / unit, axis=1, keepdims=True)
    violation = xp.where(outward == 0, xp.maximum(above, -below) / unit, 0.0)
    worst = xp.max(violation, axis=1, keepdims=True)

    widening = xp.maximum(worst, tolerances.LEAST_MOVE * size)
    move = xp.maximum(moved, (1 + tolerances.WIDEST_JITTER) * widening)
    evenly = 1 + GOLDEN * xp.astype(backend.arange(length), xp.float64) % 1
    growth = widening / move * (1 + tolerances.WIDEST_JITTER / 2 * evenly) * unit
    lower_growth = xp.where(outward == 0, growth, -shift / move)
    upper_growth = xp.where(outward == 0, growth, shift / move)
    return Stage(
        lower=lower + stop * lower_growth,
        upper=upper - stop * upper_growth,
        lower_growth=lower_growth,
        upper_growth=upper_growth,
        move=move[:, 0],
        is_needed=((moved > 0) | (worst > tie))[:, 0],
    )


def _product(matrix: Matrix, terms: Terms, values: Array, lines: Array) -> Array:
    """Return the weighted sum of each member's active rows of its own matrix."""
    if stack_size(matrix) > 1:
        return matrix.combine(values, lines + matrix.shape[0] * terms.matrix[:, None])
    return matrix.combine(matrix.backend.spread(values, lines, matrix.shape[0]))


def basis_of(matrix: Matrix, terms: Terms, state: State) -> Array:
    """Return each member's entries in its active rows and columns, and zeros at free slots."""
    backend, xp, (batch, capacity) = matrix.backend, matrix.backend.xp, state.rows.shape
    if isinstance(matrix, Dense):
        cells = terms.matrix[:, None, None], state.rows[:, :, None], state.columns[:, None, :]
        entries = matrix.stack[cells]
    else:
        slots, rows = np.arange(batch * capacity), xp.reshape(state.rows, (-1,))
        if backend is HOST:  # where a row may cost a product, free slots are left out
            slots = np.flatnonzero(state.row_signs)
        height, parts = max(LEAST_ROWS, HELD_NUMBERS // matrix.shape[1]), []
        for first in range(0, len(slots), height):
            own = backend.from_host(slots[first : first + height])
            columns = xp.take(state.columns, own // capacity, axis=0)
            parts.append(backend.gather(matrix.rows(xp.take(rows, own)), columns))
        places = np.minimum(np.searchsorted(slots, np.arange(batch * capacity)), len(slots) - 1)
        entries = xp.take(xp.concat(parts), backend.from_host(places), axis=0)
        entries = xp.reshape(entries, (batch, capacity, capacity))
    return entries * xp.abs(state.row_signs)[:, :, None] * xp.abs(state.column_signs)[:, None, :]


def staged(terms: Terms, stage: Stage) -> Terms:
    """Return the terms with the bounds of this stage."""
    names = "lower", "upper", "lower_growth", "upper_growth"
    return terms._replace(**{name: getattr(stage, name) for name in names})


def dual_terms(backend: Backend, terms: Terms, costs: Stage, bounds: Stage) -> Terms:
    """Return the terms of the dual problem, whose own costs are the nearby bounds."""
    delta = (terms.stops[0] + bounds.move)[:, None]
    dual = terms._replace(
        cost_row=backend.arange(delta.shape[0]),
        stops=backend.zeros(1) + 1,
        row_weights=terms.column_scale,
        row_scale=terms.column_scale,
        column_scale=terms.row_scale,
        dual_lower=bounds.lower - delta * bounds.lower_growth,
        dual_upper=bounds.upper + delta * bounds.upper_growth,
        cost_scale=delta * terms.looked_up(backend.xp).row_weights,
        cost_unit=delta,
    )
    return staged(dual, costs)


def dual_state(xp: Any, state: State, factor: Array, is_back: bool = False) -> State:
    """Return the state of the dual problem, whose x is -y times the factor, or that turned back."""

    def turned(matrices: Array) -> Array:
        flat = xp.reshape(xp.matrix_transpose(matrices), (-1,))  # so that it lies in order again
        return xp.reshape(flat, matrices.shape)

    if is_back:
        values = {"x": state.y, "column_signs": state.row_signs}
        values |= {"y": -factor * state.x, "row_signs": -state.column_signs}
    else:
        values = {"y": state.x, "row_signs": state.column_signs}
        values |= {"x": -factor * state.y, "column_signs": -state.row_signs}
    return state._replace(
        rows=state.columns,
        columns=state.rows,
        basis=turned(state.basis),
        inverse=turned(state.inverse),
        **values,
    )


def begun(xp: Any, state: State, delta: Array, afresh: bool = True) -> State:
    """Return the state that goes on from this delta. With `afresh`, x and y are solved again."""
    zeros = 0 * state.status
    return state._replace(
        delta=delta + 0.0,  # copies, since the kernel changes each in place
        fresh_delta=delta + 0.0,
        pivot_delta=delta + 0.0,
        near=xp.astype(zeros, xp.float64),
        has_strayed=zeros + int(afresh),
        status=xp.where(state.status == FAILED, state.status, RUNNING),
        reached=zeros + 0,
        stalls=zeros + 0,
    )
