"""The Gram matrices of a stack of wide data, which would take far more memory than that data."""

from typing import NamedTuple

import numpy as np

from .._backends import Array, Backend
from .base import Matrix
from .dense import Dense
from .gram import Gram, gram_scales

#: From this many features, a matrix is worth a solve of its own, which leaves it unformed.
MANY_FEATURES = 256
#: Smaller ones are formed together, up to this many entries, which take 32 MB.
FORMED_ENTRIES = 1 << 22


class GramStack(NamedTuple):
    """Z'Z + ridge * I for each Z of a stack. No engine reads it: it is solved in `chosen` parts."""

    backend: Backend
    factors: Array  # (matrices, samples, features)
    ridge: float
    diagonal: np.ndarray  # (matrices, features) on the host, with the ridge

    @property
    def shape(self) -> tuple[int, int]:
        return self.factors.shape[2], self.factors.shape[2]

    @property
    def T(self) -> "GramStack":
        return self

    @property
    def product_cost(self) -> float:
        return 2 * self.factors.shape[1] * self.factors.shape[2]

    @property
    def most_at_once(self) -> int:
        """How many of its matrices one part may have."""
        features = self.shape[0]
        return 1 if features >= MANY_FEATURES else FORMED_ENTRIES // features**2

    def rows(self, index: Array) -> Array:
        xp, features = self.backend.xp, self.shape[0]
        lines = [
            self._member(line // features).rows(self.backend.from_host(np.array([line % features])))
            for line in self.backend.to_host(index).ravel().tolist()
        ]
        return xp.reshape(xp.concat(lines), (*index.shape, features))

    def combine(self, weights: Array, index: Array | None = None) -> Array:
        return (weights[:, None, :] @ self.rows(index))[:, 0, :]

    def magnitudes(self, weights: Array, index: Array) -> Array:
        return (weights[:, None, :] @ self.backend.xp.abs(self.rows(index)))[:, 0, :]

    def scales(self, row_weights: np.ndarray, threads: int) -> tuple[np.ndarray, np.ndarray]:
        return gram_scales(self.diagonal, row_weights)

    def moved(self, backend: Backend) -> "GramStack":
        factors = Dense(self.backend, self.factors).moved(backend).array
        return self._replace(backend=backend, factors=factors)

    def chosen(self, matrices: np.ndarray) -> Dense | Gram:
        """Return these matrices, which are ascending: one as it is, or several in full."""
        if len(matrices) == 1:
            return self._member(int(matrices[0]))
        backend, Z = self.backend, Dense(self.backend, self.factors).chosen(matrices).array
        with backend.scope():
            formed = backend.xp.matrix_transpose(Z) @ Z
            return Dense(backend, backend.add_to_diagonal(formed, self.ridge))

    def _member(self, number: int) -> Gram:
        """Return one of its matrices."""
        factor = Dense(self.backend, self.factors[number, ...])
        return Gram(factor, self.ridge, self.backend.from_host(self.diagonal[number]))


def stack_size(matrix: Matrix) -> int:
    """Return how many matrices this is."""
    if isinstance(matrix, Dense):
        return matrix.array.shape[0] if matrix.array.ndim == 3 else 1
    return len(matrix.diagonal) if isinstance(matrix, GramStack) else 1
