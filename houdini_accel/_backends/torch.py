"""PyTorch. This module is imported only when a tensor has been passed."""

from functools import cache
from typing import Any

import numpy as np
import torch
from array_api_compat import array_namespace

from .base import Array, Backend


class TorchBackend(Backend):
    """PyTorch on a tensor's device, or on the CPU if that has no float64, as on Apple's GPUs."""

    def __init__(self, tensor: Any) -> None:
        device = tensor.device if _has_float64(tensor.device) else torch.device("cpu")
        super().__init__("torch", array_namespace(tensor), device)
        self.mixes_with_numpy = device.type == "cpu"

    def from_host(self, array: np.ndarray) -> Array:
        # A tensor can have no negative strides, and cannot be read-only.
        is_plain = array.flags.writeable and min(array.strides, default=0) >= 0
        return torch.as_tensor(array if is_plain else array.copy(), device=self.device)

    def to_host(self, array: Array) -> np.ndarray:
        return self.exported(array).numpy(force=True)

    def detached(self, array: Array) -> Array:
        return array.detach()

    def exported(self, array: Array) -> Array:
        array = array.detach() if array.layout == torch.strided else array.detach().to_dense()
        array = array.to(self.device).resolve_conj().resolve_neg()  # DLPack ignores those flags
        return array.float() if array.dtype == torch.bfloat16 else array


@cache
def _has_float64(device: Any) -> bool:
    """Say whether this device can hold a float64 tensor."""
    try:
        torch.zeros(1, dtype=torch.float64, device=device)
    except (TypeError, RuntimeError):
        return False
    return True


def open_backend(array: Any) -> TorchBackend:
    """Return the backend for this tensor."""
    return TorchBackend(array)
