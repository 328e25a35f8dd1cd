"""Hands the certificate's products to the compiled CPU kernel, which is called the audit.

It shares no state and no arithmetic with the pivot loop.
"""

from typing import Any

import numpy as np

from .._backends import native
from .._model import Vectors
from .query import Box

#: The products in one call of the kernel. Ctrl-C has to wait for them, which is about a second.
CALL_PRODUCTS = 8e9
#: A call takes at least this many vectors, so that they share the reading of A.
LEAST_VECTORS = 16


def stored_of(vectors: Vectors) -> tuple[np.ndarray, ...]:
    """Return the values, indices and starts of sparse vectors, in the kernel's types."""
    return vectors.data, np.asarray(vectors.indices, np.int32), np.asarray(vectors.indptr, np.int64)


def bounds_of(box: Box) -> tuple[np.ndarray, ...]:
    """Return the unit and the bounds of a box, dense or sparse, as the kernel takes them."""
    lower, upper, unit = box
    if isinstance(lower, np.ndarray):
        return unit, lower, upper
    return unit, lower.data, lower.indices.astype(np.int64), lower.indptr.astype(np.int64)


def worst_excess(
    rows: Any, vectors: Vectors, owner: np.ndarray | None, box: Box, threads: int
) -> np.ndarray:
    """Return the answer to a `Query`, for the kernel's view `rows` of a dense or sparse matrix."""
    (values, lines, starts), bounds, count = stored_of(vectors), bounds_of(box), vectors.shape[0]
    worst, build = np.empty(count), native.instruction_set()
    size = max(LEAST_VECTORS, int(CALL_PRODUCTS / (len(box.unit) * (vectors.nnz / count + 1))))
    for first in range(0, count, size):
        part = slice(first, first + size)
        stored = (values, lines, starts[first : first + size + 1])
        owners = None if owner is None else owner[part]
        native.kernel.worst_excess(rows, stored, owners, bounds, worst[part], threads, build)
    return worst
