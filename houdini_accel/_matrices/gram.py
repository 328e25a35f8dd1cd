"""Z'Z + ridge * I, which need not be formed."""

from typing import NamedTuple

import numpy as np

from .._backends import Array, Backend
from .base import Matrix, magnitudes_of_rows, power_of_two
from .centred import Centred
from .dense import Dense
from .sparse import Sparse

Factor = Dense | Sparse | Centred

#: A diagonal of ones may have been rounded up by this much, which must not double its scale.
ROUNDED_UP = 2.0**-40


class Gram(NamedTuple):
    """A `Matrix` that is Z'Z + ridge * I, and holds only Z."""

    factor: Factor  # Z, of shape (samples, features)
    ridge: float
    diagonal: Array  # (features,) with the ridge

    @property
    def backend(self) -> Backend:
        return self.factor.backend

    @property
    def shape(self) -> tuple[int, int]:
        return self.factor.shape[1], self.factor.shape[1]

    @property
    def T(self) -> "Gram":
        return self

    @property
    def product_cost(self) -> float:
        return 2 * self.factor.product_cost

    def rows(self, index: Array) -> Array:
        lines = self.factor.combine(self.factor.T.rows(index))
        return self._with_ridge(lines, self.backend.zeros(index.shape[0], 1) + 1, index[:, None])

    def combine(self, weights: Array, index: Array | None = None) -> Array:
        products = self.factor.combine(self.factor.T.combine(weights, index))
        if index is None:
            return products + self.ridge * weights
        cells = self.backend.xp.broadcast_to(index, weights.shape)
        return self._with_ridge(products, weights, cells)

    def _with_ridge(self, products: Array, weights: Array, cells: Array) -> Array:
        """Return the products with the ridge times each weight added in its own cell."""
        if isinstance(self.ridge, float) and self.ridge == 0:  # under JAX it is not known yet
            return products
        return products + self.backend.spread(self.ridge * weights, cells, self.shape[1])

    def magnitudes(self, weights: Array, index: Array) -> Array:
        return magnitudes_of_rows(self, weights, index)

    def scales(self, row_weights: np.ndarray, threads: int) -> tuple[np.ndarray, np.ndarray]:
        return gram_scales(self.backend.to_host(self.diagonal), row_weights)

    def formed(self) -> Dense:
        """Return the matrix in full. Its factor must be dense."""
        assert isinstance(self.factor, Dense)
        backend, Z = self.backend, self.factor.array
        with backend.scope():
            product = Z.T @ Z
            product = backend.add_to_diagonal(product, self.ridge) if self.ridge else product
            return Dense(backend, product)

    def sparse_parts(self) -> tuple[Sparse, np.ndarray]:
        """Return a sparse Z and rows of means M, such that the matrix is Z'Z - M'M + ridge * I."""
        if isinstance(self.factor, Centred):
            sparse, roots, means = self.factor
            return sparse, np.ascontiguousarray(np.linalg.norm(roots, axis=0)[:, None] * means)
        assert isinstance(self.factor, Sparse)
        return self.factor, np.zeros((0, self.shape[1]))

    def moved(self, backend: Backend) -> "Gram":
        if backend == self.backend:
            return self
        diagonal = backend.from_host(self.backend.to_host(self.diagonal))
        return Gram(self.factor.moved(backend), self.ridge, diagonal)


def gram_scales(diagonal: np.ndarray, row_weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the scales of Gram matrices from their diagonals, by Cauchy-Schwarz.

    The two are proportional, so a row's copy can serve as the column's.
    """
    norms = power_of_two(np.sqrt(diagonal) * (1 - ROUNDED_UP))
    balance = power_of_two(np.max(norms / row_weights, axis=1, keepdims=True))
    return norms / balance, norms * balance


def dense_data(matrix: Matrix) -> Array | None:
    """Return the array of a dense matrix, the Z of a Gram matrix of dense data, or else None."""
    held = matrix.factor if isinstance(matrix, Gram) else matrix
    return held.array if isinstance(held, Dense) else None
