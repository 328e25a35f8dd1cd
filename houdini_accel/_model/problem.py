"""The general form, for a batch of right-hand sides:

    minimise    sum of positive_cost_j * max(x_j, 0) + negative_cost_j * max(-x_j, 0)
    subject to  lower_i - delta * row_weights_i <= (A x)_i <= upper_i + delta * row_weights_i

A bound or a cost may be infinite. The plain form has lower = upper = b, and ones for the rest.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from .._backends import Array
from .._matrices import Matrix
from . import tolerances


class Costs(NamedTuple):
    """Each has a leading axis for the members, if their costs differ."""

    dual_lower: Array  # (n,) A'y lies between -positive_cost and negative_cost
    dual_upper: Array  # (n,)
    cost_scale: Array  # (n,) the scale of A'y
    cost_unit: Array  # (1,) the scale of y * row_scale

    @classmethod
    def of(cls, positive: Array, negative: Array, column_scale: Array) -> "Costs":
        """A variable that costs nothing borrows the cheapest's scale."""
        xp = column_scale.__array_namespace__()
        cost = xp.maximum(*(xp.where(side < np.inf, side, 0.0) for side in (positive, negative)))
        unit = xp.min(xp.where(cost > 0, cost / column_scale, np.inf), axis=-1, keepdims=True)
        unit = xp.where(unit < np.inf, unit, 1.0)
        return cls(-positive, negative, xp.maximum(cost, unit * column_scale), unit)

    def of_members(self, members: Any) -> "Costs":
        return Costs(*(field[members] for field in self)) if self.cost_unit.ndim == 2 else self


class Terms(NamedTuple):
    """All that the engines read of a problem besides A, for some members of its batch.

    Sparse right-hand sides may be listed: then `lower` and `upper` hold only the entries of
    `bound_rows`, padded with zeros, and every other bound is zero.
    """

    lower: Array  # (batch, m), or (batch, listed)
    upper: Array
    bound_rows: Array  # (batch, listed) with no columns unless the bounds are listed
    row_weights: Array  # (m,)
    row_scale: Array  # (m,) |A_ij| <= row_scale_i * column_scale_j
    column_scale: Array  # (n,)
    dual_lower: Array  # these four are the `Costs`
    dual_upper: Array
    cost_scale: Array
    cost_unit: Array
    pivot: Array  # (1,) the least speed that may block, relative to its direction
    stops: Array  # the values of delta to solve for, descending


def top_of(lower: Array, upper: Array, row_weights: Array) -> Array:
    xp = lower.__array_namespace__()
    return xp.maximum(xp.max(xp.maximum(lower, -upper) / row_weights, axis=1), 0.0)


def listed(sides: scipy.sparse.csr_array, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The stored values of some members and their rows, padded with zeros to the longest."""
    values, rows = np.append(sides.data, 0.0), np.append(sides.indices, 0).astype(np.int64)
    stored = sides.indptr[members, None] + np.arange(max(1, np.diff(sides.indptr).max()))
    stored = np.where(stored < sides.indptr[members + 1, None], stored, -1)
    return values[stored], rows[stored]


@dataclass(frozen=True, eq=False)
class Problem:
    """A problem as it was posed. A is on its backend, and the rest is on the host."""

    matrix: Matrix
    lower: Any  # (batch, m), dense or CSR
    upper: Any  # the same object where the two are equal
    row_weights: np.ndarray  # (m,)
    positive_cost: np.ndarray  # (n,), or (batch, n) in a batch whose members differ
    negative_cost: np.ndarray
    row_scale: np.ndarray  # (m,)
    column_scale: np.ndarray  # (n,)
    rounding: float = 0.0  # the relative error that A's entries are known to have
    names: tuple[str, ...] | None = None  # of A's columns

    @property
    def batch(self) -> int:
        return self.lower.shape[0]

    @cached_property
    def costs(self) -> Costs:
        return Costs.of(self.positive_cost, self.negative_cost, self.column_scale)

    @property
    def shares_costs(self) -> bool:
        return self.positive_cost.ndim == 1

    def cost_units(self, members: np.ndarray) -> np.ndarray:
        """One for each member, or one for all."""
        return self.costs.cost_unit if self.shares_costs else self.costs.cost_unit[members, 0]

    @cached_property
    def top(self) -> np.ndarray:
        """The least delta at which x = 0 is feasible, for each member."""
        if scipy.sparse.issparse(self.lower):
            return self._largest_stored()
        return top_of(self.lower, self.upper, self.row_weights)

    def _largest_stored(self) -> np.ndarray:
        sides, top = self.lower, np.zeros(self.batch)
        owner = np.repeat(np.arange(self.batch), np.diff(sides.indptr))
        np.maximum.at(top, owner, np.abs(sides.data) / self.row_weights[sides.indices])
        return top

    def bounds(self, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The dense lower and upper bounds of some members."""
        lower = self.lower[members]
        lower = lower.toarray() if scipy.sparse.issparse(lower) else lower
        return lower, lower if self.upper is self.lower else self.upper[members]

    def bounds_at(self, members: np.ndarray, rows: np.ndarray, signs: np.ndarray) -> np.ndarray:
        """For each member and row, the upper bound if the sign is positive, or else the lower."""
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
        """On the backend."""
        move = self.matrix.backend.from_host
        if may_list and self.listed_width:
            lower, rows = listed(self.lower, members)
            upper = lower
        else:
            (lower, upper), rows = self.bounds(members), np.zeros((len(members), 0), np.int64)
        moved_lower = move(lower)
        moved_upper = moved_lower if upper is lower else move(upper)
        scales = self.row_weights, self.row_scale, self.column_scale
        pivot = np.array([tolerances.least_pivot(self.rounding)])
        vectors = rows, *scales, *self.costs.of_members(members), pivot, stops
        return Terms(moved_lower, moved_upper, *map(move, vectors))

    def restricted(self, members: slice) -> "Problem":
        lower = self.lower[members]
        upper = lower if self.upper is self.lower else self.upper[members]
        own = slice(None) if self.shares_costs else members if lower.shape[0] > 1 else members.start
        positive, negative = self.positive_cost[own], self.negative_cost[own]
        return replace(
            self, lower=lower, upper=upper, positive_cost=positive, negative_cost=negative
        )
