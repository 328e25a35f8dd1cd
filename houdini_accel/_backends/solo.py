"""NumPy for a batch of one, where each problem's scalar is a real scalar.

Half of a pivot's operations are on arrays of shape (batch, 1). On a scalar each takes a tenth of
the time, and it broadcasts just as they do, so the array engine's code stays the same.
"""

from typing import Any

import numpy as np

from .base import Array
from .numpy import NumPyBackend


def _per_problem(reduce: Any) -> Any:
    """Return a reduction along one problem's axis, which for a batch of one is over everything."""
    return staticmethod(lambda array, axis, keepdims: reduce(array, None))


class _SoloNamespace:
    """NumPy's namespace, with reductions that return scalars and functions that keep them so."""

    any, min, sum = (_per_problem(ufunc.reduce) for ufunc in (np.logical_or, np.minimum, np.add))
    argmax, argmin = _per_problem(np.ndarray.argmax), _per_problem(np.ndarray.argmin)

    @staticmethod
    def where(condition: Array, chosen: Array, other: Array) -> Array:
        if type(condition) is np.ndarray:
            return np.where(condition, chosen, other)
        return chosen if condition else other

    @staticmethod
    def astype(array: Array, dtype: type) -> Array:
        if type(array) is np.ndarray:
            return array.astype(dtype)
        return float(array) if dtype is np.float64 else int(array)

    def __getattr__(self, name: str) -> Any:
        setattr(self, name, getattr(np, name))
        return getattr(self, name)


class SoloBackend(NumPyBackend):
    """The backend on which the array engine runs a batch of one on the host."""

    def __init__(self) -> None:
        super().__init__()
        self.xp = _SoloNamespace()

    def to_scalars(self, vector: Array) -> Array:
        return vector[0]

    def to_column(self, scalars: Array) -> Array:
        return np.array(scalars, ndmin=2)

    def take(self, vector: Array, index: Array) -> Array:
        return vector[index]

    def gather(self, array: Array, index: Array) -> Array:
        return array[0][index]

    def put(self, array: Array, index: Array, value: Array | float, axis: int = 1) -> Array:
        if axis == 2:
            array[0, :, index] = np.ravel(value)
        else:
            array[0, index] = value
        return array

    def maybe(self, condition: Array) -> bool:
        return bool(condition)


SOLO = SoloBackend()
