"""The one rule for a solution's derivatives, which JAX and PyTorch both apply.

The engines end each solve on a square basis of rows I and columns J, with the signs sigma and s.
Until that basis changes, the solution is that of two linear systems:

    A[I, J] x_J = b_I + delta * sigma * v_I        A[I, J]' y_I = -cost_J * s

So its derivatives are theirs. At a tie some of x_J or y_I are zero, and the derivatives are those
of the side on which this basis stays optimal.
"""

from collections.abc import Callable
from math import prod
from typing import Any, NamedTuple

from .._backends import Array, Backend
from .._model import Status

#: Three factors of this size overflow, whatever float64 they multiply, unless that is zero.
HUGE = 1e300


class Inputs(NamedTuple):
    """What a solution depends on. All have as many leading axes, which broadcast."""

    A: Array  # (..., m, n)
    b: Array  # (..., r, m)
    deltas: Array  # (..., D)
    cost: Array  # (..., 1 or r, n)
    row_weights: Array  # (..., m)


class Answer(NamedTuple):
    """What a solve found. An entry that is unsolved has zeros for its vectors and its objective."""

    x: Array  # (..., D, r, n)
    y: Array  # (..., D, r, m)
    column_signs: Array  # as x: s on the basis, and zero elsewhere
    row_signs: Array  # as y: sigma likewise
    objective: Array  # (..., D, r)
    status: Array  # (..., D, r)
    errors: Array  # (..., D, r, 3) primal, dual and gap
    pivots: Array  # (..., D, r)

    @classmethod
    def shapes(cls, entries: tuple[int, ...], m: int, n: int) -> "Answer":
        """Return the shape of each field, for entries of the shape (..., D, r)."""
        return cls(
            x=(*entries, n),
            y=(*entries, m),
            column_signs=(*entries, n),
            row_signs=(*entries, m),
            objective=entries,
            status=entries,
            errors=(*entries, 3),
            pivots=entries,
        )


class Systems(NamedTuple):
    """The two systems on each basis. Their vectors have the full length, with zeros off it."""

    A: Array  # (..., m, n)
    column_signs: Array  # (..., D, r, n)
    row_signs: Array  # (..., D, r, m)
    bounds: Array  # (..., D, r, m) the right-hand side for x
    slopes: Array  # (..., D, r, n) the right-hand side for y


def with_derivatives(
    backend: Backend, inputs: Inputs, found: Answer, solve: Callable[[Systems], tuple[Array, Array]]
) -> Answer:
    """Return the answer with the same values, and with their derivatives in all the inputs.

    `solve` is `solve_by_inverse`, wherever it runs. What is unsolved becomes NaN.
    """
    xp, s, sigma = backend.xp, found.column_signs, found.row_signs
    widths = inputs.deltas[..., None, None] * inputs.row_weights[..., None, None, :]
    bounds = xp.where(sigma != 0, inputs.b[..., None, :, :] + sigma * widths, 0.0)
    costs = s * xp.where(s != 0, inputs.cost[..., None, :, :], 0.0)
    x, y = solve(Systems(inputs.A, column_signs=s, row_signs=sigma, bounds=bounds, slopes=-costs))

    def certified(value: Array, moving: Array) -> Array:
        return value + (moving - backend.detached(moving))

    is_solved = found.status == int(Status.OPTIMAL)
    failure = _nan_unless(backend, inputs, is_solved)
    return found._replace(
        x=certified(found.x, x) + failure[..., None],
        y=certified(found.y, y) + failure[..., None],
        objective=certified(found.objective, xp.sum(costs * x, axis=-1)) + failure,
    )


def solve_by_inverse(backend: Backend, slots: int, systems: Systems) -> tuple[Array, Array]:
    """Return x and y, for bases that are no larger than `slots`.

    The inverse is explicit because `torch.linalg.solve` has wrong second derivatives in forward
    mode. It also serves all the right-hand sides of a Jacobian.
    """
    xp, (*leading, m, n) = backend.xp, systems.A.shape
    rows, columns = (
        _active_first(xp, signs, slots) for signs in (systems.row_signs, systems.column_signs)
    )
    matrix = xp.reshape(backend.arange(prod(leading)), (*leading, 1, 1, 1, 1))
    stack = xp.reshape(systems.A, (prod(leading), m, n))
    basis = stack[matrix, rows[..., :, None], columns[..., None, :]]

    # Slots beyond a basis get ones on the diagonal.
    is_live, slot = xp.take_along_axis(systems.row_signs, rows, axis=-1) != 0, backend.arange(slots)
    identity = xp.astype(slot[:, None] == slot[None, :], basis.dtype)
    basis = xp.where(is_live[..., :, None] & is_live[..., None, :], basis, identity)
    inverse = _inverse_in_any_units(backend, basis)

    x = inverse @ xp.take_along_axis(systems.bounds, rows, axis=-1)[..., :, None]
    y = xp.take_along_axis(systems.slopes, columns, axis=-1)[..., None, :] @ inverse
    return _off_slots(xp, x[..., 0], systems.column_signs), _off_slots(
        xp, y[..., 0, :], systems.row_signs
    )


def _active_first(xp: Any, signs: Array, slots: int) -> Array:
    """Return a line for each slot: the active ones in their order, and then any others."""
    return xp.argsort(1 - xp.abs(signs), axis=-1, stable=True)[..., :slots]


def _off_slots(xp: Any, values: Array, signs: Array) -> Array:
    """Return the full vectors whose active lines, in their order, have these values."""
    slot = xp.astype(xp.cumulative_sum(xp.abs(signs), axis=-1), xp.int64) - 1
    return xp.where(signs != 0, xp.take_along_axis(values, slot * (slot > 0), axis=-1), 0.0)


def _inverse_in_any_units(backend: Backend, basis: Array) -> Array:
    """Return the inverses. Lines are first brought to one size, on which pivoting depends."""
    xp, sizes = backend.xp, backend.xp.abs(backend.detached(basis))
    column = 1 / xp.max(sizes, axis=-2, keepdims=True)
    row = 1 / xp.max(sizes * column, axis=-1, keepdims=True)
    return column.mT * xp.linalg.inv(row * basis * column) * row.mT


def _nan_unless(backend: Backend, inputs: Inputs, is_solved: Array) -> Array:
    """Return zero for each solved entry, and for the others a NaN with a NaN for each gradient.

    A factor of NaN would also spoil the gradient of a loss that leaves the entry out, since
    0 * NaN is NaN. These factors overflow to inf - inf, and so leave an exact zero alone.
    """
    xp = backend.xp
    cost = xp.where(xp.isfinite(inputs.cost), inputs.cost, 0.0)
    of_matrix = xp.sum(xp.sum(inputs.A, axis=-1) + inputs.row_weights, axis=-1, keepdims=True)
    of_side = xp.sum(inputs.b, axis=-1) + xp.sum(cost, axis=-1)
    total = (of_matrix + inputs.deltas)[..., :, None] + of_side[..., None, :]
    factor = HUGE * xp.astype(~is_solved, total.dtype)
    overflow = (total - backend.detached(total)) * factor * factor * factor
    mirrored = (backend.detached(total) - total) * factor * factor * factor
    return xp.where(is_solved, 0.0, overflow + mirrored + xp.nan)
