"""The certificate's products on the CPU, where array operations would cost more than the path did.

The compiled audit shares no state and no arithmetic with the pivot loop.
"""

from typing import Any

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack, vstack

from .._backends import HOST, native
from .._engines.fused import compressed_rows, rows_of
from .._matrices import Dense, Gram, Sparse
from .query import Box, Query

CALL_PRODUCTS = 8e9  # in one call, during which Ctrl-C has to wait
STRIP = 256  # positions of a Gram matrix that are formed at once: GRAM_STRIP in the kernel
IMAGE_ENTRIES = 1 << 23  # of the products with a factor that are held at once


def applies(query: Query) -> bool:
    matrix, vectors = query[:2]
    if matrix.backend is not HOST or native.kernel is None or not vectors.shape[0]:
        return False
    if isinstance(matrix, Gram) and isinstance(matrix.factor, Dense):
        # Two lines that are formed cost as much as the whole product of one vector.
        return len(_used_lines([vectors])) <= 4 * vectors.shape[0]
    return isinstance(matrix, Dense | Sparse | Gram)


def worst_excesses(queries: list[Query], threads: int) -> list[np.ndarray]:
    """Of queries on one matrix or its transpose."""
    if not (queries and isinstance(gram := queries[0].matrix, Gram)):
        return [
            _compiled(rows_of(one.matrix), one.vectors, one.owner, one.box, threads)
            for one in queries
        ]
    if not isinstance(gram.factor, Dense):
        return [_by_images(gram, *one[1:4], threads) for one in queries]
    size, found = (
        max(1, IMAGE_ENTRIES // gram.factor.shape[0]),
        [one.floor + np.zeros(one.vectors.shape[0]) for one in queries],
    )
    for first in range(0, max(map(len, found)), size):
        part = slice(first, first + size)
        _by_strips(
            gram, [one.restricted(part) for one in queries], [one[part] for one in found], threads
        )
    return found


def _stored(vectors: csr_array) -> tuple[np.ndarray, ...]:
    return (
        vectors.data,
        vectors.indices.astype(np.int32, copy=False),
        vectors.indptr.astype(np.int64),
    )


def _bounds(box: Box) -> tuple[np.ndarray, ...]:
    lower, upper, unit = box
    if isinstance(lower, np.ndarray):
        return unit, *np.atleast_2d(lower, upper)
    return unit, lower.data, lower.indices.astype(np.int64), lower.indptr.astype(np.int64)


def _compiled(
    rows: Any, vectors: csr_array, owner: np.ndarray | None, box: Box, threads: int
) -> np.ndarray:
    (values, lines, starts), bounds, count = _stored(vectors), _bounds(box), vectors.shape[0]
    worst, size = (
        np.empty(count),
        max(16, int(CALL_PRODUCTS / (len(box.unit) * (vectors.nnz / count + 1)))),
    )
    for first in range(0, count, size):
        part = slice(first, first + size)
        stored, owners = (
            (values, lines, starts[first : first + size + 1]),
            None if owner is None else owner[part],
        )
        native.kernel.worst_excess(
            rows, stored, owners, bounds, worst[part], threads, native.instruction_set()
        )
    return worst


def _used_lines(stacks: list[csr_array]) -> np.ndarray:
    return np.flatnonzero(sum(np.bincount(one.indices, minlength=one.shape[1]) for one in stacks))


def _by_strips(gram: Any, queries: list[Query], found: list[np.ndarray], threads: int) -> None:
    """Forms the lines that any query uses, in float32 and a strip at a time, and raises `found`."""
    features, used = (
        np.ascontiguousarray(gram.factor.array.T),
        _used_lines([one.vectors for one in queries]),
    )
    norms = np.sqrt(np.einsum("ij,ij->i", features, features) + gram.ridge)
    norms[norms == 0] = 1
    narrow, place = (features / norms[:, None]).astype(np.float32), np.zeros(len(norms), np.int32)
    lines, place[used], given = narrow[used], np.arange(len(used)), []
    for (_, vectors, owner, box, _), worst in zip(queries, found, strict=True):
        values, indices, starts = _stored(vectors)
        given.append(
            ((values, place[indices], starts), owner, vectors @ features, _bounds(box), worst)
        )
    memory, matrix = np.empty(len(used) * STRIP, np.float32), (features, norms, gram.ridge, used)
    for left in range(0, len(norms), STRIP):
        across = narrow[left : left + STRIP]
        strip = np.matmul(
            lines, across.T, out=memory[: len(used) * len(across)].reshape(len(used), len(across))
        )
        own = np.arange(*np.searchsorted(used, [left, left + STRIP]))
        strip[own, used[own] - left] += gram.ridge / norms[used[own]] ** 2
        for parts in given:
            native.kernel.audit_strip(
                matrix, strip, left, *parts, threads, native.instruction_set()
            )


def _by_images(
    gram: Gram, vectors: csr_array, owner: np.ndarray | None, box: Box, threads: int
) -> np.ndarray:
    """v (Z'Z - M'M + ridge I) is (v Z', -v M', ridge v) times the rows of Z, M and I."""
    factor, means = gram.sparse_parts()
    ridges = [eye_array(gram.shape[0], format="csr")] * bool(gram.ridge)
    lines = vstack([factor.by_rows, csr_array(means), *ridges], format="csr")
    turned = hstack(
        [factor.by_columns, csr_array(-means.T), *(gram.ridge * one for one in ridges)],
        format="csr",
    )
    rows = compressed_rows(lines)
    size, found = max(1, IMAGE_ENTRIES // factor.shape[0]), []
    for first in range(0, vectors.shape[0], size):
        part = slice(first, first + size)
        owners = None if owner is None else owner[part]
        found.append(_compiled(rows, vectors[part] @ turned, owners, box, threads))
    return np.concatenate(found)
