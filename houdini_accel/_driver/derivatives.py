"""The active-set equations, from which JAX and PyTorch both get a solution's derivatives.

    A[I, J] x_J = b_I + delta * sigma * v_I        A[I, J]' y_I = -cost_J * s

sigma and s are the signs of y and x. They hold near the solution, until the active set changes.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from .._backends import Array

HUGE = 1e300


class Inputs(NamedTuple):
    A: Array  # (m, n)
    b: Array  # (batch, m)
    row_weights: Array  # (m,)
    cost: Array  # (n,) or (batch, n)
    nonnegative: Array  # (n,)


class Answer(NamedTuple):
    """Each field has the leading axes (deltas, batch), or (batch,) for one delta."""

    x: Array
    y: Array
    objective: Array
    status: Array
    errors: Array  # with a last axis of primal, dual and gap
    pivots: Array


class ActiveSet(NamedTuple):
    """Each is (batch, slots). A free slot has the sign 0."""

    rows: Array
    row_signs: Array
    columns: Array
    column_signs: Array


def equations(
    xp: Any, inputs: Inputs, active: ActiveSet, delta: Array
) -> tuple[Array, Array, Array]:
    """The basis, and the right-hand sides for x and for -y. They are zero at free slots."""
    rows, row_signs, columns, column_signs = active
    live = (row_signs != 0)[:, :, None] & (column_signs != 0)[:, None, :]
    basis = xp.where(live, inputs.A[rows[:, :, None], columns[:, None, :]], 0.0)
    b, cost = xp.take_along_axis(inputs.b, rows, axis=1), inputs.cost
    bounds = xp.where(row_signs != 0, b + delta * row_signs * inputs.row_weights[rows], 0.0)
    cost = cost[columns] if cost.ndim == 1 else xp.take_along_axis(cost, columns, axis=1)
    return basis, bounds, column_signs * xp.where(column_signs != 0, cost, 0.0)


def unless_solved(
    xp: Any, inputs: Inputs, delta: Array, solved: Array, detach: Callable[[Array], Array]
) -> Array:
    """(batch,) zero where solved, and otherwise a NaN whose gradient is NaN in every input.

    A factor of NaN would also spoil the gradient of a loss that leaves the member out, since
    0 * NaN is NaN. These factors overflow to inf - inf, and so leave an exact zero alone.
    """
    cost = xp.where(xp.isfinite(inputs.cost), inputs.cost, 0.0)
    total = xp.sum(inputs.A) + xp.sum(inputs.b, axis=1) + xp.sum(cost, axis=-1)
    total = total + xp.sum(inputs.row_weights) + delta
    factor = HUGE * xp.astype(~solved, total.dtype)
    overflow = (total - detach(total)) * factor * factor * factor
    mirrored = (detach(total) - total) * factor * factor * factor
    return xp.where(solved, 0.0, overflow + mirrored + xp.nan)
