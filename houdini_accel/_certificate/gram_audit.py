"""The compiled audit of a Gram matrix Z'Z, which is never formed in float64.

A few vectors v go by their images Zv. Many go by strips of Z'Z in float32, whose proved error bound
clears nearly all positions.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack, vstack

from .._backends import native
from .._matrices import Dense, Gram
from .._matrices.native import compressed_rows, rows_of
from .._model import Vectors
from .audit import bounds_of, stored_of, worst_excess
from .query import Box, Query

#: The positions of a Gram matrix that are formed at once. It is GRAM_STRIP in the kernel.
STRIP = 256
#: Preparing the data for strips takes as long as auditing this many vectors by their images.
SETTING_UP = 256
#: The entries of the images that are held at once, which take 64 MB.
IMAGE_ENTRIES = 1 << 23
#: Array operations take about this many times as long as the compiled audit of images.
ARRAY_SLOWNESS = 2


def applies(gram: Gram, vectors: Vectors) -> bool:
    """Say whether the compiled audit is quicker than array operations for these vectors."""
    if not vectors.nnz:  # there is no line to multiply, and the kernel takes none that is empty
        return False
    has_only_strips = isinstance(gram.factor, Dense) and gram.ridge
    return not has_only_strips or _suits_strips(gram, [vectors], ARRAY_SLOWNESS)


def worst_excesses(gram: Gram, queries: list[Query], threads: int) -> list[np.ndarray]:
    """Return the answer to each query on this Gram matrix, by strips or by images."""
    if not isinstance(gram.factor, Dense):
        return _by_sparse_images(gram, queries, threads)
    if not (gram.ridge or _suits_strips(gram, [one.vectors for one in queries])):
        return [
            _by_images(gram.factor, one.vectors, one.owner, one.box, threads) for one in queries
        ]
    size = max(1, IMAGE_ENTRIES // gram.factor.shape[0])
    found = [one.negligible + np.zeros(one.vectors.shape[0]) for one in queries]
    for first in range(0, max(map(len, found)), size):
        part = slice(first, first + size)
        parts = [one.between(first, first + size) for one in queries]
        _by_strips(gram, parts, [one[part] for one in found], threads)
    return found


def _suits_strips(gram: Gram, stacks: list[Vectors], handicap: float = 1) -> bool:
    """Say whether strips cost less than images that are `handicap` times as slow as ours."""
    samples, count = gram.factor.shape[0], sum(one.shape[0] for one in stacks)
    # The strips are in float32, at half the cost. An entry of a vector costs two products.
    forming = samples * (len(_used_lines(stacks)) / 2 + SETTING_UP)
    return forming + 2 * sum(one.nnz for one in stacks) < handicap * count * samples


def _used_lines(stacks: list[Vectors]) -> np.ndarray:
    """Return the positions at which any of these sparse vectors is nonzero."""
    return np.flatnonzero(sum(np.bincount(one.indices, minlength=one.shape[1]) for one in stacks))


def _by_strips(gram: Any, queries: list[Query], found: list[np.ndarray], threads: int) -> None:
    """Answer the queries into `found`, by forming the lines that they use a strip at a time."""
    features, build = np.ascontiguousarray(gram.factor.array.T), native.instruction_set()
    used = _used_lines([one.vectors for one in queries])
    norms = np.sqrt(np.einsum("ij,ij->i", features, features) + gram.ridge)
    norms[norms == 0] = 1
    narrow, place = (features / norms[:, None]).astype(np.float32), np.zeros(len(norms), np.int32)
    lines, place[used], given = narrow[used], np.arange(len(used)), []
    for query, worst in zip(queries, found, strict=True):
        values, indices, starts = stored_of(query.vectors)
        stored, images = (values, place[indices], starts), query.vectors.csr() @ features
        given.append((stored, query.owner, images, bounds_of(query.box), worst))
    memory, matrix = np.empty(len(used) * STRIP, np.float32), (features, norms, gram.ridge, used)
    for left in range(0, len(norms), STRIP):
        across = narrow[left : left + STRIP]
        strip = memory[: len(used) * len(across)].reshape(len(used), len(across))
        np.matmul(lines, across.T, out=strip)
        own = np.arange(*np.searchsorted(used, [left, left + STRIP]))
        strip[own, used[own] - left] += gram.ridge / norms[used[own]] ** 2
        for parts in given:
            native.kernel.audit_strip(matrix, strip, left, *parts, threads, build)


def _by_images(
    Z: Dense, vectors: Vectors, owner: np.ndarray | None, box: Box, threads: int
) -> np.ndarray:
    """Return the answer to a query on dense data, by v Z'Z = (v Z') Z."""
    used, samples = _used_lines([vectors]), Z.shape[0]
    places, features = np.searchsorted(used, vectors.indices), Z.T.rows(used)
    packed = vectors._replace(indices=places, width=len(used))

    def images(part: Vectors) -> Vectors:
        values = (part.csr() @ features).ravel()
        starts = np.arange(0, len(values) + 1, samples, dtype=np.int32)
        positions = np.tile(np.arange(samples, dtype=np.int32), part.shape[0])
        return Vectors(values, positions, starts, samples)

    return _in_parts(rows_of(Z), images, samples, packed, owner, box, threads)


def _by_sparse_images(gram: Gram, queries: list[Query], threads: int) -> list[np.ndarray]:
    """Return the answers to queries on sparse data, whose centring is by rows of means M.

    v (Z'Z - M'M + ridge I) is the sparse vector (v Z', -v M', ridge v) times the rows of Z, M and
    I.
    """
    factor, means = gram.sparse_parts()
    ridges = [eye_array(gram.shape[0], format="csr")] * bool(gram.ridge)
    lines = vstack([factor.by_rows, csr_array(means), *ridges], format="csr")
    blocks = [factor.by_columns, csr_array(-means.T), *(gram.ridge * one for one in ridges)]
    turned = hstack(blocks, format="csr")
    rows, samples = compressed_rows(lines), factor.shape[0]

    def images(part: Vectors) -> Vectors:
        return Vectors.of(part.csr() @ turned)

    return [
        _in_parts(rows, images, samples, one.vectors, one.owner, one.box, threads)
        for one in queries
    ]


def _in_parts(
    rows: Any,
    images: Callable[[Vectors], Vectors],
    samples: int,
    vectors: Vectors,
    owner: np.ndarray | None,
    box: Box,
    threads: int,
) -> np.ndarray:
    """Return the audit of the vectors' images, of which only so many are held at once."""
    size, found = max(1, IMAGE_ENTRIES // samples), []
    for first in range(0, vectors.shape[0], size):
        owners = None if owner is None else owner[first : first + size]
        part = vectors.between(first, first + size)
        found.append(worst_excess(rows, images(part), owners, box, threads))
    return np.concatenate(found)
