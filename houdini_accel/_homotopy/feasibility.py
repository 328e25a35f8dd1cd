"""How far the products of many sparse vectors with A stray from their bounds.

This is the part of the certificate that reads the caller's A, on the device where it lies.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .._backends import Array
from .._matrices import Matrix
from .._model import tolerances
from . import audit

PRODUCT_BYTES = 4 << 20  # of the products that are held at once
MOST_VECTORS = 256  # more than these share too few lines to repay one matrix product


class Box(NamedTuple):
    """Bounds on products. Each field broadcasts to (count, length), or to (count, 1)."""

    lower: Array
    upper: Array
    unit: Array  # (length,) what a position's excess is divided by
    allowance: Array  # (count, 1) the excess that is no violation: delta
    scale: Array  # (count, 1) what the violation is relative to


BoxOf = Callable[[np.ndarray], Box]  # for the vectors with these numbers


def violations(
    matrix: Matrix, vectors: csr_array, box_of: BoxOf, pooled: bool, threads: int | None
) -> np.ndarray:
    """The relative violation of `vector @ matrix`, for each vector.

    Rounding alone leaves a violation in proportion to |vector| @ |matrix|, so the scale may take
    that in: its largest entry if `pooled`, and otherwise each position's own. It costs a second
    product, which only vectors that fail without it get.

    `threads` are for the compiled audit. With None, only array operations are used.
    """
    numbers = np.arange(vectors.shape[0])
    if threads and len(numbers) and audit.applies(matrix):
        errors = _by_audit(matrix, vectors, box_of, threads)
    else:
        errors = _by_arrays(_violation, matrix, vectors, numbers, box_of)
    doubtful = numbers[errors > tolerances.CERTIFICATE]
    if len(doubtful):
        careful = _pooled_violation if pooled else _own_violation
        errors[doubtful] = _by_arrays(careful, matrix, vectors[doubtful], doubtful, box_of)
    return errors


def _products_at_once(matrix: Matrix) -> int:
    return max(8, PRODUCT_BYTES // (8 * matrix.shape[1]))


def _by_audit(matrix: Matrix, vectors: csr_array, box_of: BoxOf, threads: int) -> np.ndarray:
    count, found = vectors.shape[0], []
    # Bounds that differ between vectors take as much room as the products would.
    shared = box_of(np.array([0, 0])).lower.size == matrix.shape[1]
    size = audit.most_vectors(matrix, vectors) if shared else _products_at_once(matrix)
    for first in range(0, count, size):
        box = box_of(np.arange(first, min(first + size, count)))
        part = vectors if count <= size else vectors[first : first + size]
        worst = audit.worst_excess(matrix, part, box[:3], threads)
        found.append(((worst[:, None] - box.allowance) / box.scale)[:, 0])
    return np.concatenate(found)


def _by_arrays(
    function: Callable[..., Array],
    matrix: Matrix,
    vectors: csr_array,
    numbers: np.ndarray,
    box_of: BoxOf,
) -> np.ndarray:
    backend, count, found = matrix.backend, len(numbers), []
    size = min(_products_at_once(matrix), MOST_VECTORS, backend.padded(max(count, 1)))
    for first in range(0, count, size):
        index, weights = _spread(matrix, vectors, first, min(first + size, count), size)
        places = np.minimum(np.arange(first, first + len(weights)), count - 1)
        weights, index, *box = map(backend.from_host, (weights, index, *box_of(numbers[places])))
        found.append(backend.compile(function)(matrix, weights, index, Box(*box)))
    return np.concatenate([np.zeros(0), *map(backend.to_host, found)])[:count]


def _spread(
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


def _excess(matrix: Matrix, weights: Array, index: Array, box: Box) -> Array:
    xp, product = matrix.backend.xp, matrix.combine(weights, index)
    return xp.maximum(product - box.upper, box.lower - product) / box.unit


def _noise(matrix: Matrix, weights: Array, index: Array, box: Box) -> Array:
    xp = matrix.backend.xp
    return xp.abs(weights) @ xp.abs(matrix.rows(index)) / box.unit


def _worst(matrix: Matrix, excess: Array) -> Array:
    return matrix.backend.xp.max(excess, axis=1, keepdims=True)


def _violation(matrix: Matrix, weights: Array, index: Array, box: Box) -> Array:
    excess = _worst(matrix, _excess(matrix, weights, index, box))
    return ((excess - box.allowance) / box.scale)[:, 0]


def _pooled_violation(matrix: Matrix, weights: Array, index: Array, box: Box) -> Array:
    noise = _worst(matrix, _noise(matrix, weights, index, box))
    return _violation(matrix, weights, index, box._replace(scale=box.scale + noise))


def _own_violation(matrix: Matrix, weights: Array, index: Array, box: Box) -> Array:
    noise = matrix.backend.xp.maximum(_noise(matrix, weights, index, box), 1.0)
    return _violation(matrix, weights, index, box._replace(unit=box.unit * noise))
