"""Builds the dense arrays of a result, which is stored sparse, when they are asked for."""

import numpy as np

from .._backends import HOST, Backend
from .._backends.memory import SMALL_BYTES
from .._model import Vectors


def densify(backend: Backend, lines: Vectors, name: str) -> np.ndarray:
    """Return sparse vectors as a dense array on the host, or say that it would not fit."""
    needed = 8 * lines.shape[0] * lines.shape[1]
    if needed > SMALL_BYTES and needed > (free := min(backend.free_bytes(), HOST.free_bytes())):
        raise MemoryError(
            f"A dense {name} would take {needed / 1e9:.1f} GB, and {free / 1e9:.1f} GB is free. "
            f"Use {name}_sparse, which holds the same numbers."
        )
    return lines.toarray()
