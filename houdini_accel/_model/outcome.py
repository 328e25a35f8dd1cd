"""What a batch of homotopies found, on the host: supports and values only."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from .._matrices.compressed import csr_of

#: Up to this many runs of neighbouring points are copied whole, which beats indexing each point.
FEW_RUNS = 32


class Points(NamedTuple):
    """Solutions, ordered by the member that owns them and then by falling delta.

    Along a path, y is that of the segment that ends at the point, and zero at the first point.
    """

    owner: np.ndarray  # (count,)
    delta: np.ndarray  # (count,)
    x: csr_array  # (count, n)
    y: csr_array  # (count, m)
    #: (count, m + n) the signs of the square basis, rows first and zeros included, if it is kept.
    basis: csr_array | None = None

    def take(self, chosen: np.ndarray | slice) -> "Points":
        """Return the points with these numbers."""
        basis = None if self.basis is None else self.basis[chosen]
        return Points(
            owner=self.owner[chosen],
            delta=self.delta[chosen],
            x=self.x[chosen],
            y=self.y[chosen],
            basis=basis,
        )

    def where(self, kept: np.ndarray) -> "Points":
        """Return the points that this mask keeps."""
        if kept.all():
            return self
        edges = np.flatnonzero(np.append(kept, False) != np.append(False, kept))
        if not 0 < len(edges) <= 2 * FEW_RUNS or self.basis is not None:
            return self.take(np.flatnonzero(kept))
        x, y = (_runs_of(lines, kept, edges) for lines in (self.x, self.y))
        return Points(owner=self.owner[kept], delta=self.delta[kept], x=x, y=y)

    @classmethod
    def joined(cls, parts: Sequence["Points"]) -> "Points":
        """Return the points of all the parts, one after another."""
        return cls(
            owner=np.concatenate([part.owner for part in parts]),
            delta=np.concatenate([part.delta for part in parts]),
            x=vstack([part.x for part in parts]),
            y=vstack([part.y for part in parts]),
            basis=None if parts[0].basis is None else vstack([part.basis for part in parts]),
        )


class Outcome(NamedTuple):
    """The certified points of a batch, and how each of its members ended."""

    points: Points
    errors: np.ndarray  # (count, 3) primal, dual and gap, of the point or the segment it ends
    objectives: np.ndarray  # (count,)
    status: np.ndarray  # (batch,)
    pivots: np.ndarray  # (batch,)
    end: np.ndarray  # (batch,) the least delta that was reached
    refined: np.ndarray  # (batch,) how many points the certificate had to refine

    def restricted(self, first: int, last: int) -> "Outcome":
        """Return the outcome of the members from `first` up to `last`."""
        own = slice(*np.searchsorted(self.points.owner, [first, last]))
        points = self.points.take(own)
        points = points._replace(owner=points.owner - first)
        return Outcome(
            points=points,
            errors=self.errors[own],
            objectives=self.objectives[own],
            status=self.status[first:last],
            pivots=self.pivots[first:last],
            end=self.end[first:last],
            refined=self.refined[first:last],
        )

    @classmethod
    def joined(cls, parts: list["Outcome"]) -> "Outcome":
        """Return the outcome of a batch, from those of its consecutive parts."""
        firsts = np.cumsum([0, *(len(part.status) for part in parts[:-1])])
        pairs = zip((part.points for part in parts), firsts, strict=True)
        points = Points.joined([own._replace(owner=own.owner + first) for own, first in pairs])
        names = [name for name in cls._fields if name != "points"]
        arrays = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
        return cls(points=points, **arrays)


def _runs_of(lines: csr_array, kept: np.ndarray, edges: np.ndarray) -> csr_array:
    """Return lines[kept] by copying whole runs, whose starts and ends are the `edges`."""
    runs = [slice(*run) for run in lines.indptr[edges].reshape(-1, 2).tolist()]
    starts = np.zeros(np.count_nonzero(kept) + 1, lines.indptr.dtype)
    np.cumsum(np.diff(lines.indptr)[kept], out=starts[1:])
    values, indices = (joined([part[run] for run in runs]) for part in (lines.data, lines.indices))
    return csr_of(values, indices, starts, lines.shape[1])


def joined(parts: Sequence[np.ndarray]) -> np.ndarray:
    """Return the arrays end to end, without a copy if only one has entries."""
    filled = [part for part in parts if len(part)]
    return filled[0] if len(filled) == 1 else np.concatenate(filled or parts)


def weighted_sums(lines: csr_array, terms: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return lines @ weights, with the terms in place of the stored values."""
    return csr_of(terms, lines.indices, lines.indptr, lines.shape[1]) @ weights


def row_sums(lines: csr_array, terms: np.ndarray) -> np.ndarray:
    """Return each row's sum of the terms, of which there is one for each stored entry."""
    return weighted_sums(lines, terms, np.ones(lines.shape[1]))


def place_of(owner: np.ndarray) -> np.ndarray:
    """Return each point's number among those of its owner, counted from 0."""
    return np.arange(len(owner)) - np.searchsorted(owner, owner)
