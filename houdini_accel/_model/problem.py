"""The general form, for a batch of problems that each have one matrix of a stack:

    minimise    sum of positive_cost_j * max(x_j, 0) + negative_cost_j * max(-x_j, 0)
    subject to  lower_i - delta * row_weights_i <= (A x)_i <= upper_i + delta * row_weights_i

A bound or a cost may be infinite. The plain form has lower = upper = b, and ones for the rest.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np
import scipy.sparse
from scipy.sparse import csr_array

from .._backends import Array, Backend
from .._matrices import Dense, Matrix
from .._matrices.compressed import csr_of
from . import tolerances

#: The fields of a problem and of its terms that have a row for each matrix of a stack.
BY_MATRIX = "row_weights", "row_scale", "column_scale"


class Costs(NamedTuple):
    """The costs as bounds on A'y, and their scales.

    Each field has a leading axis if costs differ, which they do between the matrices of a stack.
    """

    dual_lower: Array  # (n,) A'y lies between -positive_cost and negative_cost
    dual_upper: Array  # (n,)
    cost_scale: Array  # (n,) the scale of A'y
    cost_unit: Array  # (1,) the scale of y * row_scale

    @classmethod
    def of(cls, positive: Array, negative: Array, column_scale: Array) -> "Costs":
        """Return the record for these costs. A free variable borrows the scale of the cheapest."""
        xp = column_scale.__array_namespace__()
        cost = xp.where(positive < np.inf, positive, 0.0)
        if negative is not positive:
            cost = xp.maximum(cost, xp.where(negative < np.inf, negative, 0.0))
        unit = xp.min(xp.where(cost > 0, cost / column_scale, np.inf), axis=-1, keepdims=True)
        unit = xp.where(unit < np.inf, unit, 1.0)
        scale = xp.maximum(cost, unit * column_scale)
        if scale.shape != positive.shape:
            positive, negative = (xp.tile(side, (len(scale), 1)) for side in (positive, negative))
        return cls(dual_lower=-positive, dual_upper=negative, cost_scale=scale, cost_unit=unit)

    def rows(self, chosen: Any) -> "Costs":
        """Return these rows of the tables, or the one row that all share."""
        return Costs._make(field[chosen] for field in self) if self.cost_unit.ndim == 2 else self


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
    row_weights: Array  # (m,) and in a stack these three have a row for each matrix
    row_scale: Array  # (m,) |A_ij| <= row_scale_i * column_scale_j
    column_scale: Array  # (n,)
    dual_lower: Array  # these four are the `Costs`
    dual_upper: Array
    cost_scale: Array
    cost_unit: Array
    pivot: Array  # (1,) the least speed that may block, relative to its direction
    stops: Array  # the values of delta to solve for, descending

    def of_members(self, xp: Any, chosen: Array) -> "Terms":
        """Return the terms of these members. The tables of scales and costs stay whole."""
        names = "lower", "upper", "bound_rows", "matrix", "cost_row"
        return self._replace(**{one: xp.take(getattr(self, one), chosen, axis=0) for one in names})

    def looked_up(self, xp: Any) -> "Terms":
        """Return these terms with a row for each member, in every table that has rows."""
        owners = dict.fromkeys(BY_MATRIX, self.matrix) | dict.fromkeys(Costs._fields, self.cost_row)
        tables = {name: getattr(self, name) for name in owners if getattr(self, name).ndim == 2}
        return self._replace(**{one: xp.take(tables[one], owners[one], axis=0) for one in tables})


def top_of(lower: Array, upper: Array, row_weights: Array) -> Array:
    """Return the least delta at which x = 0 lies within each row of these bounds."""
    xp = lower.__array_namespace__()
    return xp.maximum(xp.max(xp.maximum(lower, -upper) / row_weights, axis=1), 0.0)


def _as_run(members: np.ndarray) -> np.ndarray | slice:
    """Return consecutive members as a slice, which picks their rows of a table without a copy."""
    return slice(members[0], members[-1] + 1) if (np.diff(members) == 1).all() else members


def listed(sides: csr_array, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the stored values of some members and their rows, padded with zeros to the longest."""
    values, rows = np.append(sides.data, 0.0), np.append(sides.indices, 0).astype(np.int64)
    stored = sides.indptr[members, None] + np.arange(max(1, np.diff(sides.indptr).max()))
    stored = np.where(stored < sides.indptr[members + 1, None], stored, -1)
    return values[stored], rows[stored]


@dataclass(frozen=True, eq=False)
class Problem:
    """A problem as it was posed. A is on its backend, and the rest is on the host."""

    matrix: Matrix
    matrix_index: np.ndarray  # (batch,) each member's own, in the stack
    lower: Any  # (batch, m), dense or CSR
    upper: Any  # the same object where the two are equal
    row_weights: np.ndarray  # (m,) or (matrices, m)
    positive_cost: np.ndarray  # (n,), or (batch, n) in a batch whose members differ
    negative_cost: np.ndarray
    row_scale: np.ndarray  # (m,) or (matrices, m)
    column_scale: np.ndarray  # (n,) or (matrices, n)
    rounding: float = 0.0  # the relative error that A's entries are known to have
    names: tuple[str, ...] | None = None  # of A's columns
    stack_shape: tuple[int, ...] = ()  # the leading axes of the caller's A and b together

    @property
    def batch(self) -> int:
        """The number of its members."""
        return self.lower.shape[0]

    @property
    def is_stack(self) -> bool:
        """Whether it has more than one matrix."""
        return self.row_scale.ndim == 2

    def own(self, table: np.ndarray, members: Any) -> np.ndarray:
        """Return each member's row of a table that is `BY_MATRIX`, or the row that all share."""
        return table[self.matrix_index[members]] if self.is_stack else table

    def in_stack(self, vectors: csr_array, owner: np.ndarray) -> csr_array:
        """Return x or y with its lines numbered through the stack, each on its owner's matrix."""
        if not self.is_stack:
            return vectors
        length, starts = vectors.shape[1], vectors.indptr.astype(np.int64)
        lines = vectors.indices + np.repeat(length * self.matrix_index[owner], np.diff(starts))
        return csr_of(vectors.data, lines, starts, length * len(self.row_scale))

    def lengths(self, vectors: csr_array, owner: np.ndarray, table: np.ndarray) -> np.ndarray:
        """Return the l1 norm of each x or y, weighted by a table that is `BY_MATRIX`."""
        lines = self.in_stack(vectors, owner)
        return csr_of(np.abs(lines.data), lines.indices, lines.indptr, table.size) @ table.ravel()

    @property
    def shares_costs(self) -> bool:
        """Whether all its members have the same costs."""
        return self.positive_cost.ndim == 1

    @cached_property
    def costs(self) -> Costs:
        """The tables of costs, which `cost_rows` indexes."""
        scale = self.column_scale if self.shares_costs else self.own(self.column_scale, slice(None))
        return Costs.of(self.positive_cost, self.negative_cost, scale)

    @cached_property
    def cost_rows(self) -> np.ndarray:
        """The row of each member in the tables of costs."""
        return self.matrix_index if self.shares_costs else np.arange(self.batch)

    def costs_of(self, members: Any) -> Costs:
        """Return a row of costs for each member, or the row that all share."""
        return self.costs.rows(self.cost_rows[members])

    def cost_units(self, members: np.ndarray) -> np.ndarray:
        """Return the cost unit of each member, or the one that all share."""
        units = self.costs.cost_unit
        return units if units.ndim == 1 else units[self.cost_rows[members], 0]

    @cached_property
    def top(self) -> np.ndarray:
        """The least delta at which x = 0 is feasible, for each member."""
        if scipy.sparse.issparse(self.lower):
            return self._largest_stored()
        return top_of(self.lower, self.upper, self.own(self.row_weights, slice(None)))

    def _largest_stored(self) -> np.ndarray:
        """Return `top` for sparse right-hand sides."""
        members, top = np.arange(self.batch), np.zeros(self.batch)
        sides = self.in_stack(self.lower, members)
        sizes = np.abs(sides.data) / self.row_weights.ravel()[sides.indices]
        np.maximum.at(top, np.repeat(members, np.diff(sides.indptr)), sizes)
        return top

    def bounds(self, members: np.ndarray | slice) -> tuple[np.ndarray, np.ndarray]:
        """Return the dense lower and upper bounds of some members."""
        lower = self.lower[members]
        lower = lower.toarray() if scipy.sparse.issparse(lower) else lower
        return lower, lower if self.upper is self.lower else self.upper[members]

    def bounds_at(self, members: np.ndarray, rows: np.ndarray, signs: np.ndarray) -> np.ndarray:
        """Return each member's upper bound in a row if the sign is positive, or else its lower."""
        if not len(rows):
            return np.zeros(0)
        upper = self.upper[members, rows]
        if self.upper is self.lower:
            return upper
        return np.where(signs > 0, upper, self.lower[members, rows])

    @cached_property
    def listed_width(self) -> int:
        """The most bounds that a member stores, or 0 if listing them would save nothing."""
        if not scipy.sparse.issparse(self.lower):
            return 0
        most = int(np.diff(self.lower.indptr).max())
        return most if 2 * most < self.lower.shape[1] else 0

    def terms(self, members: np.ndarray, stops: np.ndarray, may_list: bool = False) -> Terms:
        """Return what the engines read of these members, on the backend of A."""
        move, own = self.matrix.backend.from_host, _as_run(members)
        if may_list and self.listed_width:
            lower, rows = listed(self.lower, members)
            upper = lower
        else:
            (lower, upper), rows = self.bounds(own), np.zeros((len(members), 0), np.int64)
        moved_lower = move(lower)
        moved_upper = moved_lower if upper is lower else move(upper)
        costs, cost_row = self.costs, self.matrix_index[members]
        if not self.shares_costs:  # only the members' own rows are moved
            costs, cost_row = self.costs.rows(own), np.arange(len(members))
        return Terms(
            lower=moved_lower,
            upper=moved_upper,
            bound_rows=move(rows),
            matrix=move(self.matrix_index[members]),
            cost_row=move(cost_row),
            **{name: move(getattr(self, name)) for name in BY_MATRIX},
            **{name: move(table) for name, table in costs._asdict().items()},
            pivot=move(np.array([tolerances.least_pivot(self.rounding)])),
            stops=move(stops),
        )

    def restricted(self, members: slice) -> "Problem":
        """Return the problem of these members, with only the matrices that they use."""
        lower = self.lower[members]
        own = slice(None) if self.shares_costs else members if lower.shape[0] > 1 else members.start
        fields: dict[str, Any] = {
            "lower": lower,
            "upper": lower if self.upper is self.lower else self.upper[members],
            "positive_cost": self.positive_cost[own],
            "negative_cost": self.negative_cost[own],
            "matrix_index": self.matrix_index[members],
        }
        if self.is_stack:
            used, fields["matrix_index"] = np.unique(fields["matrix_index"], return_inverse=True)
            fields["matrix"] = cast(Dense, self.matrix).chosen(used)
            for name in BY_MATRIX:
                fields[name] = getattr(self, name)[used if len(used) > 1 else used[0]]
        return replace(self, **fields, stack_shape=())

    def moved(self, backend: Backend) -> "Problem":
        """Return the same problem with its A on another backend."""
        return replace(self, matrix=self.matrix.moved(backend))
