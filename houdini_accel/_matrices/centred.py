"""A sparse matrix with centred columns, which would be full if it were formed."""

from typing import NamedTuple

import numpy as np

from .._backends import HOST, Backend, BackendError
from .sparse import Sparse


class Centred(NamedTuple):
    """The matrix sparse - roots @ means, with what a Gram matrix needs of `Matrix` in a factor."""

    sparse: Sparse
    roots: np.ndarray  # (m, groups) of the rows' weights, with zeros outside each group
    means: np.ndarray  # (groups, n)

    @property
    def backend(self) -> Backend:
        return HOST

    @property
    def shape(self) -> tuple[int, int]:
        return self.sparse.shape

    @property
    def T(self) -> "Centred":
        return Centred(sparse=self.sparse.T, roots=self.means.T, means=self.roots.T)

    @property
    def product_cost(self) -> float:
        return self.sparse.product_cost + self.roots.size + self.means.size

    def rows(self, index: np.ndarray) -> np.ndarray:
        return self.sparse.rows(index) - self.roots[index] @ self.means

    def combine(self, weights: np.ndarray, index: np.ndarray | None = None) -> np.ndarray:
        roots = self.roots if index is None else self.roots[index]
        return self.sparse.combine(weights, index) - (weights @ roots) @ self.means

    def moved(self, backend: Backend) -> "Centred":
        if backend != HOST:
            raise BackendError(
                f"Sparse data is centred on the host, and not on the {backend.name} backend. "
                "Pass backend='numpy', or pass the data as a dense array."
            )
        return self
