"""CuPy, where the host must not look at a value, since looking makes it wait."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from typing import Any

import cupy
import numpy as np

from .base import GPU_COPIES, Array, BackendError, Card, DeviceMemoryError, InPlaceBackend

#: The oldest CuPy that the public calls have been run on.
OLDEST = 13, 6
#: An upload goes in parts of this size, which pin little memory and still fill the bus.
UPLOAD_BYTES = 16 << 20
#: The shared memory of a T4's multiprocessor. No card that the kernels are built for has less.
LEAST_SHARED_BYTES = 64 << 10
NO_ROOM = "Pass backend='auto', which takes the CPU for what does not fit, or free GPU memory."


class CuPyBackend(InPlaceBackend):
    """CuPy on the GPU whose number is `device`. Work goes to the caller's current stream there."""

    batch_bytes = 4 << 30

    def __init__(self, device: int) -> None:
        # CuPy 13 lacks much of the standard.
        super().__init__("cupy", import_module("array_api_compat.cupy"), device)
        self._placement = {}  # CuPy allocates on the current device, which `scope` sets

    @contextmanager
    def scope(self) -> Iterator[None]:
        with super().scope(), cupy.cuda.Device(self.device):
            try:
                yield
            except cupy.cuda.memory.OutOfMemoryError as error:
                raise DeviceMemoryError(
                    f"The working arrays did not fit in the memory of GPU {self.device}: {error} "
                    "Pass backend='numpy', or a smaller max_support, or free some of that memory."
                ) from error

    def free_bytes(self) -> int:
        with self.scope():
            pool = cupy.get_default_memory_pool()
            free = cupy.cuda.Device(self.device).mem_info[0] + pool.free_bytes()
            limit = pool.get_limit()
            return min(free, max(limit - pool.used_bytes(), 0)) if limit else free

    def require_room(self, size: int, what: str) -> None:
        if size > (free := self.free_bytes()):
            raise DeviceMemoryError(
                f"{what} needs {size / 1e6:,.1f} MB, and GPU {self.device} has "
                f"{free / 1e6:,.1f} MB of memory free. {NO_ROOM}"
            )

    def matrices_that_fit(self, shape: tuple[int, ...]) -> int:
        return max(1, self.free_bytes() // (GPU_COPIES * 8 * max(1, shape[-2] * shape[-1])))

    def card(self) -> Card:
        """Return the GPU's multiprocessors, and the shared memory of each."""
        attributes = cupy.cuda.Device(self.device).attributes
        shared_bytes = attributes.get("MaxSharedMemoryPerMultiprocessor", 0)
        return Card(attributes["MultiProcessorCount"], max(shared_bytes, LEAST_SHARED_BYTES))

    def from_host(self, array: np.ndarray) -> Array:
        """Upload an array. A large one goes in parts, since `cupy.asarray` keeps a pinned copy."""
        with cupy.cuda.Device(self.device):
            if array.nbytes <= UPLOAD_BYTES:
                return cupy.asarray(array)
            if array.flags.f_contiguous and not array.flags.c_contiguous:
                return self.from_host(array.T).T
            placed = cupy.empty(array.shape, array.dtype)
            height = max(UPLOAD_BYTES // array[0].nbytes, 1)
            for top in range(0, len(array), height):
                placed[top : top + height].set(np.ascontiguousarray(array[top : top + height]))
            return placed

    def to_host(self, array: Array) -> np.ndarray:
        return cupy.asnumpy(array)

    def borrow(self, array: Any) -> Array:
        return array if isinstance(array, cupy.ndarray) else cupy.from_dlpack(array)

    def _shifted_runs(self, shifts: np.ndarray, counts: np.ndarray) -> Array:
        """Make the runs on the device, since they are as long as what they pick."""
        places = self.arange(int(counts.sum()))
        runs = cupy.searchsorted(self.from_host(np.cumsum(counts)), places, side="right")
        return places + cupy.take(self.from_host(shifts), runs)

    def sparse(self, matrix: Any) -> Any:
        import cupyx.scipy.sparse

        return cupyx.scipy.sparse.csr_matrix(matrix)

    def take(self, vector: Array, index: Array) -> Array:
        return cupy.take(vector, index)

    def spread(self, values: Array, index: Array, length: int) -> Array:
        dense = self.zeros(values.shape[0], length)
        cupy.add.at(dense, (self.arange(values.shape[0])[:, None], index), values)
        return dense

    def invert(self, matrices: Array) -> Array:
        """Invert a stack. One matrix goes alone, since the routine for stacks suits small ones."""
        invert = cupy.linalg.inv
        return invert(matrices[0])[None] if len(matrices) == 1 else invert(matrices)


def open_backend(array: Any = None, device: int | None = None) -> CuPyBackend:
    """Return the backend on the array's GPU, on the given one, or on the current one."""
    _require_supported()
    try:
        if device is None:
            device = cupy.cuda.Device().id if array is None else array.device.id
        _probe(device)
    except Exception as error:
        raise BackendError(
            f"backend='cupy' cannot run: {error}. It needs an NVIDIA GPU with a driver that "
            "nvidia-smi reports, and the extra for its CUDA version: houdini-accel[cuda12] "
            "or houdini-accel[cuda13]. Or pass backend='auto', which falls back to the CPU."
        ) from error
    return CuPyBackend(device)


def _require_supported() -> None:
    """Raise an error if this CuPy is too old, or is not built for NVIDIA's cards."""
    if tuple(map(int, cupy.__version__.split(".")[:2])) < OLDEST:
        raise BackendError(
            f"backend='cupy' cannot run: CuPy is version {cupy.__version__}, and 13.6 or later is "
            "needed. Upgrade it, or pass backend='numpy'."
        )
    if cupy.cuda.runtime.is_hip:
        raise BackendError(
            "backend='cupy' cannot run: this CuPy is built for ROCm, and the kernels need an "
            "NVIDIA GPU. Pass backend='numpy'."
        )


@cache
def _probe(device: int) -> None:
    """Run one sum and one product, which fail without NVRTC, the CUDA headers or cuBLAS."""
    with cupy.cuda.Device(device):
        ones = cupy.zeros((2, 2)) + 1
        cupy.asnumpy(ones @ ones)
