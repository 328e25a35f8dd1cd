"""What every kind of matrix offers."""

from typing import Protocol

import numpy as np

from .._backends import Array, Backend

#: The entries of the dense rows that are held at once, which take 4 MB.
HELD_NUMBERS = 1 << 19
#: At least this many rows are held, so that they repay the calls that fetch them.
LEAST_ROWS = 16


class Matrix(Protocol):
    """The operations on A, which are all said of its rows. Its columns are the rows of `T`.

    A dense one may be a stack of matrices. Its `shape` is then that of each, and its rows are
    numbered through the stack, one matrix after another.
    """

    @property
    def backend(self) -> Backend:
        """The backend whose arrays its methods take and return."""

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of its rows and of its columns."""

    @property
    def T(self) -> "Matrix":
        """Its transpose, which shares its memory."""

    @property
    def product_cost(self) -> float:
        """About how many numbers one product with the whole matrix reads."""

    def rows(self, index: Array) -> Array:
        """Return A[index, :] as a dense (k, n) array."""

    def combine(self, weights: Array, index: Array | None = None) -> Array:
        """Return weights @ A[index, :], or weights @ A, for a (count, k) array of weights."""

    def magnitudes(self, weights: Array, index: Array) -> Array:
        """Return weights @ |A[index, :]|."""

    def scales(self, row_weights: np.ndarray, threads: int) -> tuple[np.ndarray, np.ndarray]:
        """Return a power of two for each row and each column, with |A_ij| <= row_i * column_j.

        row_i is at most about row_weights_i. They are not all finite if the entries of A are not.
        The weights and both scales have a row for each matrix of the stack.
        """

    def moved(self, backend: Backend) -> "Matrix":
        """Return the same matrix on another backend."""


def magnitudes_of_rows(matrix: Matrix, weights: Array, index: Array) -> Array:
    """Return `Matrix.magnitudes` from dense rows, of which it holds a few megabytes at a time."""
    xp, count = matrix.backend.xp, index.shape[0]
    height = count if matrix.backend.compiles else max(LEAST_ROWS, HELD_NUMBERS // matrix.shape[1])
    parts = (slice(top, min(top + height, count)) for top in range(0, count, height))
    return sum(weights[:, part] @ xp.abs(matrix.rows(index[part])) for part in parts)


def power_of_two(sizes: Array) -> Array:
    """Round up to powers of two, which scale without rounding.

    A zero line takes the largest of its own matrix, whose lines lie along the last axis.
    """
    xp = sizes.__array_namespace__()
    if xp is not np or np.count_nonzero(sizes) < sizes.size:
        peak = xp.max(sizes, axis=-1, keepdims=True)
        sizes = xp.where(sizes == 0, xp.where(peak == 0, 1.0, peak), sizes)
    fraction = xp.frexp(sizes)[0]
    return xp.where(fraction == 0.5, sizes, sizes / fraction)
