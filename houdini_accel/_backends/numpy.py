"""NumPy, where a call costs more than its arithmetic and looking at a value costs nothing."""

from math import prod
from mmap import ACCESS_COPY, mmap
from typing import Any

import numpy as np

from . import native
from .base import Array, InPlaceBackend

#: The bytes of a cache line, on every processor that the kernel is built for.
CACHE_LINE = 64
#: Smaller matrices than this stay in the nearest cache, and gain less than aligning them costs.
ALIGNED_SIZE = 32
#: Bases that grow to fewer slots than this are many, and most fill only a corner of them.
LAZY_SIZE = 128
#: Copying this many bytes twice costs more than a turn of a Python loop that copies them once.
LARGE_BYTES = 1 << 14
#: Up to this many matrices are cleared sooner than the system maps pages for them.
FEW_MATRICES = 4


def narrow_product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return left @ right in float32, in a cleared output, since OpenBLAS on Arm keeps NaNs."""
    with np.errstate(all="ignore"):  # it also raises flags for no reason
        return np.matmul(left, right, out=np.zeros((len(left), right.shape[1]), left.dtype))


class NumPyBackend(InPlaceBackend):
    """NumPy on the host, with quicker forms of the operations that `Backend` describes."""

    blind_steps = None

    def __init__(self) -> None:
        super().__init__("numpy", np)

    def __reduce__(self) -> str:
        return "HOST"

    def from_host(self, array: np.ndarray) -> Array:
        return array

    def to_host(self, array: Array) -> np.ndarray:
        return array

    def sparse(self, matrix: Any) -> Any:
        return matrix

    def zeros(self, *shape: int, dtype: str = "float64") -> Array:
        """Return zeros. A stack starts on a cache line, which speeds the kernel by a tenth."""
        if len(shape) < 3 or shape[1] < ALIGNED_SIZE:
            return np.zeros(shape, dtype)
        memory = np.zeros(prod(shape) + CACHE_LINE // 8, dtype)
        start = -memory.ctypes.data % CACHE_LINE // 8
        return memory[start : start + prod(shape)].reshape(shape)

    def lazy_zeros(self, *shape: int) -> Array:
        if shape[0] <= FEW_MATRICES or shape[1] < ALIGNED_SIZE:
            return self.zeros(*shape)
        return np.frombuffer(mmap(-1, 8 * prod(shape), access=ACCESS_COPY)).reshape(shape)

    def take(self, vector: Array, index: Array) -> Array:
        return vector.take(index)

    def block(self, matrix: Array, index: Array) -> Array:
        return matrix[index].take(index, axis=1)

    def gather(self, array: Array, index: Array) -> Array:
        return array[np.arange(len(array))[:, None], index]

    def spread(self, values: Array, index: Array, length: int) -> Array:
        cells = index + length * np.arange(len(index))[:, None]
        return np.bincount(cells.ravel(), values.ravel(), len(index) * length).reshape(-1, length)

    def reframe(self, array: Array, chosen: Array, length: int) -> Array:
        shape = len(chosen), *[length] * (array.ndim - 1)
        is_lazy = array.ndim == 3 and length < LAZY_SIZE
        framed = self.lazy_zeros(*shape) if is_lazy else self.zeros(*shape, dtype=array.dtype.name)
        corner = tuple(map(slice, array.shape[1:]))
        if array[0].nbytes < LARGE_BYTES:
            framed[:, *corner] = array[chosen]
        else:
            for target, member in zip(framed, chosen, strict=True):
                target[corner] = array[member]
        return framed

    def largest(self, stack: Array, factor: Array, threads: int) -> Array:
        if native.kernel is None:
            return super().largest(stack, factor, threads)
        peak = np.empty((len(stack), stack.shape[2]))
        rows = native.kernel.Rows.strided(stack)
        native.kernel.largest(rows, np.ascontiguousarray(factor), peak, threads)
        return peak

    def is_symmetric(self, stack: Array, limits: np.ndarray) -> bool:
        if native.kernel is None:
            return super().is_symmetric(stack, limits)
        return native.kernel.is_symmetric(native.kernel.Rows.strided(stack), limits)

    def maybe(self, condition: Array) -> bool:
        return bool(np.count_nonzero(condition))


HOST = NumPyBackend()
