"""Multiplies many sparse vectors by the caller's A, on the device where it lies."""

from collections.abc import Callable
from itertools import compress
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from .._backends import HOST, Array, native
from .._matrices import Dense, Gram, Matrix, Sparse, stack_size
from .._matrices.compressed import rows_between
from .._matrices.native import rows_of
from .._model import tolerances
from .._model.problem import listed
from . import audit, device_audit, gram_audit
from .query import Query

PRODUCT_BYTES = 4 << 20  # of the products that are held at once
SAMPLED_VECTORS = 8
MOST_VECTORS = 256  # more than these share too few lines to repay one matrix product

Given = Callable[[np.ndarray], tuple[Any, ...]]  # what a judge needs of the vectors so numbered


def worst_excesses(queries: list[Query], threads: int | None) -> list[np.ndarray]:
    """By a compiled audit where one applies. With no `threads`, by array operations alone."""
    is_compiled = [bool(threads) and _is_compiled(query) for query in queries]
    compiled = iter(_audited([*compress(queries, is_compiled)], threads or 1))
    return [
        next(compiled) if is_done else _on_backend(query, bool(threads))
        for query, is_done in zip(queries, is_compiled, strict=True)
    ]


def _is_compiled(query: Query) -> bool:
    matrix, vectors = query[:2]
    if matrix.backend is not HOST or native.kernel is None or not vectors.shape[0]:
        return False
    if isinstance(matrix, Gram):
        return gram_audit.applies(matrix, vectors)
    return isinstance(matrix, Dense | Sparse)


def _audited(queries: list[Query], threads: int) -> list[np.ndarray]:
    """They are on one matrix or its transpose."""
    if queries and isinstance(gram := queries[0].matrix, Gram):
        return gram_audit.worst_excesses(gram, queries, threads)
    return [audit.worst_excess(rows_of(one.matrix), *one[1:4], threads) for one in queries]


def _on_backend(query: Query, may_launch: bool) -> np.ndarray:
    (matrix, vectors, owner, box, _), count = query, query.vectors.shape[0]
    if may_launch and device_audit.applies(matrix, count):
        excess = device_audit.worst_excess(matrix, vectors, owner, box)
        # No GPU has run that kernel, so it is believed only if a sample agrees with CuPy's own.
        sample = np.linspace(0, count - 1, SAMPLED_VECTORS).astype(int)
        expected = judged(_judge_excess, matrix, vectors, sample, query.box_of)
        if np.allclose(excess[sample], expected, tolerances.OBJECTIVE, tolerances.CERTIFICATE):
            return excess
    return judged(_judge_excess, matrix, vectors, np.arange(count), query.box_of)


def poison(xp: Any, product: Array) -> Array:
    """A maximum may drop a NaN, and a sum never does."""
    return xp.sum(0 * product, axis=-1, keepdims=True)


def _judge_excess(matrix: Matrix, weights: Array, index: Array, *box: Array) -> Array:
    xp, product, (lower, upper, unit) = matrix.backend.xp, matrix.combine(weights, index), box
    excess = xp.maximum(product - upper, lower - product) / unit
    return xp.max(excess, axis=1) + poison(xp, product)[:, 0]


def _products_at_once(matrix: Matrix) -> int:
    return max(8, PRODUCT_BYTES // (8 * matrix.shape[1]))


def judged(
    judge: Callable[..., Array],
    matrix: Matrix,
    vectors: csr_array,
    numbers: np.ndarray,
    given: Given,
) -> np.ndarray:
    """judge(matrix, weights, index, *given) for the vectors with these numbers, some at a time."""
    backend, count, found = matrix.backend, len(numbers), []
    if not count:
        return np.zeros(0)
    vectors = vectors if count == vectors.shape[0] else vectors[numbers]
    size, lay_out = min(_products_at_once(matrix), MOST_VECTORS), _on_shared_lines
    if stack_size(matrix) > 1:
        size, lay_out = max(1, _products_at_once(matrix) // _most_entries(vectors)), _on_own_lines
    size = min(size, backend.padded(count))
    for first in range(0, count, size):
        index, weights = lay_out(matrix, vectors, first, min(first + size, count), size)
        places = np.minimum(np.arange(first, first + len(weights)), count - 1)
        arrays = map(backend.from_host, (weights, index, *given(numbers[places])))
        found.append(backend.compile(judge)(matrix, *arrays))
    return np.concatenate([*map(backend.to_host, found)])[:count]


def _most_entries(vectors: csr_array) -> int:
    return max(1, int(np.diff(vectors.indptr).max()))


def _on_own_lines(
    matrix: Matrix, vectors: csr_array, first: int, last: int, size: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return each vector's own lines of a stack and its weights on them, padded with zeros."""
    weights, index = listed(rows_between(vectors, first, last), np.arange(last - first))
    if not matrix.backend.compiles:
        return index, weights
    # Keep to a few shapes.
    padding = (0, size - len(index)), (0, matrix.backend.padded(index.shape[1]) - index.shape[1])
    return np.pad(index, padding), np.pad(weights, padding)


def _on_shared_lines(
    matrix: Matrix, vectors: csr_array, first: int, last: int, size: int
) -> tuple[np.ndarray, np.ndarray]:
    """The lines that some vectors use, and those vectors as dense weights on these lines."""
    starts = vectors.indptr[first : last + 1]
    stored = slice(starts[0], starts[-1])
    positions, used = vectors.indices[stored].astype(np.intp), np.zeros(vectors.shape[1], bool)
    used[positions] = True
    index = np.flatnonzero(used)
    place = np.empty(len(used), np.intp)
    place[index] = np.arange(len(index))

    height, width = last - first, max(1, len(index))
    if matrix.backend.compiles:  # keep to a few shapes
        height, width = size, min(len(used), matrix.backend.padded(max(width, 256)))
    cells = np.repeat(np.arange(last - first) * width, np.diff(starts)) + place[positions]
    weights = np.bincount(cells, vectors.data[stored], height * width).reshape(height, width)
    weights = weights.astype(np.float64, copy=False)  # counts of nothing come as integers
    return np.concatenate([index, np.zeros(width - len(index), np.intp)]), weights
