"""A above some rows of the identity, which bound single entries of x and are never formed."""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from .._backends import HOST, Array, Backend
from .base import Matrix, magnitudes_of_rows
from .dense import Dense
from .sparse import Sparse


def boxed(matrix: Matrix, variables: np.ndarray) -> Matrix:
    """Return the matrix above the unit row of each of these variables, which are ascending."""
    backend, n = matrix.backend, matrix.shape[1]
    if isinstance(matrix, Sparse):
        units = scipy.sparse.eye_array(n, format="csr")[variables]
        return Sparse.of(backend, scipy.sparse.vstack([matrix.by_rows, units]))
    return Boxed(matrix, backend.from_host(variables))


class Boxed(NamedTuple):
    """A `Matrix` whose last rows each pick one entry of x. Its scales come from those of `top`."""

    top: Matrix
    variables: Array  # the entry that each of those rows picks

    @property
    def backend(self) -> Backend:
        return self.top.backend

    @property
    def shape(self) -> tuple[int, int]:
        return self.top.shape[0] + self.variables.shape[0], self.top.shape[1]

    @property
    def T(self) -> "BoxedColumns":
        return BoxedColumns(self)

    @property
    def product_cost(self) -> float:
        return self.top.product_cost + self.variables.shape[0]

    def rows(self, index: Array) -> Array:
        backend, xp, (m, n) = self.backend, self.backend.xp, self.top.shape
        is_own = index < m
        picked = backend.take(self.variables, xp.where(is_own, 0, index - m))
        units = xp.astype(picked[:, None] == backend.arange(n), xp.float64)
        if backend is HOST:  # where a row of A may cost a product, and looking costs nothing
            units[is_own] = self.top.rows(index[is_own])
            return units
        return xp.where(is_own[:, None], self.top.rows(xp.where(is_own, index, 0)), units)

    def combine(self, weights: Array, index: Array | None = None) -> Array:
        backend, xp, (m, n) = self.backend, self.backend.xp, self.top.shape
        if index is None:
            own, rest, cells = self.top.combine(weights[:, :m]), weights[:, m:], self.variables
        else:
            is_own = index < m
            own = self.top.combine(xp.where(is_own, weights, 0.0), xp.where(is_own, index, 0))
            rest = xp.where(is_own, 0.0, weights)
            cells = backend.take(self.variables, xp.where(is_own, 0, index - m))
        return own + backend.spread(rest, xp.broadcast_to(cells, rest.shape), n)

    def magnitudes(self, weights: Array, index: Array) -> Array:
        return magnitudes_of_rows(self, weights, index)

    def scales(self, row_weights: np.ndarray, threads: int) -> tuple[np.ndarray, np.ndarray]:
        rows, columns = self.top.scales(row_weights[:, : self.top.shape[0]], threads)
        return np.hstack([rows, 1 / columns[:, self.backend.to_host(self.variables)]]), columns

    def moved(self, backend: Backend) -> "Boxed":
        if backend == self.backend:
            return self
        variables = backend.from_host(self.backend.to_host(self.variables))
        return Boxed(self.top.moved(backend), variables)

    def formed(self) -> Dense:
        """Return the matrix in full."""
        with (backend := self.backend).scope():
            return Dense(backend, self.rows(backend.arange(self.shape[0])))


class BoxedColumns(NamedTuple):
    """The transpose of a `Boxed` matrix."""

    T: Boxed

    @property
    def backend(self) -> Backend:
        return self.T.backend

    @property
    def shape(self) -> tuple[int, int]:
        return self.T.shape[1], self.T.shape[0]

    @property
    def product_cost(self) -> float:
        return self.T.product_cost

    def rows(self, index: Array) -> Array:
        xp, (top, variables) = self.backend.xp, self.T
        units = xp.astype(index[:, None] == variables, xp.float64)
        return xp.concat([top.T.rows(index), units], axis=1)

    def combine(self, weights: Array, index: Array | None = None) -> Array:
        backend, xp, (top, variables) = self.backend, self.backend.xp, self.T
        x = weights
        if index is not None:
            x = backend.spread(weights, xp.broadcast_to(index, weights.shape), self.shape[0])
        return xp.concat([top.T.combine(weights, index), xp.take(x, variables, axis=1)], axis=1)

    def magnitudes(self, weights: Array, index: Array) -> Array:
        return magnitudes_of_rows(self, weights, index)

    def scales(self, row_weights: np.ndarray, threads: int) -> tuple[np.ndarray, np.ndarray]:
        rows, columns = self.T.scales(np.ones((1, self.shape[1])), threads)
        return columns, rows

    def moved(self, backend: Backend) -> "BoxedColumns":
        return BoxedColumns(self.T.moved(backend))
