"""A matrix that is held in full, in whatever layout it came, or a stack of such matrices."""

from math import prod
from typing import NamedTuple

import numpy as np

from .._backends import HOST, Array, Backend
from .._backends.choice import borrower
from .base import magnitudes_of_rows, power_of_two

#: The columns that are looked at first, to see whether the rows need scales of their own.
STRIP = 32
#: They do not if each is within this factor of its weight, which costs at most four bits.
EVEN = 16


class Dense(NamedTuple):
    """A `Matrix` that is one array, or a stack of them.

    In `combine` and `magnitudes`, each vector may have its own row of a 2-D `index`.
    """

    backend: Backend
    array: Array  # (m, n), or (matrices, m, n) for a stack of more than one

    @classmethod
    def of_stack(cls, backend: Backend, array: Array) -> "Dense":
        """Take an array with any leading axes. It is copied only if they cannot be merged."""
        count, shape = prod(array.shape[:-2]), array.shape[-2:]
        wanted = (count, *shape) if count > 1 else shape
        return cls(backend, array if array.shape == wanted else backend.xp.reshape(array, wanted))

    @property
    def shape(self) -> tuple[int, int]:
        return self.array.shape[-2:]

    @property
    def stack(self) -> Array:
        """The array with a leading axis, even for one matrix."""
        return self.array if self.array.ndim == 3 else self.array[None, ...]

    @property
    def T(self) -> "Dense":
        is_stack = self.array.ndim == 3
        turned = self.backend.xp.matrix_transpose(self.array) if is_stack else self.array.T
        return Dense(self.backend, turned)

    @property
    def product_cost(self) -> float:
        return self.shape[0] * self.shape[1]

    def rows(self, index: Array) -> Array:
        backend, (m, n) = self.backend, self.shape
        if self.array.ndim == 3:
            if not backend.slices_beside_indices:
                index = index[..., None]
                return self.array[index // m, index % m, backend.arange(n)]
            return self.array[index // m, index % m]
        if backend is HOST:  # numpy.take would first copy a matrix that is not in C order
            return self.array[index[0], None] if index.shape == (1,) else self.array[index]
        return backend.xp.take(self.array, index, axis=0)

    def combine(self, weights: Array, index: Array | None = None) -> Array:
        if index is not None and index.ndim == 2:
            return (weights[:, None, :] @ self.rows(index))[:, 0, :]
        return weights @ (self.array if index is None else self.rows(index))

    def magnitudes(self, weights: Array, index: Array) -> Array:
        if index.ndim == 2:
            return (weights[:, None, :] @ self.backend.xp.abs(self.rows(index)))[:, 0, :]
        return magnitudes_of_rows(self, weights, index)

    def scales(self, row_weights: np.ndarray, threads: int) -> tuple[np.ndarray, np.ndarray]:
        backend, stack = self.backend, self.stack

        def largest(matrices: Array, divisor: np.ndarray) -> np.ndarray:
            factor = backend.from_host(1 / divisor)
            return backend.to_host(backend.largest(matrices, factor, threads))

        column, turned = power_of_two(largest(stack, row_weights)), self.T.stack
        # Usually a few columns show every row to be about as large as its weight lets it be.
        strip = slice(min(STRIP, self.shape[1]))
        is_even = largest(turned[:, strip, :], column[:, strip]) >= row_weights / EVEN
        if not is_even.all():
            is_even = is_even.all(axis=1, keepdims=True)
            row_weights = np.where(is_even, row_weights, largest(turned, column))
        return power_of_two(row_weights), column

    def moved(self, backend: Backend) -> "Dense":
        if backend == self.backend:
            return self
        if backend is not HOST and backend == borrower(self.backend):
            return Dense(backend, backend.borrow(self.backend.exported(self.array)))
        backend.require_room(8 * prod(self.array.shape), "The matrix")
        return Dense(backend, backend.from_host(self.backend.to_host(self.array)))

    def chosen(self, matrices: np.ndarray) -> "Dense":
        """Return these matrices of a stack, which are ascending. A run of them is not copied."""
        backend, first, last = self.backend, int(matrices[0]), int(matrices[-1])
        with backend.scope():
            if last - first + 1 == len(matrices):
                return Dense.of_stack(backend, self.array[first : last + 1, ...])
            return Dense(backend, backend.xp.take(self.array, backend.from_host(matrices), axis=0))
