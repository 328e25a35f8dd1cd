"""Cuts a square matrix that is too large to hold into blocks of rows."""

import numpy as np

#: Some rows or some columns of it.
Lines = slice | np.ndarray

#: The entries of one block, which take 32 MB.
BLOCK_ENTRIES = 1 << 22


def row_blocks(size: int) -> list[slice]:
    """Return the rows of each block, for a matrix with this many rows and columns."""
    height = max(BLOCK_ENTRIES // max(size, 1), 1)
    return [slice(top, min(top + height, size)) for top in range(0, size, height)]
