"""The form in which the array engine holds a state during a round.

Rows and columns mirror each other: the rows limit A x and carry y, and the columns limit A'y and
carry x. Each line of A is divided by its scales, which is exact, and multiplied by the sign of its
slot. So all values are nonnegative, and every limit is a slack that must stay nonnegative.
"""

from typing import NamedTuple

from .._backends import HOST, SOLO, Array, Backend
from .._matrices import Matrix, stack_size
from .._model import Log, Plan, State, Terms, tolerances

#: A product with all of A serves this many vectors in about the time that it takes for one.
VECTORS_PER_PASS = 24
SCALARS = (
    "delta",
    "fresh_delta",
    "near",
    "pivot_delta",
    "has_strayed",
    "status",
    "reached",
    "pivots",
    "stalls",
)


class Side(NamedTuple):
    """The slots of the rows or of the columns, and the limits on moving their values.

    The limits have codes: the upper bounds on the product that the values make, then its lower
    bounds, then one for each slot, whose slack is the value itself.
    """

    active: Array  # (batch, capacity) the line in each slot
    sign: Array  # (batch, capacity)
    slack: Array  # (batch, codes)
    copies: Array | None  # (batch, capacity, length) the active lines, unless A itself is quicker

    @property
    def value(self) -> Array:
        """The magnitudes of y or x in the slots, which are the last of the slacks."""
        return self.slack[:, -self.active.shape[1] :]


class Direction(NamedTuple):
    """The direction d or e, with what the policy on rounding needs to know of it."""

    vector: Array  # (batch, capacity)
    length: Array  # (batch, 1)
    correction: Array  # (batch, capacity) what its refinement added


class Lines(NamedTuple):
    """What stays the same about a side throughout a round."""

    backend: Backend
    matrix: Matrix  # this side's lines are its rows
    first_line: Array  # (batch, 1) the number in the stack of each problem's own first line
    scale: Array  # (count,) of each line. In a stack both scales have a row for each problem
    position_scale: Array  # (length,) of each position along a line
    tolerance: Array  # (batch, codes)
    pivot: Array  # the least speed that may block, relative to its direction
    orientation: float  # y takes the sign of the bound that its row is on, and x the opposite
    # For each code: the position that reaches a bound, and which, or the slot that is freed.
    position: Array  # (codes,) 0 for a slot
    bound: Array  # (codes,) +1 for the upper, -1 for the lower, 0 for a slot
    freed: Array  # (codes,) the last slot for a position

    @property
    def nothing(self) -> int:
        """The code of the last slot, which stands for no block."""
        return self.freed.shape[0] - 1

    def fetch(self, index: Array, sign: Array) -> Array:
        """Return these lines, scaled and signed, from (batch, k) to (batch, k, length)."""
        backend = self.backend
        factor, index = map(backend.to_column, (sign / backend.lookup(self.scale, index), index))
        lines = self.matrix.rows(backend.xp.reshape(self.first_line + index, (-1,)))
        lines = backend.xp.reshape(lines, (*index.shape, -1)) / self.position_scale[..., None, :]
        return lines * factor[:, :, None]

    def combine(self, side: Side, weights: Array) -> Array:
        """Return the weighted sums of the active lines, as (batch, length)."""
        if side.copies is not None:
            return (weights[:, None, :] @ side.copies)[:, 0, :]
        backend = self.backend
        weights = weights * side.sign / backend.take(self.scale, side.active)
        dense = backend.spread(weights, side.active, self.matrix.shape[0])
        return self.matrix.combine(dense) / self.position_scale


class Round(NamedTuple):
    """What stays the same throughout a round."""

    backend: Backend
    rows: Lines
    columns: Lines
    lower_growth: Array  # (m,) or (batch, m): how fast each bound closes in as delta falls
    upper_growth: Array  # the same object, unless the bounds have growths of their own
    stops: Array  # with the last one repeated, for problems that have passed them all


class PaddedLog(NamedTuple):
    """The log, with whole slots for each point, and one more point that takes masked writes."""

    filled: Array  # (batch, 1)
    lines: Array  # (batch, length + 1, 2 * capacity) the active rows and columns
    numbers: Array  # (batch, length + 1, 4 * capacity + 1) their values, their signs, and delta


class Iterate(NamedTuple):
    """What changes in a round. A scalar of each problem is as `Backend.to_scalars` gives it."""

    rows: Side
    columns: Side
    basis: Array  # (batch, capacity, capacity)
    inverse: Array  # (batch, capacity, capacity)
    ray: Array  # (batch, capacity)
    perturbation: Array  # (batch, capacity)
    delta: Array
    fresh_delta: Array
    near: Array
    pivot_delta: Array
    has_strayed: Array
    status: Array
    reached: Array
    pivots: Array
    stalls: Array
    log: PaddedLog


def copies_lines(matrix: Matrix, batch: int, capacity: int) -> bool:
    """Say whether copies of the active lines are quicker to read than one product with all of A."""
    shared = 2 * matrix.product_cost * max(1, batch / VECTORS_PER_PASS)
    return stack_size(matrix) > 1 or batch * capacity * sum(matrix.shape) < shared


def _lines(
    backend: Backend,
    matrix: Matrix,
    terms: Terms,
    *,
    scale: Array,
    position_scale: Array,
    position_tie: Array,
    value_tie: Array,
    orientation: float,
) -> Lines:
    """Return the constants of the side whose lines are the rows of this matrix."""
    xp, length = backend.xp, matrix.shape[1]
    codes = backend.arange(2 * length + value_tie.shape[1])
    is_slot = codes >= 2 * length
    bound = xp.where(is_slot, 0.0, 1 - 2 * xp.astype(codes >= length, xp.float64))
    return Lines(
        backend=backend,
        matrix=matrix,
        first_line=terms.matrix[:, None] * matrix.shape[0],
        scale=scale,
        position_scale=position_scale,
        tolerance=xp.concat([position_tie, position_tie, value_tie], axis=1),
        pivot=backend.to_scalars(terms.pivot),
        orientation=orientation,
        position=xp.where(is_slot, 0, codes % length),
        bound=bound,
        freed=xp.where(is_slot, codes - 2 * length, value_tie.shape[1] - 1),
    )


def open_round(matrix: Matrix, terms: Terms, state: State) -> Round:
    """Return what stays the same throughout a round that starts from this state."""
    is_solo = matrix.backend is HOST and state.delta.shape[0] == 1
    backend = SOLO if is_solo else matrix.backend
    row_scale, column_scale = terms.row_scale, terms.column_scale
    lower_growth = upper_growth = weights = terms.row_weights / row_scale
    if terms.upper_growth is not None:
        lower_growth, upper_growth = terms.lower_growth / row_scale, terms.upper_growth / row_scale
    slots = backend.zeros(*state.rows.shape)
    tie = tolerances.TIE * state.fresh_delta[:, None]
    cost_tie = slots[:, :1] + tolerances.TIE * terms.cost_scale / column_scale
    rows = _lines(
        backend,
        matrix,
        terms,
        scale=row_scale,
        position_scale=column_scale,
        position_tie=cost_tie,
        value_tie=slots + tolerances.TIE * terms.cost_unit,
        orientation=1.0,
    )
    columns = _lines(
        backend,
        matrix.T,
        terms,
        scale=column_scale,
        position_scale=row_scale,
        position_tie=tie * weights,
        value_tie=slots + tie,
        orientation=-1.0,
    )
    return Round(
        backend=backend,
        rows=rows,
        columns=columns,
        lower_growth=lower_growth,
        upper_growth=upper_growth,
        stops=backend.xp.concat([terms.stops, terms.stops[-1:]]),
    )


def _units(round_: Round, rows: Array, columns: Array) -> tuple[Array, Array]:
    """Return the scales of these rows and of these columns."""
    lookup = round_.backend.lookup
    return lookup(round_.rows.scale, rows), lookup(round_.columns.scale, columns)


def _open_side(
    lines: Lines, index: Array, sign: Array, value: Array, lower: Array, upper: Array
) -> Side:
    """Return one side's slots, with the slack of every limit on their values."""
    copies = lines.fetch(index, sign) if copies_lines(lines.matrix, *index.shape) else None
    side = Side(active=index, sign=sign, slack=value, copies=copies)
    product, scale = lines.combine(side, value), lines.position_scale
    slacks = [upper / scale - product, product - lower / scale, value]
    return side._replace(slack=lines.backend.xp.concat(slacks, axis=1))


def open_iterate(round_: Round, terms: Terms, state: State, log_length: int) -> Iterate:
    """Return the state in the scaled and signed form that the pivots work on, with an empty log."""
    zeros, (batch, capacity) = round_.backend.zeros, state.rows.shape
    row_unit, column_unit = _units(round_, state.rows, state.columns)
    row_factor, column_factor = state.row_signs * row_unit, state.column_signs * column_unit
    below, above = (state.delta[:, None] * growth for growth in terms.growths)
    y, x = state.y * row_factor, state.x * column_factor
    lower, upper = terms.lower - below, terms.upper + above
    return Iterate(
        rows=_open_side(
            round_.rows, state.rows, state.row_signs, y, terms.dual_lower, terms.dual_upper
        ),
        columns=_open_side(round_.columns, state.columns, state.column_signs, x, lower, upper),
        basis=_scaled(state.basis, state.row_signs / row_unit, state.column_signs / column_unit),
        inverse=_scaled(state.inverse, column_factor, row_factor),
        ray=state.ray * row_unit,
        perturbation=state.perturbation * row_factor,
        **{name: round_.backend.to_scalars(getattr(state, name)) for name in SCALARS},
        log=PaddedLog(
            filled=round_.backend.to_scalars(zeros(batch, dtype="int64")),
            lines=zeros(batch, log_length + 1, 2 * capacity, dtype="int64"),
            numbers=zeros(batch, log_length + 1, 4 * capacity + 1),
        ),
    )


def close_iterate(round_: Round, plan: Plan, iterate: Iterate) -> tuple[State, Log]:
    """Return the state and the log in the problem's own units, at the end of a round."""
    rows, columns = iterate.rows, iterate.columns
    row_unit, column_unit = _units(round_, rows.active, columns.active)
    row_factor, column_factor = rows.sign / row_unit, columns.sign / column_unit
    state = State(
        **{name: round_.backend.to_column(getattr(iterate, name))[:, 0] for name in SCALARS},
        rows=rows.active,
        columns=columns.active,
        row_signs=rows.sign,
        column_signs=columns.sign,
        y=rows.value * row_factor,
        x=columns.value * column_factor,
        ray=iterate.ray / row_unit,
        perturbation=iterate.perturbation * row_factor,
        basis=_scaled(iterate.basis, rows.sign * row_unit, columns.sign * column_unit),
        inverse=_scaled(iterate.inverse, column_factor, row_factor),
    )
    return state, _log_of(round_, iterate.log, plan.zero_mark)


def _log_of(round_: Round, log: PaddedLog, zero_mark: float) -> Log:
    """Return the log in the form that the driver reads.

    Values within a tie of zero become zero, so that supports are exact, or else `zero_mark`.
    """
    xp, (batch, length, slots) = round_.backend.xp, log.lines.shape
    capacity, filled = slots // 2, round_.backend.to_column(log.filled)

    def part(array: Array, number: int) -> Array:
        return xp.reshape(array[:, :, number * capacity : (number + 1) * capacity], (batch, -1))

    def values(lines: Lines, active: Array, number: int) -> Array:
        value, sign = part(log.numbers, number), part(log.numbers, number + 2)
        unscaled = value * sign / round_.backend.lookup(lines.scale, active)
        return xp.where(value > lines.tolerance[:, -1:], unscaled, sign * zero_mark)

    rows, columns = part(log.lines, 0), part(log.lines, 1)
    return Log(
        filled=xp.concat([filled, filled * capacity, filled * capacity], axis=1),
        delta=log.numbers[:, :, -1],
        sizes=round_.backend.zeros(batch, length, 2, dtype="int64") + capacity,
        rows=rows,
        columns=columns,
        y=values(round_.rows, rows, 0),
        x=values(round_.columns, columns, 1),
    )


def _scaled(matrices: Array, left: Array, right: Array) -> Array:
    """Return each matrix with its rows multiplied by `left` and its columns by `right`."""
    return matrices * left[:, :, None] * right[:, None, :]
