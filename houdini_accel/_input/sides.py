"""Reads the right-hand sides of a call, and the values of delta that they are solved for."""

from math import prod
from typing import Any, NamedTuple

import numpy as np

from .._model import Vectors
from .arrays import host_floats, require_finite, require_matrix_shape
from .matrices import is_sparse, read_sparse
from .stacks import Stack


class Stops(NamedTuple):
    """The values of delta in a call, as the caller gave them and as a path meets them."""

    given: np.ndarray  # () or (D,)
    descending: np.ndarray  # without repeats
    places: np.ndarray | None  # of each given value among those, or None if they are in order

    @classmethod
    def of(cls, deltas: np.ndarray) -> "Stops":
        """Sort checked values of delta, unless they fall already."""
        flat = deltas.reshape(-1)
        if len(flat) == 1 or (flat[1:] < flat[:-1]).all():
            return cls(deltas, flat, None)
        ascending, rank = np.unique(flat, return_inverse=True)
        return cls(deltas, ascending[::-1].copy(), len(ascending) - 1 - rank)


def read_sides(b: Any, name: str) -> tuple[np.ndarray | Vectors, tuple[int, ...]]:
    """Return a copy of b with a row for each of its vectors, and the shape that it came in."""
    if type(b) is not np.ndarray and is_sparse(b) and b.ndim == 2:
        return Vectors.of(read_sparse(b, name).by_columns), b.shape
    array = require_finite(host_floats(b, name), name)
    if array.ndim < 2:
        return np.array(array, ndmin=2), array.shape
    vectors = np.array(array.mT, order="C")
    return vectors.reshape(prod(vectors.shape[:-1]), vectors.shape[-1]), array.shape


def read_dense_sides(b: Any, m: int, name: str) -> tuple[np.ndarray, bool]:
    """Return b for one matrix as a dense (batch, m) array, and whether it has a batch axis."""
    sides, shape = read_sides(b, name)
    if len(shape) > 2:
        require_matrix_shape(shape, name)
    Stack.of((m, 1), shape, name)
    return sides.toarray() if isinstance(sides, Vectors) else sides, len(shape) == 2
