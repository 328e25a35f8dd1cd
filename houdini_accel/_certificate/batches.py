"""Multiplies many sparse vectors by A with array operations, a few megabytes at a time.

This is the plain route, which works for every kind of matrix on every backend. It runs where the
matrix is, unless a few lines of a matrix on a GPU are fetched to the host.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np

from .._backends import HOST, Array, Backend
from .._matrices import Dense, Matrix, stack_size
from .._model import Vectors

#: The bytes of the products that are held at once, which then stay in a processor's cache.
PRODUCT_BYTES = 4 << 20
#: Fewer vectors than the first number leave a matrix product bound by reading A. More than the
#: second share too few lines to repay one product.
LEAST_VECTORS, MOST_VECTORS = 8, 256
#: Where each shape is compiled, the lines are padded to at least this many, so that shapes are few.
LEAST_COMPILED_LINES = 256
#: Fetching lines of this many bytes should cost less than the fifty launches that would judge them
#: on a GPU. That is an estimate, from an assumed 10 µs for each launch.
FETCHED_BYTES = 64 << 10

#: Returns the further arguments of a measure, for the vectors with these numbers.
Arguments = Callable[[np.ndarray], tuple[Any, ...]]


class FetchedLines(NamedTuple):
    """A few lines of a dense matrix on a GPU, copied to the host, where they stand in for it."""

    backend: Backend
    shape: tuple[int, int]  # of the matrix itself
    numbers: np.ndarray  # which of its lines these are, ascending
    lines: Dense

    @classmethod
    def of(cls, matrix: Matrix, vectors: Vectors) -> "FetchedLines | None":
        """Fetch the lines that these vectors use, or return None if that would not pay."""
        backend, size = matrix.backend, 8 * vectors.nnz * matrix.shape[1]
        if backend.name != "cupy" or not isinstance(matrix, Dense) or not 0 < size <= FETCHED_BYTES:
            return None
        numbers = np.unique(vectors.indices).astype(np.int64)
        lines = Dense(HOST, backend.to_host(matrix.rows(backend.from_host(numbers))))
        return cls(backend=HOST, shape=matrix.shape, numbers=numbers, lines=lines)

    def combine(self, weights: np.ndarray, index: np.ndarray) -> np.ndarray:
        """Return the weighted sums of the lines `index` of the matrix."""
        return self.lines.combine(weights, np.searchsorted(self.numbers, index))

    def magnitudes(self, weights: np.ndarray, index: np.ndarray) -> np.ndarray:
        """Return the weighted sums of the magnitudes of the lines `index` of the matrix."""
        return self.lines.magnitudes(weights, np.searchsorted(self.numbers, index))


def nan_unless_finite(xp: Any, product: Array) -> Array:
    """Return 0 for each finite product and NaN for any other, which a maximum might overlook."""
    return xp.sum(0 * product, axis=-1, keepdims=True)


def _products_at_once(matrix: Matrix) -> int:
    """Return how many products with this matrix may be held at once."""
    return max(LEAST_VECTORS, PRODUCT_BYTES // (8 * matrix.shape[1]))


def measure_vectors(
    measure: Callable[..., Array],
    matrix: Matrix,
    vectors: Vectors,
    numbers: np.ndarray,
    arguments: Arguments,
    may_fetch: bool = False,
) -> np.ndarray:
    """Return one result for each of the vectors with these numbers, worked out in batches.

    `measure(matrix, weights, index, *arguments)` gets a batch as dense weights on the rows `index`
    of the matrix, and runs on the matrix's backend. With `may_fetch` it runs on the host instead,
    if the vectors use only a few lines of a matrix on a GPU.
    """
    backend, count, found = matrix.backend, len(numbers), []
    if not count:
        return np.zeros(0)
    vectors = vectors if count == vectors.shape[0] else vectors.take(numbers)
    size, lay_out = min(_products_at_once(matrix), MOST_VECTORS), _on_shared_lines
    if stack_size(matrix) > 1:
        size, lay_out = max(1, _products_at_once(matrix) // _most_entries(vectors)), _on_own_lines
    size = min(size, backend.padded(count))
    if may_fetch and (fetched := FetchedLines.of(matrix, vectors)):
        backend, matrix = HOST, cast(Matrix, fetched)
    for first in range(0, count, size):
        index, weights = lay_out(matrix, vectors, first, min(first + size, count), size)
        places = np.minimum(np.arange(first, first + len(weights)), count - 1)
        arrays = map(backend.from_host, (weights, index, *arguments(numbers[places])))
        found.append(backend.compile(measure)(matrix, *arrays))
    return np.concatenate([*map(backend.to_host, found)])[:count]


def _most_entries(vectors: Vectors) -> int:
    """Return the most nonzeros that any of the vectors has, and at least 1."""
    return max(1, int(vectors.counts.max()))


def _on_own_lines(
    matrix: Matrix, vectors: Vectors, first: int, last: int, size: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return each vector's own lines of a stack and its weights on them, padded with zeros."""
    weights, index = vectors.between(first, last).padded()
    if not matrix.backend.compiles:
        return index, weights
    # Keep to a few shapes.
    padding = (0, size - len(index)), (0, matrix.backend.padded(index.shape[1]) - index.shape[1])
    return np.pad(index, padding), np.pad(weights, padding)


def _on_shared_lines(
    matrix: Matrix, vectors: Vectors, first: int, last: int, size: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the lines that any of these vectors uses, and the vectors as dense weights on them."""
    starts = vectors.indptr[first : last + 1]
    stored = slice(starts[0], starts[-1])
    positions, used = vectors.indices[stored].astype(np.intp), np.zeros(vectors.shape[1], bool)
    used[positions] = True
    index = np.flatnonzero(used)
    place = np.empty(len(used), np.intp)
    place[index] = np.arange(len(index))

    height, width = last - first, max(1, len(index))
    if matrix.backend.compiles:  # keep to a few shapes
        height, width = (
            size,
            min(len(used), matrix.backend.padded(max(width, LEAST_COMPILED_LINES))),
        )
    cells = np.repeat(np.arange(last - first) * width, np.diff(starts)) + place[positions]
    weights = np.bincount(cells, vectors.data[stored], height * width).reshape(height, width)
    weights = weights.astype(np.float64, copy=False)  # counts of nothing come as integers
    return np.concatenate([index, np.zeros(width - len(index), np.intp)]), weights
