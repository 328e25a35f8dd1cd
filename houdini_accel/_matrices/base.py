"""What every kind of matrix offers."""

from typing import Protocol

import numpy as np

from .._backends import Array, Backend

HELD_NUMBERS = 1 << 19


class Matrix(Protocol):
    """Everything is said of rows. The columns are the rows of `T`.

    A dense one may be a stack of matrices. Its `shape` is then that of each, and its rows are
    numbered through the stack, one matrix after another.
    """

    @property
    def backend(self) -> Backend: ...

    @property
    def shape(self) -> tuple[int, int]: ...

    @property
    def T(self) -> "Matrix": ...

    @property
    def product_cost(self) -> float:
        """About how many numbers one product with the whole matrix reads."""

    def rows(self, index: Array) -> Array:
        """A[index, :], as a dense (k, n) array."""

    def combine(self, weights: Array, index: Array | None = None) -> Array:
        """weights @ A[index, :], or weights @ A, for a (count, k) array of weights."""

    def magnitudes(self, weights: Array, index: Array) -> Array:
        """weights @ |A[index, :]|."""

    def scales(self, row_weights: np.ndarray, threads: int) -> tuple[np.ndarray, np.ndarray]:
        """Powers of two with |A_ij| <= row_i * column_j, and row_i at most near row_weights_i.

        They are not all finite if the entries of A are not.
        """

    def moved(self, backend: Backend) -> "Matrix":
        """The same matrix on another backend."""


def magnitudes_of_rows(matrix: Matrix, weights: Array, index: Array) -> Array:
    """`Matrix.magnitudes` from dense rows, of which it holds a few megabytes at a time."""
    xp, count = matrix.backend.xp, index.shape[0]
    height = count if matrix.backend.compiles else max(16, HELD_NUMBERS // matrix.shape[1])
    parts = (slice(top, min(top + height, count)) for top in range(0, count, height))
    return sum(weights[:, part] @ xp.abs(matrix.rows(index[part])) for part in parts)


def power_of_two(sizes: Array) -> Array:
    """Round up to powers of two, which scale without rounding.

    A zero line takes the largest of its own matrix, whose lines lie along the last axis.
    """
    xp = sizes.__array_namespace__()
    peak = xp.max(sizes, axis=-1, keepdims=True)
    sizes = xp.where(sizes == 0, xp.where(peak == 0, 1.0, peak), sizes)
    fraction = xp.frexp(sizes)[0]
    return xp.where(fraction == 0.5, sizes, sizes / fraction)
