"""Works on many sparse square matrices at once, whose rows lie one matrix after another."""

from copy import copy
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import eigsh

from .._backends import native
from .._certificate.audit import stored_of
from .._model import Vectors, tolerances

#: Up to this many variables, all of a matrix's eigenvalues come sooner than its least by iteration.
DENSE_EIGENVALUES = 1500
#: The entries of the matrices that are made dense together for that, which take 32 MB.
DENSE_ENTRIES = 1 << 22


def split(blocks: Vectors) -> list[csr_array]:
    """Return each matrix as a SciPy array of its own. The indices of each row must be sorted.

    SciPy's constructor would take a quarter of a whole CLIME on 100 variables for a grid's worth.
    So it makes one matrix of this shape, and the others are copies that get their own three arrays.
    """
    size, kind = blocks.width, np.int32 if blocks.nnz < 2**31 else np.int64
    indices, starts = blocks.indices.astype(kind, copy=False), blocks.indptr.astype(kind)
    model, edges = blocks.between(0, size).csr(), starts[::size].tolist()
    model.has_canonical_format = True
    matrices = []
    for number, (first, last) in enumerate(pairwise(edges)):
        matrix = copy(model)
        matrix.data, matrix.indices = blocks.data[first:last].copy(), indices[first:last].copy()
        matrix.indptr = starts[number * size : (number + 1) * size + 1] - first
        matrices.append(matrix)
    return matrices


def diagonals(blocks: Vectors) -> np.ndarray:
    """Return the diagonals of the matrices, end to end."""
    rows = blocks.numbers
    on_diagonal = blocks.indices == rows % blocks.width
    return np.bincount(rows[on_diagonal], blocks.data[on_diagonal], blocks.shape[0])


def diagonal_blocks(values: np.ndarray, size: int) -> csr_array:
    """Return the diagonal matrices of this size whose diagonals, end to end, are these values."""
    starts = np.arange(len(values) + 1)
    return Vectors(values, starts[:-1] % size, starts, size).csr()


def symmetrised(raw: Vectors) -> Vectors:
    """Return the matrices with the smaller in magnitude of each mirrored pair, and sorted indices.

    Of two entries that are equally large, the one above the diagonal counts.
    """
    if native.kernel is None:
        return _symmetrised_by_sorting(raw)
    values, columns = np.empty(raw.nnz), np.empty(raw.nnz, np.int32)
    starts = np.empty(len(raw.indptr), np.int64)
    native.kernel.symmetrise(stored_of(raw), raw.width, values, columns, starts)
    return Vectors(values[: starts[-1]], columns[: starts[-1]], starts, raw.width)


def _symmetrised_by_sorting(raw: Vectors) -> Vectors:
    """Do what `symmetrised` does without the kernel, in about ten times as long."""
    height, size = raw.shape
    rows = raw.numbers
    within = (np.arange(height) % size)[rows]
    cells = rows * size + raw.indices
    order = cells.argsort(kind="stable")  # which gains from their being sorted by row already
    cells, rows, within = cells[order], rows[order], within[order]
    columns, values = raw.indices[order], raw.data[order]
    mirrored_cells = cells + (columns - within) * (size - 1)
    # An entry on the diagonal is its own mirror, and those can be most of them.
    mirrors, is_off = np.arange(len(cells)), columns != within
    mirrors[is_off] = np.minimum(cells.searchsorted(mirrored_cells[is_off]), len(cells) - 1)
    mirrored = values[mirrors]
    excess = np.abs(values) - np.abs(mirrored)
    values = np.where((excess > 0) | (excess == 0) & (columns < within), mirrored, values)
    return Vectors(values, columns, raw.indptr, size).entries_where(
        cells[mirrors] == mirrored_cells
    )


def made_positive_definite(blocks: Vectors, variances: np.ndarray) -> Vectors:
    """Raise the diagonal of each precision that is not positive definite, which keeps its graph.

    In units of the variances, which lie end to end, its least eigenvalue becomes 1 / p. No true
    precision has less.
    """
    size = blocks.width
    least = _least_eigenvalues(_scaled(blocks, np.sqrt(variances)))
    shifts = np.where(least > tolerances.CERTIFICATE, 0.0, 1 / size - least)
    if not shifts.any():
        return blocks
    return Vectors.of(blocks.csr() + diagonal_blocks(np.repeat(shifts, size) / variances, size))


def partial_correlations(blocks: Vectors) -> Vectors:
    """Return those of each precision: NaN for an edge whose variable has no positive diagonal."""
    height, size = blocks.shape
    diagonal = diagonals(blocks)
    scaled = _scaled(blocks, np.where(diagonal > 0, diagonal, np.nan) ** -0.5)
    scaled.data[(blocks.indices == blocks.numbers % size) | (blocks.data == 0)] = 0
    return Vectors.of(diagonal_blocks(np.ones(height), size) - scaled.csr())


def _scaled(blocks: Vectors, units: np.ndarray) -> Vectors:
    """Return each matrix with its rows and columns multiplied by its own part of the units."""
    rows = blocks.numbers
    factors = units[rows] * units[rows - rows % blocks.width + blocks.indices]
    return blocks.with_data(factors * blocks.data)


def _least_eigenvalues(blocks: Vectors) -> np.ndarray:
    """Return the least eigenvalue of each matrix."""
    height, size = blocks.shape
    if size > DENSE_EIGENVALUES:
        return np.array([_least_by_iteration(matrix) for matrix in split(blocks)])
    step = size * max(1, DENSE_ENTRIES // size**2)
    parts = (blocks.between(first, first + step) for first in range(0, height, step))
    found = [np.linalg.eigvalsh(part.toarray().reshape(-1, size, size))[:, 0] for part in parts]
    return np.concatenate(found)


def _least_by_iteration(matrix: csr_array) -> float:
    """Return the least eigenvalue. ARPACK can miss one that is zero, so it is shown none."""
    size, shift = matrix.shape[0], 1 + abs(matrix).sum(axis=1).max()
    shifted = matrix + diagonal_blocks(np.full(size, shift), size)
    start = np.random.default_rng(0).standard_normal(size)
    return eigsh(shifted, 1, which="SA", v0=start, return_eigenvectors=False)[0] - shift
