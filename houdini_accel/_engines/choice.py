"""Takes the engine that was named, or the fastest that applies."""

import warnings
from functools import cache

from .._backends import HOST, BackendError, native
from .._matrices import Dense, Matrix
from .base import Engine
from .fused import FusedEngine
from .lockstep import ArrayEngine

# One CUDA block outruns the array engine's launches unless it has very long lines to itself.
FUSED_CUDA_BATCH = 8
FUSED_CUDA_LINES = 1 << 15


def _why_not_fused(matrix: Matrix) -> str:
    if matrix.backend is HOST:
        return native.why_missing
    if matrix.backend.name != "cupy":
        return f"it runs on NumPy and CuPy arrays, and these are on {matrix.backend.name}."
    return "" if isinstance(matrix, Dense) else "on CuPy it needs a dense A."


@cache
def _warn_once(reason: str) -> None:
    warnings.warn(f"Solving on the slower array engine, because {reason}", RuntimeWarning, 2)


def engine_name(name: str, matrix: Matrix, batch: int) -> str:
    """Resolve "auto", and refuse an engine that cannot run."""
    if name not in ("auto", "array", "fused", "lp"):
        raise ValueError(
            f"engine is {name!r}, which is unknown. Pass 'auto', 'array', 'fused' or 'lp'."
        )
    obstacle = _why_not_fused(matrix)
    if name == "fused" and obstacle:
        raise BackendError(f"engine='fused' cannot run: {obstacle} Or pass engine='auto'.")
    if name != "auto":
        return name
    if matrix.backend is HOST:
        if obstacle:
            _warn_once(obstacle)
        return "array" if obstacle else "fused"
    suits = batch >= FUSED_CUDA_BATCH or sum(matrix.shape) <= FUSED_CUDA_LINES
    return "fused" if suits and not obstacle else "array"


def choose_engine(name: str, matrix: Matrix, threads: int, batch: int = 1) -> Engine:
    """The pivoting engine that `engine_name` gave."""
    if matrix.backend.name == "cupy":
        from .cuda import FusedCudaEngine, ratio_test  # needs CuPy

        return FusedCudaEngine(matrix) if name == "fused" else ArrayEngine(matrix, ratio_test)
    if name == "fused":
        return FusedEngine(matrix, threads, batch)
    return ArrayEngine(matrix)
