"""A sparse matrix, held by rows and by columns and never in full."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from .._backends import HOST, Array, Backend
from .base import magnitudes_of_rows, power_of_two


@dataclass(frozen=True, eq=False)
class Sparse:
    """A `Matrix` in CSR form, together with its transpose."""

    backend: Backend
    by_rows: scipy.sparse.csr_array  # on the host: sorted, without repeats
    by_columns: scipy.sparse.csr_array  # the same for the transpose
    on_device: tuple[Any, Any]  # both, on the backend

    @classmethod
    def of(cls, backend: Backend, matrix: Any) -> "Sparse":
        """Return a copy of a real SciPy matrix in any format, on this backend."""
        # Repeated entries are summed as floats: small integer types would wrap around.
        entries = scipy.sparse.coo_array(matrix)
        values = entries.data.astype(np.float64)
        by_rows = scipy.sparse.csr_array((values, entries.coords), shape=entries.shape)
        by_rows.sum_duplicates()
        by_columns = by_rows.T.tocsr()
        return cls(
            backend=HOST, by_rows=by_rows, by_columns=by_columns, on_device=(by_rows, by_columns)
        ).moved(backend)

    @property
    def shape(self) -> tuple[int, int]:
        return self.by_rows.shape

    @property
    def T(self) -> "Sparse":
        return Sparse(
            backend=self.backend,
            by_rows=self.by_columns,
            by_columns=self.by_rows,
            on_device=self.on_device[::-1],
        )

    @property
    def product_cost(self) -> float:
        return 2 * self.by_rows.nnz + sum(self.shape)

    def rows(self, index: Array) -> Array:
        if self.backend is HOST:
            return self.by_rows[index].toarray()
        # Slicing on the device would make the host wait to learn the size of the slice.
        ones = self.backend.zeros(index.shape[0], 1) + 1
        return self.combine(self.backend.spread(ones, index[:, None], self.shape[0]))

    def combine(self, weights: Array, index: Array | None = None) -> Array:
        if index is not None:
            if self.backend is HOST:
                return (scipy.sparse.csr_array(weights) @ self.by_rows[index]).toarray()
            cells = self.backend.xp.broadcast_to(index, weights.shape)
            weights = self.backend.spread(weights, cells, self.shape[0])
        return (self.on_device[1] @ weights.T).T

    def magnitudes(self, weights: Array, index: Array) -> Array:
        if self.backend is HOST:
            return weights @ abs(self.by_rows[index])
        return magnitudes_of_rows(self, weights, index)

    def scales(self, row_weights: np.ndarray, threads: int) -> tuple[np.ndarray, np.ndarray]:
        column = power_of_two(_largest(self.by_columns, row_weights[0]))
        return power_of_two(_largest(self.by_rows, column))[None], column[None]

    def moved(self, backend: Backend) -> "Sparse":
        if backend == self.backend:
            return self
        on_device = backend.sparse(self.by_rows), backend.sparse(self.by_columns)
        return Sparse(backend, self.by_rows, self.by_columns, on_device)


def _largest(lines: scipy.sparse.csr_array, divisor: np.ndarray) -> np.ndarray:
    """Return the largest |entry| / divisor in each row."""
    peak, filled = np.zeros(lines.shape[0]), np.diff(lines.indptr) > 0
    sizes = np.abs(lines.data) / divisor[lines.indices]
    peak[filled] = np.maximum.reduceat(sizes, lines.indptr[:-1][filled])
    return peak
