"""The general form, for a batch of problems that each have one matrix of a stack:

    minimise    sum of positive_cost_j * max(x_j, 0) + negative_cost_j * max(-x_j, 0)
    subject to  lower_i - delta * row_weights_i <= (A x)_i <= upper_i + delta * row_weights_i

A bound or a cost may be infinite. The plain form has lower = upper = b, and ones for the rest.
A `Setup` holds what stays the same from call to call, and a `Problem` adds one call's bounds. One
matrix is a stack of one, so every table of scales or costs has a leading axis.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from .._backends import Array, Backend
from .._matrices import Dense, Matrix
from .._matrices.native import rows_of
from . import tolerances
from .starts import Starts
from .vectors import Vectors

#: The tables of a setup and of its terms that have a row for each matrix of a stack.
BY_MATRIX = "row_weights", "row_scale", "column_scale"


class Costs(NamedTuple):
    """The costs as bounds on A'y, and their scales."""

    dual_lower: Array  # (rows, n) A'y lies between -positive_cost and negative_cost
    dual_upper: Array  # (rows, n)
    cost_scale: Array  # (rows, n) the scale of A'y
    cost_unit: Array  # (rows, 1) the scale of y * row_scale

    @classmethod
    def of(cls, positive: Array, negative: Array, column_scale: Array) -> "Costs":
        """Return the record for these costs. A free variable borrows the scale of the cheapest."""
        xp = column_scale.__array_namespace__()
        cost = xp.where(positive < np.inf, positive, 0.0)
        if negative is not positive:
            cost = xp.maximum(cost, xp.where(negative < np.inf, negative, 0.0))
        unit = xp.where(cost > 0, cost / column_scale, np.inf).min(axis=-1, keepdims=True)
        unit = xp.where(unit < np.inf, unit, 1.0)
        scale = xp.maximum(cost, unit * column_scale)
        if scale.shape != positive.shape:
            positive, negative = (xp.tile(side, (len(scale), 1)) for side in (positive, negative))
        return cls(dual_lower=-positive, dual_upper=negative, cost_scale=scale, cost_unit=unit)

    def rows(self, chosen: Any) -> "Costs":
        """Return these rows of the tables."""
        return Costs._make(table[chosen] for table in self)


class Terms(NamedTuple):
    """All that the engines read of a problem besides A, for some members of its batch.

    Sparse right-hand sides may be listed: then `lower` and `upper` hold only the entries of
    `bound_rows`, padded with zeros, and every other bound is zero.
    """

    lower: Array  # (batch, m), or (batch, listed)
    upper: Array
    bound_rows: Array  # (batch, listed) with no columns unless the bounds are listed
    matrix: Array  # (batch,) each member's own, in the stack
    cost_row: Array  # (batch,) its row of the costs
    stops: Array  # the values of delta to solve for, descending
    row_weights: Array  # (matrices, m)
    row_scale: Array  # (matrices, m) |A_ij| <= row_scale_i * column_scale_j
    column_scale: Array  # (matrices, n)
    dual_lower: Array  # these four are the `Costs`
    dual_upper: Array
    cost_scale: Array
    cost_unit: Array
    pivot: Array  # (1,) the least speed that may block, relative to its direction
    #: (batch, m) how far each bound moves outward for each unit of delta, which may be negative.
    #: Without them that is the row's weight, and with them the weight is only its tolerance.
    lower_growth: Array = None
    upper_growth: Array = None

    @property
    def growths(self) -> tuple[Array, Array]:
        """The growth of the lower and of the upper bounds."""
        if self.upper_growth is None:
            return self.row_weights, self.row_weights
        return self.lower_growth, self.upper_growth

    def of_members(self, xp: Any, chosen: Array) -> "Terms":
        """Return the terms of these members. The tables of scales and costs stay whole."""
        names = ["lower", "upper", "bound_rows", "matrix", "cost_row"]
        if self.upper_growth is not None:
            names += "lower_growth", "upper_growth"
        return self._replace(**{one: xp.take(getattr(self, one), chosen, axis=0) for one in names})

    def looked_up(self, xp: Any) -> "Terms":
        """Return the terms with each member's row of every table, or the vector of its one row."""
        owners = dict.fromkeys(BY_MATRIX, self.matrix) | dict.fromkeys(Costs._fields, self.cost_row)

        def own(table: Array, rows: Array) -> Array:
            return table[0, :] if table.shape[0] == 1 else xp.take(table, rows, axis=0)

        return self._replace(**{one: own(getattr(self, one), owners[one]) for one in owners})


def top_of(lower: Array, upper: Array, row_weights: Array) -> Array:
    """Return the least delta at which x = 0 lies within each row of these bounds."""
    xp = lower.__array_namespace__()
    return (xp.maximum(lower, -upper) / row_weights).max(axis=1, initial=0.0)


def rows_for(table: np.ndarray, rows: Any) -> np.ndarray:
    """Return these rows of a table. If it has only one, that vector broadcasts in their place."""
    return table[0] if len(table) == 1 else table[rows]


@dataclass(frozen=True, eq=False)
class Setup:
    """A checked A on its backend, with its scales and the costs, which are on the host."""

    matrix: Matrix
    row_weights: np.ndarray  # (matrices, m)
    row_scale: np.ndarray  # (matrices, m)
    column_scale: np.ndarray  # (matrices, n)
    costs: Costs  # with a row for each matrix, or for each member
    has_costs_by_member: bool = False
    rounding: float = 0.0  # the relative error that A's entries are known to have

    @cached_property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns of each matrix."""
        return self.matrix.shape

    @cached_property
    def least_pivot(self) -> float:
        """The least speed that may block, relative to its direction."""
        return tolerances.least_pivot(self.rounding)

    @cached_property
    def tables(self) -> dict[str, Array]:
        """The fields of `Terms` that all members share, on the backend of A."""
        tables = {name: getattr(self, name) for name in BY_MATRIX}
        tables["pivot"] = np.array([self.least_pivot])
        if not self.has_costs_by_member:
            tables |= self.costs._asdict()
        return {name: self.matrix.backend.from_host(table) for name, table in tables.items()}

    @cached_property
    def native_lines(self) -> tuple[Any, Any]:
        """The CPU kernel's views of the rows and of the columns of A."""
        rows, turned = rows_of(self.matrix), self.matrix.T
        return rows, rows if turned is self.matrix else rows_of(turned)

    @cached_property
    def least_units(self) -> tuple[np.ndarray, np.ndarray]:
        """The least weight of each row and scale of each cost, which are safe for every member."""
        return self.row_weights.min(axis=0), self.costs.cost_scale.min(axis=0)

    @cached_property
    def is_free(self) -> np.ndarray:
        """For each entry of the tables of costs, whether that variable costs nothing."""
        return (self.costs.dual_lower == 0) | (self.costs.dual_upper == 0)

    @cached_property
    def has_free_columns(self) -> bool:
        """Whether any variable costs nothing, for any member."""
        return bool(self.is_free.any())

    @cached_property
    def has_tiny_rows(self) -> bool:
        """Whether some row is so small beside another that it might be mere rounding."""
        return bool(self.row_scale.min() <= tolerances.ROUNDED_GAP * self.row_scale.max())

    @cached_property
    def transposed(self) -> "Setup":
        """The setup of the dual problem, as far as an engine reads it: A' and its scales."""
        rows, columns = self.column_scale, self.row_scale
        return replace(
            self, matrix=self.matrix.T, row_weights=rows, row_scale=rows, column_scale=columns
        )

    def chosen(self, matrices: np.ndarray) -> "Setup":
        """Return the setup of these matrices of a stack, which are ascending."""
        return replace(
            self,
            matrix=cast(Dense, self.matrix).chosen(matrices),
            costs=self.costs if self.has_costs_by_member else self.costs.rows(matrices),
            **{name: getattr(self, name)[matrices] for name in BY_MATRIX},
        )


@dataclass(eq=False)
class Problem:
    """A batch as it was posed in one call. Its bounds are on the host."""

    setup: Setup
    lower: Any  # (batch, m), a dense array or sorted `Vectors`
    upper: Any  # the same object where the two are equal
    matrix_index: np.ndarray  # (batch,) each member's own, in the stack
    starts: Starts | None = None

    def __post_init__(self) -> None:
        """Name what nearly every stage of a solve reads."""
        self.matrix, self.batch = self.setup.matrix, len(self.matrix_index)
        by_member = self.setup.has_costs_by_member
        #: Each member's row in the tables of costs.
        self.cost_row = np.arange(self.batch) if by_member else self.matrix_index

    @property
    def is_stack(self) -> bool:
        """Whether it has more than one matrix."""
        return len(self.setup.row_scale) > 1

    def own(self, table: np.ndarray, members: Any) -> np.ndarray:
        """Return each member's row of a table that is `BY_MATRIX`, as `rows_for` does."""
        return rows_for(table, self.matrix_index[members])

    def costs_of(self, members: Any) -> Costs:
        """Return each member's row of the costs, as `rows_for` does."""
        return Costs._make(rows_for(table, self.cost_row[members]) for table in self.setup.costs)

    def cost_units(self, members: np.ndarray) -> np.ndarray:
        """Return the cost unit of each member."""
        return self.setup.costs.cost_unit[self.cost_row[members], 0]

    def in_stack(self, vectors: Vectors, owner: np.ndarray) -> Vectors:
        """Return x or y with its lines numbered through the stack, each on its owner's matrix."""
        if not self.is_stack:
            return vectors
        firsts = (vectors.width * self.matrix_index[owner]).repeat(vectors.counts)
        width = vectors.width * len(self.setup.row_scale)
        return vectors._replace(indices=vectors.indices + firsts, width=width)

    def lengths(self, vectors: Vectors, owner: np.ndarray, table: np.ndarray) -> np.ndarray:
        """Return the l1 norm of each x or y, weighted by a table that is `BY_MATRIX`."""
        return self.in_stack(vectors, owner).norms(table.ravel())

    @cached_property
    def top(self) -> np.ndarray:
        """The least delta at which x = 0 is feasible, for each member."""
        weights = self.setup.row_weights
        if not isinstance(self.lower, Vectors):
            return top_of(self.lower, self.upper, rows_for(weights, self.matrix_index))
        sides, top = self.in_stack(self.lower, np.arange(self.batch)), np.zeros(self.batch)
        np.maximum.at(top, sides.numbers, np.abs(sides.data) / weights.ravel()[sides.indices])
        return top

    def bounds(self, members: slice) -> tuple[np.ndarray, np.ndarray]:
        """Return the dense lower and upper bounds of some members."""
        lower = _bounds_of(self.lower, members)
        lower = lower.toarray() if isinstance(lower, Vectors) else lower
        return lower, lower if self.upper is self.lower else self.upper[members]

    def bounds_at(self, members: np.ndarray, rows: np.ndarray, signs: np.ndarray) -> np.ndarray:
        """Return each member's upper bound in a row if the sign is positive, or else its lower."""
        if not len(rows):
            return np.zeros(0)
        if isinstance(self.upper, Vectors):
            return self.upper.csr()[members, rows]
        upper = self.upper[members, rows]
        if self.upper is self.lower:
            return upper
        return np.where(signs > 0, upper, self.lower[members, rows])

    @property
    def listed_width(self) -> int:
        """The most bounds that a member stores, or 0 if listing them would save nothing."""
        if not isinstance(self.lower, Vectors):
            return 0
        most = int(self.lower.counts.max())
        return most if 2 * most < self.lower.width else 0

    def terms(self, members: slice, stops: np.ndarray, may_list: bool = False) -> Terms:
        """Return what the engines read of these members, on the backend of A."""
        move, tables = self.matrix.backend.from_host, self.setup.tables
        if may_list and (width := self.listed_width):
            lower, rows = _bounds_of(self.lower, members).padded(width)
            upper = lower
        else:
            lower, upper = self.bounds(members)
            rows = np.zeros((len(lower), 0), np.int64)
        moved_lower = move(lower)
        cost_row = matrix = move(self.matrix_index[members])
        if self.setup.has_costs_by_member:  # only the members' own rows are moved
            own = self.setup.costs.rows(members)._asdict()
            tables = tables | {name: move(table) for name, table in own.items()}
            cost_row = move(np.arange(len(lower)))
        return Terms(
            lower=moved_lower,
            upper=moved_lower if upper is lower else move(upper),
            bound_rows=move(rows),
            matrix=matrix,
            cost_row=cost_row,
            stops=move(stops),
            **tables,
        )

    def restricted(self, members: slice | np.ndarray) -> "Problem":
        """Return the problem of these members, with only the matrices that they use."""
        setup, matrix_index = self.setup, self.matrix_index[members]
        if setup.has_costs_by_member:
            setup = replace(setup, costs=setup.costs.rows(members))
        if self.is_stack:
            used, matrix_index = np.unique(matrix_index, return_inverse=True)
            setup = setup.chosen(used)
        lower = _bounds_of(self.lower, members)
        upper = lower if self.upper is self.lower else self.upper[members]
        starts = self.starts and self.starts.take(np.arange(self.batch)[members])
        return Problem(setup, lower, upper, matrix_index, starts)

    def on(self, matrix: Matrix) -> "Problem":
        """Return the same problem on another form of its A."""
        if matrix is self.matrix:
            return self
        return replace(self, setup=replace(self.setup, matrix=matrix))

    def moved(self, backend: Backend) -> "Problem":
        """Return the same problem with its A on another backend."""
        return self.on(self.matrix.moved(backend))


def _bounds_of(bounds: Any, members: slice | np.ndarray) -> Any:
    """Return the dense or sparse bounds of some members."""
    if not isinstance(bounds, Vectors):
        return bounds[members]
    if isinstance(members, slice):
        return bounds.between(*members.indices(bounds.shape[0])[:2])
    return bounds.take(members)
