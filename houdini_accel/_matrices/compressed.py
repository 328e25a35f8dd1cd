"""CSR arrays from parts known to be valid. SciPy's checks cost as much as a small solve."""

import numpy as np
from scipy.sparse import csr_array

_BLANK = vars(csr_array((np.zeros(0), np.zeros(0, np.int32), np.zeros(2, np.int32)), (1, 1)))


def csr_of(values: np.ndarray, indices: np.ndarray, starts: np.ndarray, width: int) -> csr_array:
    """Return a CSR array that shares these arrays, of which the last two have the same type."""
    lines, shape = object.__new__(csr_array), (len(starts) - 1, width)
    vars(lines).update(_BLANK, data=values, indices=indices, indptr=starts, _shape=shape)
    # A SciPy that keeps its shape elsewhere gets the slow way.
    return lines if lines.shape == shape else csr_array((values, indices, starts), shape)


def rows_between(lines: csr_array, first: int, last: int) -> csr_array:
    """Return lines[first:last], which shares their arrays."""
    starts = lines.indptr[first : last + 1]
    stored = slice(starts[0], starts[-1])
    return csr_of(lines.data[stored], lines.indices[stored], starts - starts[0], lines.shape[1])


def copy_of(lines: csr_array) -> csr_array:
    """Return a copy that shares no array with the original."""
    return csr_of(lines.data.copy(), lines.indices.copy(), lines.indptr.copy(), lines.shape[1])
