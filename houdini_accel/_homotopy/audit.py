"""The certificate's products for a dense A on the CPU, where array operations would cost more
than the path did. The compiled audit shares no state and no arithmetic with the pivot loop.
"""

import numpy as np
from scipy.sparse import csr_array

from .._backends import HOST, native
from .._matrices import Dense, Gram, Matrix

CALL_PRODUCTS = 4e9  # in one call, during which Ctrl-C has to wait


def applies(matrix: Matrix) -> bool:
    if isinstance(matrix, Gram) and not matrix.ridge:
        matrix = matrix.factor
    return isinstance(matrix, Dense) and matrix.backend is HOST and native.kernel is not None


def most_vectors(matrix: Matrix, vectors: csr_array) -> int:
    terms = matrix.factor.shape[0] if isinstance(matrix, Gram) else vectors.nnz / vectors.shape[0]
    return max(16, int(CALL_PRODUCTS / (matrix.shape[1] * (terms + 1))))


def worst_excess(
    matrix: Matrix, vectors: csr_array, bounds: tuple[np.ndarray, ...], threads: int
) -> np.ndarray:
    """How far each `vector @ matrix` lies beyond (lower, upper, unit), at its worst position."""
    values, lines, starts = vectors.data, vectors.indices, vectors.indptr
    if isinstance(matrix, Gram):  # (vector @ Z') @ Z, whose first factor is short and dense
        used = np.flatnonzero(np.bincount(lines, minlength=vectors.shape[1]))
        packed = csr_array(
            (values, np.searchsorted(used, lines), starts), (len(starts) - 1, len(used))
        )
        matrix, count = matrix.factor, vectors.shape[0]
        values, samples = (packed @ matrix.T.rows(used)).ravel(), matrix.shape[0]
        lines, starts = (
            np.tile(np.arange(samples, dtype=np.int32), count),
            samples * np.arange(count + 1),
        )
    assert isinstance(matrix, Dense)
    worst = np.empty(vectors.shape[0])
    native.kernel.worst_excess(
        matrix.array, values, lines, starts, *bounds, worst, threads, native.instruction_set()
    )
    return worst
