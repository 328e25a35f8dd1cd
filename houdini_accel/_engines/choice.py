"""Takes the engine that was named, or the fastest that applies."""

import warnings
from functools import cache

from .._backends import HOST, BackendError, native
from .._matrices import Gram, Matrix, dense_data
from .base import Engine
from .fused import FusedEngine, repays_copy
from .lockstep import ArrayEngine

NEARLY_SQUARE = 8  # features for each sample, up to which entries by dot products are too slow

# A block of a batch reads all of Z in each product. With more entries a step
# would not end in time.
LARGEST_CUDA_FACTOR = 1 << 26


def _why_not_fused(matrix: Matrix) -> str:
    if matrix.backend is HOST:
        return native.why_missing
    if matrix.backend.name != "cupy":
        return f"these arrays are on {matrix.backend}, where it would need CuPy and CUDA."
    is_dense = dense_data(matrix) is not None
    return "" if is_dense else "on CuPy it needs a dense A, or the Gram matrix of dense data."


def quickest_form(matrix: Matrix, engine: str, batch: int) -> Matrix:
    """A Gram matrix of dense data is formed where that pays, if two fit in half the free memory.

    A GPU forms it in moments. A CPU does so for a large batch, unless the data is very wide.
    """
    if not isinstance(matrix, Gram) or dense_data(matrix) is None or engine in ("array", "lp"):
        return matrix
    backend, (samples, features) = matrix.backend, matrix.factor.shape
    pays = backend is HOST and repays_copy(matrix, batch) and features <= NEARLY_SQUARE * samples
    if (pays or backend.name == "cupy") and 32 * features**2 <= backend.free_bytes():
        return matrix.formed()
    return matrix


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
    is_large = isinstance(matrix, Gram) and matrix.factor.product_cost > LARGEST_CUDA_FACTOR
    is_slow = is_large and batch > 1
    return "array" if obstacle or is_slow else "fused"


def choose_engine(name: str, matrix: Matrix, threads: int, batch: int = 1) -> Engine:
    """The pivoting engine that `engine_name` gave."""
    if matrix.backend.name == "cupy":
        from .cuda import FusedCudaEngine, ratio_test  # needs CuPy

        if name == "fused":
            return FusedCudaEngine(matrix, batch)
        return ArrayEngine(matrix, ratio_test)
    return FusedEngine(matrix, threads, batch) if name == "fused" else ArrayEngine(matrix)
