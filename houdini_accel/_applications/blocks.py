"""Works on many sparse square matrices at once, which lie one above another in one CSR array."""

import numpy as np
from scipy.sparse import csc_array, csr_array
from scipy.sparse.linalg import eigsh

from .._matrices.compressed import csr_of, rows_between
from .._model import tolerances

#: Up to this many variables, all of a matrix's eigenvalues come sooner than its least by iteration.
DENSE_EIGENVALUES = 1500
#: The entries of the matrices that are made dense together for that, which take 32 MB.
DENSE_ENTRIES = 1 << 22


def split(blocks: csr_array) -> list[csr_array]:
    """Return each matrix. They share the arrays of the blocks."""
    height, size = blocks.shape
    return [rows_between(blocks, first, first + size) for first in range(0, height, size)]


def diagonals(blocks: csr_array) -> np.ndarray:
    """Return the diagonals of the matrices, end to end."""
    rows = _rows_of_entries(blocks)
    on_diagonal = blocks.indices == rows % blocks.shape[1]
    return np.bincount(rows[on_diagonal], blocks.data[on_diagonal], blocks.shape[0])


def diagonal_blocks(values: np.ndarray, size: int) -> csr_array:
    """Return the diagonal matrices of this size whose diagonals, end to end, are these values."""
    starts = np.arange(len(values) + 1)
    return csr_of(values, starts[:-1] % size, starts, size)


def symmetrised(raw: csr_array) -> csr_array:
    """Return the matrices with the smaller in magnitude of each mirrored pair of entries.

    They are transposed at once, as the blocks of a diagonal.
    """
    height, size = raw.shape
    firsts = np.arange(0, height, size, dtype=raw.indices.dtype)
    columns = raw.indices + np.repeat(firsts, np.diff(raw.indptr[::size]))
    mirrored = csc_array((raw.data, columns, raw.indptr), (height, height)).tocsr()
    own = mirrored.T.tocsr()
    # Both are now sorted, so these products store the same cells in the same order.
    own, mirrored = own.multiply(mirrored.astype(bool)), mirrored.multiply(own.astype(bool))
    is_lower = own.indices < _rows_of_entries(own)
    excess = np.abs(own.data) - np.abs(mirrored.data)
    values = np.where((excess > 0) | (excess == 0) & is_lower, mirrored.data, own.data)
    columns = own.indices - np.repeat(firsts, np.diff(own.indptr[::size]))
    return csr_of(values, columns.astype(own.indptr.dtype, copy=False), own.indptr, size)


def made_positive_definite(blocks: csr_array, variances: np.ndarray) -> csr_array:
    """Raise the diagonal of each precision that is not positive definite, which keeps its graph.

    In units of the variances, which lie end to end, its least eigenvalue becomes 1 / p. No true
    precision has less.
    """
    size = blocks.shape[1]
    least = _least_eigenvalues(_scaled(blocks, np.sqrt(variances)))
    shifts = np.where(least > tolerances.CERTIFICATE, 0.0, 1 / size - least)
    if not shifts.any():
        return blocks
    return blocks + diagonal_blocks(np.repeat(shifts, size) / variances, size)


def partial_correlations(blocks: csr_array) -> csr_array:
    """Return those of each precision: NaN for an edge whose variable has no positive diagonal."""
    height, size = blocks.shape
    diagonal = diagonals(blocks)
    scaled = _scaled(blocks, np.where(diagonal > 0, diagonal, np.nan) ** -0.5)
    scaled.data[(blocks.indices == _rows_of_entries(blocks) % size) | (blocks.data == 0)] = 0
    return diagonal_blocks(np.ones(height), size) - scaled


def _rows_of_entries(blocks: csr_array) -> np.ndarray:
    """Return the row of each stored entry."""
    return np.repeat(np.arange(blocks.shape[0]), np.diff(blocks.indptr))


def _scaled(blocks: csr_array, units: np.ndarray) -> csr_array:
    """Return each matrix with its rows and columns multiplied by its own part of the units."""
    rows, size = _rows_of_entries(blocks), blocks.shape[1]
    factors = units[rows] * units[rows - rows % size + blocks.indices]
    return csr_of(factors * blocks.data, blocks.indices, blocks.indptr, size)


def _least_eigenvalues(blocks: csr_array) -> np.ndarray:
    """Return the least eigenvalue of each matrix."""
    height, size = blocks.shape
    if size > DENSE_EIGENVALUES:
        return np.array([_least_by_iteration(matrix) for matrix in split(blocks)])
    step = size * max(1, DENSE_ENTRIES // size**2)
    parts = (rows_between(blocks, first, first + step) for first in range(0, height, step))
    found = [np.linalg.eigvalsh(part.toarray().reshape(-1, size, size))[:, 0] for part in parts]
    return np.concatenate(found)


def _least_by_iteration(matrix: csr_array) -> float:
    """Return the least eigenvalue. ARPACK can miss one that is zero, so it is shown none."""
    size, shift = matrix.shape[0], 1 + abs(matrix).sum(axis=1).max()
    shifted = matrix + diagonal_blocks(np.full(size, shift), size)
    start = np.random.default_rng(0).standard_normal(size)
    return eigsh(shifted, 1, which="SA", v0=start, return_eigenvectors=False)[0] - shift
