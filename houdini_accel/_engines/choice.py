"""Takes the engine that was named, or the fastest that applies."""

import warnings
from functools import cache

from .._backends import HOST, BackendError, native
from .._matrices import Gram, Matrix, dense_data
from .base import Engine
from .fused import FusedEngine, repays_copy
from .lockstep import ArrayEngine

#: Up to this many features for each sample, a CPU forms a Gram matrix for a large batch. Its
#: supports are then large, and working out each entry by a dot product would be slower.
NEARLY_SQUARE = 8

#: One block of a batch reads all of the data in each product. With more entries than this, a step
#: would not end within a launch's time.
LARGEST_CUDA_FACTOR = 1 << 26


def _why_not_fused(matrix: Matrix) -> str:
    """Return why the fused engine cannot run on this matrix, or "" if it can."""
    if matrix.backend is HOST:
        return native.why_missing
    if matrix.backend.name != "cupy":
        return (
            f"it runs only on NumPy and CuPy, and cannot borrow these arrays from {matrix.backend}."
        )
    is_dense = dense_data(matrix) is not None
    return "" if is_dense else "on CuPy it needs a dense A, or the Gram matrix of dense data."


def quickest_form(matrix: Matrix, engine: str, batch: int) -> Matrix:
    """Return a Gram matrix of dense data formed in full, if that pays and fits, or else as it is.

    A GPU forms it in moments. A CPU does so for a large batch, unless the data is very wide. Two of
    it must fit in half the free memory.
    """
    if not isinstance(matrix, Gram) or dense_data(matrix) is None or engine in ("array", "lp"):
        return matrix
    backend, (samples, features) = matrix.backend, matrix.factor.shape
    pays = backend is HOST and repays_copy(matrix, batch) and features <= NEARLY_SQUARE * samples
    size = 8 * features**2
    if (pays or backend.name == "cupy") and 2 * size <= backend.free_bytes() / 2:
        return matrix.formed()
    return matrix


@cache
def _warn_once(reason: str) -> None:
    """Warn that the array engine is used for this reason, once in a process."""
    warnings.warn(f"Solving on the slower array engine, because {reason}", RuntimeWarning, 2)


def engine_name(name: str, matrix: Matrix, batch: int) -> str:
    """Resolve "auto", and refuse an engine that cannot run."""
    if name not in ("auto", "array", "fused", "lp"):
        raise ValueError(
            f"engine is {name!r}, which is unknown. Pass 'auto', 'array', 'fused' or 'lp'."
        )
    obstacle = _why_not_fused(matrix)
    if name == "fused" and obstacle:
        raise BackendError(
            f"engine='fused' cannot run: {obstacle} With engine='auto', the array engine is used."
        )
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
    """Return the pivoting engine of the name that `engine_name` gave."""
    if matrix.backend.name == "cupy":
        from .cuda import FusedCudaEngine, ratio_test  # needs CuPy

        if name == "fused":
            return FusedCudaEngine(matrix, batch)
        return ArrayEngine(matrix, ratio_test)
    return FusedEngine(matrix, threads, batch) if name == "fused" else ArrayEngine(matrix)
