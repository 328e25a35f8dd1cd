"""What a batch of homotopies found, on the host: supports and values only."""

from copy import copy
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack


class Points(NamedTuple):
    """Solutions, ordered by the member that owns them and then by falling delta.

    Along a path, y is that of the segment that ends at the point, and zero at the first point.
    """

    owner: np.ndarray  # (count,)
    delta: np.ndarray  # (count,)
    x: csr_array  # (count, n)
    y: csr_array  # (count, m)

    def take(self, chosen: np.ndarray | slice) -> "Points":
        return Points(*(field[chosen] for field in self))

    def where(self, kept: np.ndarray) -> "Points":
        return self if kept.all() else self.take(np.flatnonzero(kept))


class Outcome(NamedTuple):
    points: Points
    errors: np.ndarray  # (count, 3) primal, dual and gap, of the point or the segment it ends
    status: np.ndarray  # (batch,)
    pivots: np.ndarray  # (batch,)
    end: np.ndarray  # (batch,) the least delta that was reached

    def restricted(self, first: int, last: int) -> "Outcome":
        """That of the members from `first` up to `last`."""
        own = slice(*np.searchsorted(self.points.owner, [first, last]))
        points = self.points.take(own)
        points = points._replace(owner=points.owner - first)
        return Outcome(points, self.errors[own], *(field[first:last] for field in self[2:]))

    @classmethod
    def joined(cls, parts: list["Outcome"]) -> "Outcome":
        """From the outcomes of consecutive parts of a batch."""
        firsts = np.cumsum([0, *(len(part.status) for part in parts[:-1])])
        owner, delta, x, y = zip(*(part.points for part in parts), strict=True)
        owners = [own + first for own, first in zip(owner, firsts, strict=True)]
        points = Points(np.concatenate(owners), np.concatenate(delta), vstack(x), vstack(y))
        return cls(points, *map(np.concatenate, zip(*(part[1:] for part in parts), strict=True)))


def weighted_sums(lines: csr_array, terms: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """`lines @ weights`, with the terms in place of the stored values."""
    twin = copy(lines)  # far quicker than building one, and it shares the indices
    twin.data = terms
    return twin @ weights


def row_sums(lines: csr_array, terms: np.ndarray) -> np.ndarray:
    """For each row, the sum of the terms, of which there is one for each stored entry."""
    return weighted_sums(lines, terms, np.ones(lines.shape[1]))
