"""The backend for any Array API library, which the others specialise."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cache
from math import prod
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from .memory import free_host_bytes

Array: TypeAlias = Any
Carry = TypeVar("Carry")
Function = TypeVar("Function", bound=Callable[..., Any])

#: The copies of A that must fit on a GPU: itself, its transpose, and as much again for the solve.
GPU_COPIES = 4
#: A pass over a large array goes in this many strips, so that its temporaries stay a small share.
STRIPS = 16
#: Up to this many entries are one strip, since more calls would cost more than their memory.
SMALL_STRIP = 1 << 16
#: A strip gets one entry for this many bytes that a batch may take, which is a 32nd of them.
STRIP_BUDGET = 256


class Card(NamedTuple):
    """What the plan of a launch needs to know of a GPU."""

    processors: int
    shared_bytes: int  # of each multiprocessor, for all the blocks that run on it


class BackendError(RuntimeError):
    """A backend or engine that was asked for cannot run here. The message gives the remedy."""

    __module__ = "houdini_accel"


class DeviceMemoryError(BackendError, MemoryError):
    """Something does not fit on the GPU."""


class Backend:
    """An array namespace and a device, with the few operations that the standard lacks.

    Parameters named `index` hold one row of indices for each problem of a batch.
    """

    #: The most steps that the array engine takes without the host looking at them.
    blind_steps: int | None = 32
    #: The bytes of state beyond which a batch is split, if there is that much memory.
    batch_bytes = 256 << 20
    #: Whether each new shape costs a compilation.
    compiles = False
    #: Whether its own functions take NumPy arrays beside its arrays.
    mixes_with_numpy = False
    #: Whether arrays of indices may pick along some axes and leave the others whole.
    slices_beside_indices = False

    def __init__(self, name: str, xp: Any, device: Any = None) -> None:
        self.name, self.xp, self.device = name, xp, device
        self._placement = {} if device is None else {"device": device}

    def __eq__(self, other: object) -> bool:
        if other is self:
            return True
        return type(other) is type(self) and (self.name, self.device) == (other.name, other.device)

    def __hash__(self) -> int:
        return hash(self.name)

    def __str__(self) -> str:
        return self.name if self.device is None else f"{self.name} on {self.device}"

    def scope(self) -> AbstractContextManager[None]:
        """Return the context that all work on this backend needs. It may divide by zero."""
        return np.errstate(all="ignore")

    def free_bytes(self) -> int:
        """Return the bytes of memory that this backend's arrays can still take."""
        return free_host_bytes()

    def require_room(self, size: int, what: str) -> None:
        """Raise a clear error if so many bytes do not fit, where a device would be obscure."""

    def matrices_that_fit(self, shape: tuple[int, ...]) -> int:
        """Return how many matrices of a stack of this shape can be solved here at once."""
        return prod(shape[:-2])

    def from_host(self, array: np.ndarray) -> Array:
        """Return a NumPy array as one of this backend's. It may share memory with it."""
        return self.xp.asarray(array, **self._placement)

    def to_host(self, array: Array) -> np.ndarray:
        """Return one of this backend's arrays as NumPy's. It may share memory with it."""
        return np.from_dlpack(array, device="cpu")

    def borrow(self, array: Any) -> Array:
        """Return another library's array on this device as one of ours, without a copy."""
        return array

    def exported(self, array: Array) -> Array:
        """Return the array in a form that another library can take through DLPack."""
        return array

    def detached(self, array: Array) -> Array:
        """Return the same values as a constant, through which no derivative passes."""
        return array

    def dlpack_device(self) -> tuple[int, int]:
        """Return DLPack's kind and number of the device that its arrays live on."""
        return _dlpack_device(self)

    def set_aside(self, arrays: list[Array], counts: np.ndarray) -> list[Array]:
        """Return the first counts[i] entries of each row i, end to end, for a later `to_host`."""
        xp, width = self.xp, arrays[0].shape[1]
        shifts = width * np.arange(len(counts)) - (np.cumsum(counts) - counts)
        chosen = self._shifted_runs(shifts, counts)
        flat = (xp.reshape(array, (-1, *array.shape[2:])) for array in arrays)
        return [xp.take(array, chosen, axis=0) for array in flat]

    def _shifted_runs(self, shifts: np.ndarray, counts: np.ndarray) -> Array:
        """Return the numbers from 0, in runs of these lengths that are each shifted so far."""
        return self.from_host(np.arange(counts.sum()) + np.repeat(shifts, counts))

    def sparse(self, matrix: Any) -> Any:
        """Return a SciPy CSR matrix as something that multiplies this backend's dense arrays."""
        raise BackendError(
            f"A is sparse, which the {self.name} backend cannot hold. "
            "Pass backend='numpy' or backend='cupy', or pass A as a dense array."
        )

    def zeros(self, *shape: int, dtype: str = "float64") -> Array:
        """Return an array of zeros on this backend's device."""
        return self.xp.zeros(shape, dtype=getattr(self.xp, dtype), **self._placement)

    def lazy_zeros(self, *shape: int) -> Array:
        """Return a stack of zero matrices that may never be touched, and then need no memory.

        The CPU kernel touches a first round's bases only for the problems that outlast it.
        """
        return self.zeros(*shape)

    def arange(self, count: int) -> Array:
        """Return the integers from 0 up to `count` on this backend's device."""
        return self.xp.arange(count, dtype=self.xp.int64, **self._placement)

    def to_scalars(self, vector: Array) -> Array:
        """Return a (batch,) vector in the form in which the array engine holds its scalars."""
        return vector[:, None]

    def to_column(self, scalars: Array) -> Array:
        """Return the array engine's scalars with the shape (batch, 1)."""
        return scalars

    def take(self, vector: Array, index: Array) -> Array:
        """Return vector[index], for an index of any shape."""
        return self.xp.reshape(self.xp.take(vector, self.xp.reshape(index, (-1,))), index.shape)

    def block(self, matrix: Array, index: Array) -> Array:
        """Return the block of a matrix that has these rows and the same columns."""
        return self.xp.take(self.xp.take(matrix, index, axis=0), index, axis=1)

    def gather(self, array: Array, index: Array) -> Array:
        """Return array[problem, index[problem, k]], from (batch, length) to (batch, k)."""
        return self.xp.take_along_axis(array, index, axis=1)

    def lookup(self, table: Array, index: Array) -> Array:
        """Return the entries at `index` of a table that is shared, or has a row for each."""
        return self.take(table, index) if table.ndim == 1 else self.gather(table, index)

    def put(self, array: Array, index: Array, value: Array | float, axis: int = 1) -> Array:
        """Set one entry along `axis` for each problem. The old array must not be used again.

        `index` is (batch, 1), and `value` is shaped as `array` with a length of one along `axis`.
        """
        shape = [1] * array.ndim
        shape[0], shape[axis] = array.shape[0], array.shape[axis]
        chosen = self.xp.reshape(self.arange(array.shape[axis]) == index, tuple(shape))
        return self.xp.where(chosen, value, array)

    def spread(self, values: Array, index: Array, length: int) -> Array:
        """Sum (batch, k) values into (batch, length) zeros."""
        positions, dense = self.arange(length), self.zeros(values.shape[0], length)
        for slot in range(values.shape[1]):
            here = positions == index[:, slot : slot + 1]
            dense = self.xp.where(here, dense + values[:, slot : slot + 1], dense)
        return dense

    def reframe(self, array: Array, chosen: Array, length: int) -> Array:
        """Take the chosen along the first axis, and pad every other with zeros to `length`."""
        array = self.xp.take(array, chosen, axis=0)
        for axis in range(1, array.ndim):
            shape = (*array.shape[:axis], length - array.shape[axis], *array.shape[axis + 1 :])
            padding = self.xp.zeros(shape, dtype=array.dtype, **self._placement)
            array = self.xp.concat([array, padding], axis=axis)
        return array

    def largest(self, stack: Array, factor: Array, threads: int) -> Array:
        """Return the largest |stack[k, i, j]| * factor[k, i] in each column, without a copy."""
        xp, peaks = self.xp, []
        for matrices in self.strips(stack.shape):
            peak = self.zeros(matrices.stop - matrices.start, stack.shape[2])
            for rows in self._rows_of_strip(stack.shape):
                sizes = xp.abs(stack[matrices, rows, :]) * factor[matrices, rows, None]
                peak = xp.maximum(peak, xp.max(sizes, axis=1))
            peaks.append(peak)
        return xp.concat(peaks)

    def is_symmetric(self, stack: Array, limits: np.ndarray) -> bool:
        """Say whether each matrix is finite and within its limit of its transpose, with no copy."""
        xp, misses, turned = self.xp, self.zeros(1), self.xp.matrix_transpose(stack)
        allowed = self.from_host(limits[:, None, None])
        for matrices in self.strips(stack.shape):
            for rows in self._rows_of_strip(stack.shape):
                gaps = xp.abs(stack[matrices, rows, :] - turned[matrices, rows, :])
                misses = xp.where(xp.all(gaps <= allowed[matrices, ...]), misses, 1.0)
        return not self.to_host(misses)[0]

    def strips(self, shape: tuple[int, ...]) -> list[slice]:
        """Cut the first axis into parts that one pass may copy: sixteenths, unless it is small."""
        return _cut(shape[0], self._strip_entries(shape) // prod(shape[1:]))

    def _rows_of_strip(self, shape: tuple[int, ...]) -> list[slice]:
        """Cut the rows of a stack's matrices too, if one matrix is more than a strip."""
        return _cut(shape[1], self._strip_entries(shape) // shape[2])

    def _strip_entries(self, shape: tuple[int, ...]) -> int:
        """Return the entries of an array of this shape that one pass may copy."""
        return min(max(prod(shape) // STRIPS, SMALL_STRIP), self.batch_bytes // STRIP_BUDGET)

    def diagonal(self, stack: Array) -> Array:
        """Return a row with the diagonal of each matrix of a stack."""
        index = self.arange(stack.shape[-1])[None, :]
        return stack[self.arange(stack.shape[0])[:, None], index, index]

    def add_to_diagonal(self, matrix: Array, amount: float) -> Array:
        """Return the matrix with this added to its diagonal. The old one must not be used again."""
        index = self.arange(matrix.shape[-1])
        return self.xp.where(index[:, None] == index, matrix + amount, matrix)

    def invert(self, matrices: Array) -> Array:
        """Invert a stack. A singular member gives entries that are not finite."""
        try:
            return self.xp.linalg.inv(matrices)
        except (np.linalg.LinAlgError, RuntimeError):
            if matrices.shape[0] == 1:
                return matrices * np.nan
            parts = [self.invert(matrices[i : i + 1, ...]) for i in range(matrices.shape[0])]
            return self.xp.concat(parts)

    def maybe(self, condition: Array) -> bool:
        """Return False only if the condition holds nowhere. If looking would wait, say True."""
        return True

    def loop(
        self,
        step: Callable[[Carry, Array], Carry],
        carry: Carry,
        count: int,
        busy: Callable[[Carry], Array],
    ) -> Carry:
        """Repeat step(carry, busy(carry)) `count` times, or until no problem is busy."""
        for _ in range(count):
            if not self.maybe(alive := busy(carry)):
                break
            carry = step(carry, alive)
        return carry

    def compile(self, function: Function, *static: str) -> Function:
        """Return the function compiled for each shape and `static` value, if this backend can."""
        return function

    def padded(self, count: int) -> int:
        """Return the length to give an axis of `count` entries, so that few shapes get compiled."""
        return 1 << max(count - 1, 0).bit_length() if self.compiles else count


def _cut(count: int, height: int) -> list[slice]:
    """Cut an axis of this length into parts of this height, or at least of one."""
    height = max(1, height)
    return [slice(top, min(top + height, count)) for top in range(0, count, height)]


@cache
def _dlpack_device(backend: Backend) -> tuple[int, int]:
    """Find a backend's DLPack device once, from an array that is made there."""
    return backend.from_host(np.zeros(1, np.float32)).__dlpack_device__()


class InPlaceBackend(Backend):
    """A library whose arrays can be assigned to through arrays of indices."""

    slices_beside_indices = True

    def put(self, array: Array, index: Array, value: Array | float, axis: int = 1) -> Array:
        if axis == 2:
            turned = self.xp.matrix_transpose
            self.put(turned(array), index, value if isinstance(value, float) else turned(value))
        else:  # one index for each problem, so no two writes meet
            array[self.arange(array.shape[0])[:, None], index] = value
        return array

    def diagonal(self, stack: Array) -> Array:
        return stack.diagonal(0, 1, 2)

    def add_to_diagonal(self, matrix: Array, amount: float) -> Array:
        """Add through a view, since CuPy 13 would wrap the flat index of a cell at 32 bits."""
        if matrix.ndim == 3:
            matrix += self.from_host(amount * np.eye(matrix.shape[-1]))
            return matrix
        is_turned = matrix.flags.f_contiguous
        rows = self.xp.ascontiguousarray(matrix.T if is_turned else matrix)
        cells = self.xp.reshape(rows, (-1,))[:: matrix.shape[0] + 1]
        cells += amount
        return rows.T if is_turned else rows
