"""Chooses the quickest route for the certificate's one large product, sparse vectors times A.

Every route answers the same `Query`. `python -m benchmarks certificate` measures what each gains.
"""

from itertools import compress

import numpy as np

from .._backends import HOST, Array, native
from .._matrices import Dense, Gram, Matrix, Sparse
from .._matrices.native import rows_of
from .._model import tolerances
from . import audit, device_audit, gram_audit
from .batches import measure_vectors, nan_unless_finite
from .query import Query

#: The vectors on which the CUDA audit is compared with CuPy's own operations, in one batch.
SAMPLED_VECTORS = 8


def worst_excesses(queries: list[Query], threads: int | None) -> list[np.ndarray]:
    """Return the answer to each query. With no `threads`, only array operations are used."""
    is_compiled = [bool(threads) and _has_cpu_audit(query) for query in queries]
    compiled = iter(_by_cpu_audit([*compress(queries, is_compiled)], threads or 1))
    return [
        next(compiled) if is_done else _on_backend(query, may_launch=bool(threads))
        for query, is_done in zip(queries, is_compiled, strict=True)
    ]


def _has_cpu_audit(query: Query) -> bool:
    """Say whether the compiled CPU kernel can answer this query, and is the quicker."""
    matrix = query.matrix
    if matrix.backend is not HOST or native.kernel is None or not query.vectors.shape[0]:
        return False
    if isinstance(matrix, Gram):
        return gram_audit.applies(matrix, query.vectors)
    return isinstance(matrix, Dense | Sparse)


def _by_cpu_audit(queries: list[Query], threads: int) -> list[np.ndarray]:
    """Answer queries on one matrix or its transpose with the compiled CPU kernel."""
    if queries and isinstance(gram := queries[0].matrix, Gram):
        return gram_audit.worst_excesses(gram, queries, threads)
    return [
        audit.worst_excess(rows_of(one.matrix), one.vectors, one.owner, one.box, threads)
        for one in queries
    ]


def _on_backend(query: Query, may_launch: bool) -> np.ndarray:
    """Answer a query with the CUDA audit where that applies, and otherwise by array operations."""
    count = query.vectors.shape[0]
    if may_launch and device_audit.applies(query.matrix, count):
        excess = device_audit.worst_excess(query.matrix, query.vectors, query.owner, query.box)
        # No GPU has run that kernel, so it is believed only if a sample agrees with CuPy's own.
        sample = np.linspace(0, count - 1, SAMPLED_VECTORS).astype(int)
        expected = _by_array_operations(query, sample)
        if np.allclose(excess[sample], expected, tolerances.OBJECTIVE, tolerances.CERTIFICATE):
            return excess
    return _by_array_operations(query, np.arange(count))


def _by_array_operations(query: Query, numbers: np.ndarray) -> np.ndarray:
    """Answer a query for the vectors with these numbers, by the plain route."""
    return measure_vectors(_worst_excess, query.matrix, query.vectors, numbers, query.box_of)


def _worst_excess(
    matrix: Matrix, weights: Array, index: Array, lower: Array, upper: Array, unit: Array
) -> Array:
    """Return how far each product lies outside its bounds at the worst position, in units."""
    xp, product = matrix.backend.xp, matrix.combine(weights, index)
    excess = xp.maximum(product - upper, lower - product) / unit
    return xp.max(excess, axis=1) + nan_unless_finite(xp, product)[:, 0]
