"""The certificate's products on a GPU, in one launch, with vectors and bounds that stay sparse."""

from typing import Any

import numpy as np

from .._matrices import Dense, Gram, Matrix, dense_data
from .._model import Vectors
from .query import Box

#: The numbers that each block reads in one launch, which keeps it far from a watchdog's limit.
LAUNCH_NUMBERS = 2e7
#: Twice the blocks that run at once, so that a short vector leaves no multiprocessor idle.
BLOCKS_PER_PROCESSOR = 4
#: With fewer vectors than this, array operations need no more launches than the kernel does.
LEAST_VECTORS = 32
#: Comparing a product with its bounds reads it, both bounds and the unit.
COMPARING = 4


def applies(matrix: Matrix, count: int) -> bool:
    """Say whether the CUDA audit can multiply so many vectors by this matrix, and repays it."""
    data = dense_data(matrix)
    if count < LEAST_VECTORS or matrix.backend.name != "cupy" or data is None:
        return False
    # It may need a contiguous copy, and one block makes a whole product.
    is_quick = isinstance(matrix, Dense) or data.size <= LAUNCH_NUMBERS
    return is_quick and 16 * data.size <= matrix.backend.free_bytes()


def worst_excess(matrix: Any, vectors: Vectors, owner: np.ndarray | None, box: Box) -> np.ndarray:
    """Return the answer to a `Query`, by as few launches of the CUDA audit as fit its time."""
    from .._backends.launch import launch  # needs CuPy

    backend, is_gram, (count, _) = matrix.backend, isinstance(matrix, Gram), vectors.shape
    xp, move, length = backend.xp, backend.from_host, matrix.shape[1]
    lines = xp.reshape(xp.ascontiguousarray(dense_data(matrix)), (-1, length))
    samples, blocks = lines.shape[0] * is_gram, BLOCKS_PER_PROCESSOR * backend.card().processors
    blocks = max(1, min(blocks, count, backend.free_bytes() // (16 * (length + samples))))
    shared = _bounds(backend, box) | {
        "blocks": blocks,
        "lines": lines,
        "line_count": lines.shape[0],
        "length": length,
        "samples": samples,
        "ridge": float(matrix.ridge) if is_gram else 0.0,
        "products": xp.empty((blocks, length)),
        "images": xp.empty((blocks, samples)),
    }
    size = blocks * max(
        1, int(LAUNCH_NUMBERS / (length * (samples + vectors.nnz / count + COMPARING)))
    )
    owner, found = np.zeros(count, np.int32) if owner is None else owner.astype(np.int32), []
    for first in range(0, count, size):
        starts = vectors.indptr[first : first + size + 1]
        stored = slice(starts[0], starts[-1])
        found.append(backend.zeros(len(starts) - 1) + np.inf)  # what is not written fails
        own = {
            "count": len(starts) - 1,
            "stored": int(starts[-1] - starts[0]),
            "values": move(vectors.data[stored]),
            "indices": move(vectors.indices[stored].astype(np.int32, copy=False)),
            "ends": move((starts[1:] - starts[0]).astype(np.int32)),
            "owners": move(owner[first : first + size]),
            "worst": found[-1],
        }
        launch("worst_excess", blocks, shared | own)
    return backend.to_host(xp.concat(found))


def _bounds(backend: Any, box: Box) -> dict[str, Any]:
    """Move a box to the GPU, and return it as the fields of the kernel's `Audit`."""
    lower, upper = box.lower, box.upper
    if isinstance(lower, Vectors):
        lower, rows = lower.padded()
        upper = lower
    else:
        rows = np.zeros((len(lower), 0), np.int64)
    moved = backend.from_host(lower)
    return {
        "owner_count": len(lower),
        "bound_width": lower.shape[1],
        "listed": rows.shape[1],
        "lower": moved,
        "upper": moved if upper is lower else backend.from_host(upper),
        "bound_rows": backend.from_host(rows),
        "unit": backend.from_host(box.unit),
    }
