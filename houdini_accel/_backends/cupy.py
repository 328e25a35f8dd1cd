"""CuPy, where the host must not look at a value, since looking makes it wait."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import cupy
import numpy as np

from .base import Array, BackendError, InPlaceBackend


class CuPyBackend(InPlaceBackend):
    """`device` is a GPU's number. Work goes to the caller's current stream on it."""

    batch_bytes = 4 << 30

    def __init__(self, device: int) -> None:
        super().__init__("cupy", cupy, device)
        self._placement = {}  # CuPy allocates on the current device, which `scope` sets

    @contextmanager
    def scope(self) -> Iterator[None]:
        with super().scope(), cupy.cuda.Device(self.device):
            yield

    def free_bytes(self) -> int:
        with self.scope():
            return (
                cupy.cuda.Device(self.device).mem_info[0]
                + cupy.get_default_memory_pool().free_bytes()
            )

    def processors(self) -> int:
        return cupy.cuda.Device(self.device).attributes["MultiProcessorCount"]

    def from_host(self, array: np.ndarray) -> Array:
        with cupy.cuda.Device(self.device):
            return cupy.asarray(array)

    def to_host(self, array: Array) -> np.ndarray:
        return cupy.asnumpy(array)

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
        """CuPy is silent on a singular matrix. Its routine for stacks suits only small ones."""
        return (
            cupy.linalg.inv(matrices[0])[None] if len(matrices) == 1 else cupy.linalg.inv(matrices)
        )


def open_backend(array: Any = None) -> CuPyBackend:
    if array is not None:
        return CuPyBackend(array.device.id)
    try:
        device = cupy.cuda.Device().id
        # CuPy compiles its own kernels too, so this fails without NVRTC or the CUDA headers.
        cupy.arange(1) + 1
    except Exception as error:
        raise BackendError(
            f"backend='cupy' cannot run: {error}. It needs an NVIDIA GPU with a driver that "
            "nvidia-smi reports, and the extra for its CUDA version: houdini-accel[cuda12] "
            "or houdini-accel[cuda13]. Or pass backend='auto', which falls back to the CPU."
        ) from error
    return CuPyBackend(device)
