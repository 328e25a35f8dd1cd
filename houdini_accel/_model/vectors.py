"""Many sparse vectors, laid out as the rows of a CSR array.

Making one SciPy array costs as much as twenty pivots of a small problem. So solutions travel in
this plain record, and SciPy's form is built where its arithmetic or a caller needs it.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

#: Up to this many runs of neighbouring vectors are copied whole, which beats indexing each entry.
FEW_RUNS = 32
#: From this many entries, SciPy's product repays the making of its array.
MANY_ENTRIES = 1 << 13


class Vectors(NamedTuple):
    """Sparse vectors of one length. The fields have the names that SciPy gives them."""

    data: np.ndarray  # (nnz,)
    indices: np.ndarray  # (nnz,) in no order within a vector, unless they are bounds
    indptr: np.ndarray  # (count + 1,) where each vector starts
    width: int

    @classmethod
    def of(cls, lines: csr_array) -> "Vectors":
        """Return the rows of a CSR array, whose values they share. Kernels read 32-bit indices."""
        indices = lines.indices.astype(np.int32, copy=False)
        return cls(lines.data, indices, lines.indptr, lines.shape[1])

    @classmethod
    def of_counts(
        cls, data: np.ndarray, indices: np.ndarray, counts: np.ndarray, width: int
    ) -> "Vectors":
        """Return the vectors whose entries lie end to end, with so many in each."""
        starts = np.zeros(len(counts) + 1, np.int64)
        np.add.accumulate(counts, out=starts[1:])
        return cls(data, indices, starts, width)

    @classmethod
    def empty(cls, count: int, width: int) -> "Vectors":
        """Return so many vectors of zeros."""
        return cls(np.zeros(0), np.zeros(0, np.int32), np.zeros(count + 1, np.int64), width)

    @classmethod
    def joined(cls, parts: Sequence["Vectors"]) -> "Vectors":
        """Return the vectors of all the parts, one after another."""
        return cls.of_counts(
            data=joined([part.data for part in parts]),
            indices=joined([part.indices for part in parts]),
            counts=np.concatenate([part.counts for part in parts]),
            width=parts[0].width,
        )

    @property
    def shape(self) -> tuple[int, int]:
        """The number of the vectors, and their length."""
        return len(self.indptr) - 1, self.width

    @property
    def nnz(self) -> int:
        """The number of stored entries."""
        return len(self.data)

    @property
    def counts(self) -> np.ndarray:
        """The number of stored entries in each vector."""
        return self.indptr[1:] - self.indptr[:-1]

    @property
    def numbers(self) -> np.ndarray:
        """The number of the vector that each stored entry belongs to."""
        return np.arange(len(self.indptr) - 1).repeat(self.counts)

    def between(self, first: int, last: int) -> "Vectors":
        """Return the vectors from `first` up to `last`, which share these arrays."""
        starts = self.indptr[first : last + 1]
        stored = slice(starts[0], starts[-1])
        return Vectors(self.data[stored], self.indices[stored], starts - starts[0], self.width)

    def take(self, chosen: np.ndarray) -> "Vectors":
        """Return the vectors with these numbers."""
        firsts = self.indptr[chosen]
        counts = self.indptr[chosen + 1] - firsts
        ends = np.add.accumulate(counts)
        stored = (firsts + counts - ends).repeat(counts)
        stored += np.arange(len(stored), dtype=stored.dtype)
        return Vectors.of_counts(self.data[stored], self.indices[stored], counts, self.width)

    def where(self, kept: np.ndarray) -> "Vectors":
        """Return the vectors that this mask keeps."""
        padded = np.concatenate([[False], kept, [False]])
        edges = np.flatnonzero(padded[1:] != padded[:-1])
        counts = self.counts
        if 0 < len(edges) <= 2 * FEW_RUNS:
            runs = [slice(*run) for run in self.indptr[edges].reshape(-1, 2).tolist()]
            data = joined([self.data[run] for run in runs])
            indices = joined([self.indices[run] for run in runs])
        else:
            stored = kept.repeat(counts)
            data, indices = self.data[stored], self.indices[stored]
        return Vectors.of_counts(data, indices, counts[kept], self.width)

    def entries_where(self, kept: np.ndarray) -> "Vectors":
        """Return all the vectors, with only the stored entries that this mask keeps."""
        stored = kept.nonzero()[0]
        starts = stored.searchsorted(self.indptr)
        return Vectors(self.data[stored], self.indices[stored], starts, self.width)

    def plus(self, other: "Vectors") -> "Vectors":
        """Return each vector with the entries of the other's, which are at other positions."""
        data = np.concatenate([self.data, other.data])
        indices = np.concatenate([self.indices, other.indices])
        if len(self.indptr) > 2:
            order = np.concatenate([self.numbers, other.numbers]).argsort(kind="stable")
            data, indices = data[order], indices[order]
        return Vectors(data, indices, self.indptr + other.indptr, self.width)

    def with_data(self, data: np.ndarray) -> "Vectors":
        """Return the same vectors with other values for their stored entries."""
        return Vectors(data, self.indices, self.indptr, self.width)

    def sums(self, terms: np.ndarray) -> np.ndarray:
        """Return each vector's sum of the terms, of which there is one for each stored entry."""
        sums, is_filled = np.zeros(len(self.indptr) - 1), self.counts > 0
        sums[is_filled] = np.add.reduceat(terms, self.indptr[:-1][is_filled])
        return sums

    def norms(self, weights: np.ndarray) -> np.ndarray:
        """Return each vector's l1 norm, with a weight for each position."""
        sizes = np.abs(self.data)
        if len(sizes) > MANY_ENTRIES:
            return self.with_data(sizes).csr() @ weights
        return self.sums(sizes * weights[self.indices])

    def padded(self, least: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """Return the values and their positions as two tables, with zeros beyond a vector's end."""
        count = len(self.indptr) - 1
        shape = count, max(least, len(self.data) if count == 1 else self.counts.max())
        values, positions = np.zeros(shape), np.zeros(shape, np.int64)
        stored: Any = 0, slice(len(self.data))  # one vector needs no mask
        if count > 1:
            stored = np.arange(shape[1]) < self.counts[:, None]
        values[stored], positions[stored] = self.data, self.indices
        return values, positions

    def toarray(self) -> np.ndarray:
        """Return the vectors as the rows of a dense array."""
        count = len(self.indptr) - 1
        if not len(self.data):
            return np.zeros((count, self.width))
        cells = self.indices if count == 1 else self.numbers * self.width + self.indices
        return np.bincount(cells, self.data, count * self.width).reshape(count, self.width)

    def csr(self, copy: bool = False) -> csr_array:
        """Return SciPy's form. Without `copy` it shares these arrays, and must not be changed."""
        kind = np.int32 if max(len(self.data), self.width) < 2**31 else np.int64
        data = self.data.copy() if copy else self.data
        parts = data, self.indices.astype(kind, copy=copy), self.indptr.astype(kind, copy=copy)
        return csr_array(parts, self.shape)


def joined(parts: Sequence[np.ndarray]) -> np.ndarray:
    """Return the arrays end to end, without a copy if only one has entries."""
    filled = [part for part in parts if len(part)]
    return filled[0] if len(filled) == 1 else np.concatenate(filled or parts)
