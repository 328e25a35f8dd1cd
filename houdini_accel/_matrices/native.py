"""Tells the compiled CPU kernel where the rows of a matrix lie."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from .._backends import native
from . import Boxed, BoxedColumns, Dense, Gram, Matrix, Sparse


def compressed_rows(lines: csr_array) -> Any:
    """Return the kernel's view of the rows of a CSR array."""
    positions, starts = np.asarray(lines.indices, np.int64), np.asarray(lines.indptr, np.int64)
    return native.kernel.Rows.compressed(lines.data, positions, starts, lines.shape[1])


def is_held(matrix: Matrix) -> bool:
    """Say whether the kernel reads the entries of this matrix where they lie."""
    return isinstance(matrix.top if isinstance(matrix, Boxed) else matrix, (Dense, Sparse))


def rows_of(matrix: Matrix) -> Any:
    """Return the kernel's view of the rows of any kind of matrix."""
    rows, length = native.kernel.Rows, matrix.shape[1]
    if isinstance(matrix, Dense):
        return rows.strided(matrix.array)
    if isinstance(matrix, Gram) and isinstance(matrix.factor, Dense):
        return rows.gram(matrix.factor.array, matrix.ridge)
    if isinstance(matrix, Gram):
        factor, means = matrix.sparse_parts()
        parts = rows_of(factor), rows_of(factor.T), rows.strided(means)
        return rows.sparse_gram(*parts, matrix.ridge)
    if isinstance(matrix, Sparse):
        return compressed_rows(matrix.by_rows)
    whole = matrix.T if isinstance(matrix, BoxedColumns) else matrix
    if isinstance(whole, Boxed) and isinstance(whole.top, Dense):
        top = whole.top if whole is matrix else whole.top.T
        return rows.boxed(rows_of(top), whole.variables, whole is matrix)
    return rows.fetched(lambda index: np.ascontiguousarray(matrix.rows(np.array([index]))), length)
