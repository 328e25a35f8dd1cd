"""What the certificate asks of A: how far products with sparse vectors stray from their bounds."""

from typing import NamedTuple

import numpy as np

from .._backends import Array
from .._matrices import Matrix
from .._model import Costs, Terms, Vectors


class Box(NamedTuple):
    """The lower and upper bounds that a product must keep to, and the unit of any excess."""

    lower: Array
    upper: Array
    unit: Array  # (length,) the row weights, or the scale of each column's cost

    @classmethod
    def of_costs(cls, costs: Costs | Terms) -> "Box":
        """Return the bounds that the costs put on A'y."""
        return cls(lower=costs.dual_lower, upper=costs.dual_upper, unit=costs.cost_scale)


class Query(NamedTuple):
    """A question about products: how far is each `vector @ matrix` outside its box at worst?"""

    matrix: Matrix
    vectors: Vectors
    owner: np.ndarray | None  # of each vector, or None if all have the same bounds
    box: Box  # with a row of bounds for each owner. Where they are sparse, lower is upper
    negligible: np.ndarray | float  # a smaller excess may be reported as anything up to this

    def between(self, first: int, last: int) -> "Query":
        """Return the same query for only its vectors from `first` up to `last`."""
        part, vectors = slice(first, last), self.vectors.between(first, last)
        owner = None if self.owner is None else self.owner[part]
        negligible = self.negligible
        negligible = negligible[part] if isinstance(negligible, np.ndarray) else negligible
        return self._replace(vectors=vectors, owner=owner, negligible=negligible)

    def box_of(self, chosen: np.ndarray) -> Box:
        """Return dense bounds that broadcast to the products of the vectors with these numbers."""
        lower, upper, unit = self.box
        if self.owner is None:
            return self.box
        owner = self.owner[chosen[:1] if lower.shape[0] == 1 else chosen]
        own = lower.take(owner).toarray() if isinstance(lower, Vectors) else lower[owner]
        return Box(lower=own, upper=own if upper is lower else upper[owner], unit=unit)
