"""What the certificate asks of A: how far products with sparse vectors stray from their bounds."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, issparse

from .._backends import Array
from .._matrices import Matrix


class Box(NamedTuple):
    """Bounds on products."""

    lower: Array
    upper: Array
    unit: Array  # (length,) the row weights, or the scale of each column's cost


class Query(NamedTuple):
    """Its answer is each vector's worst excess over a bound in `vector @ matrix`, in units."""

    matrix: Matrix
    vectors: csr_array
    owner: np.ndarray | None  # of each vector, or None if all have the same bounds
    box: Box  # with a row of bounds for each owner. Where they are sparse, lower is upper
    floor: np.ndarray | float  # an excess below this may be reported as anything up to it

    def restricted(self, part: slice) -> "Query":
        owner = None if self.owner is None else self.owner[part]
        floor = self.floor[part] if isinstance(self.floor, np.ndarray) else self.floor
        return self._replace(vectors=self.vectors[part], owner=owner, floor=floor)

    def box_of(self, chosen: np.ndarray) -> Box:
        """Dense bounds that broadcast to the products of the vectors so numbered."""
        lower, upper, unit = self.box
        if self.owner is None:
            return self.box
        owner = self.owner[chosen[:1] if lower.shape[0] == 1 else chosen]
        own = lower[owner].toarray() if issparse(lower) else lower[owner]
        return Box(own, own if upper is lower else upper[owner], unit)
