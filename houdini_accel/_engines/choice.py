"""Takes the engine that was named, or the fastest that applies, and keeps it for later calls."""

import warnings
from collections import defaultdict
from collections.abc import Hashable
from functools import cache
from math import prod
from typing import cast

from .._backends import HOST, BackendError, native
from .._matrices import Boxed, Dense, Gram, Matrix, dense_data
from .._model import Problem, Setup
from .base import Engine
from .fused import FusedEngine, repays_copy
from .lockstep import ArrayEngine

#: Up to this many features for each sample, a CPU forms a Gram matrix for a large batch. Its
#: supports are then large, and working out each entry by a dot product would be slower.
NEARLY_SQUARE = 8

#: One block of a batch reads all of the data in each product. With more entries than this, a step
#: would not end within a launch's time.
LARGEST_CUDA_FACTOR = 1 << 26

#: On a GPU, the rows of bounds on x are formed if they take no more than A, or than these 32 MB.
FEW_ENTRIES = 1 << 22


def _why_not_fused(matrix: Matrix) -> str:
    """Return why the fused engine cannot run on this matrix, or "" if it can."""
    if matrix.backend is HOST:
        return native.why_missing
    if matrix.backend.name != "cupy":
        return (
            f"it runs only on NumPy and CuPy, and cannot borrow these arrays from {matrix.backend}."
        )
    if isinstance(matrix, Boxed):
        return "on CuPy it needs a dense A whose bounds on x are few enough to be formed as rows."
    is_dense = dense_data(matrix) is not None
    return "" if is_dense else "on CuPy it needs a dense A, or the Gram matrix of dense data."


def _repays_forming(matrix: Matrix, engine: str, batch: int) -> bool:
    """Say whether this is an implicit matrix of dense data that is quicker when formed in full.

    A GPU forms a Gram matrix in moments. A CPU does so for a large batch, unless the data is very
    wide. The CUDA kernel also needs the rows of bounds on x formed, which is done if they are few.
    """
    if isinstance(matrix, Boxed) and matrix.backend.name == "cupy" and engine in ("auto", "fused"):
        extra = matrix.variables.shape[0] * matrix.shape[1]
        return isinstance(matrix.top, Dense) and extra <= max(matrix.top.product_cost, FEW_ENTRIES)
    if not isinstance(matrix, Gram) or dense_data(matrix) is None or engine in ("array", "lp"):
        return False
    if matrix.backend is not HOST:
        return matrix.backend.name == "cupy"
    samples, features = matrix.factor.shape
    return repays_copy(matrix, batch) and features <= NEARLY_SQUARE * samples


def _has_room_to_form(matrix: Matrix) -> bool:
    """Say whether two of the full matrix fit in half the free memory."""
    return 2 * 8 * prod(matrix.shape) <= matrix.backend.free_bytes() / 2


@cache
def _warn_once(reason: str) -> None:
    """Warn that the array engine is used for this reason, once in a process."""
    warnings.warn(f"Solving on the slower array engine, because {reason}", RuntimeWarning, 2)


def engine_name(name: str, matrix: Matrix, batch: int) -> str:
    """Resolve "auto", and refuse an engine that cannot run."""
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


def choose_engine(name: str, setup: Setup, threads: int, batch: int = 1) -> Engine:
    """Return the pivoting engine of the name that `engine_name` gave."""
    matrix = setup.matrix
    if matrix.backend.name == "cupy":
        from .cuda import FusedCudaEngine, ratio_test  # needs CuPy

        if name == "fused":
            return FusedCudaEngine(matrix, batch)
        return ArrayEngine(matrix, ratio_test)
    return FusedEngine(setup, threads, batch) if name == "fused" else ArrayEngine(matrix)


class Engines:
    """The engines of one setup, which can keep their copies and their memory from call to call.

    Which engine a call gets depends on that call alone, and never on those before it. An engine
    serves one call at a time, so threads that share a solver each get their own.
    """

    def __init__(self, setup: Setup, least_batch: int = 1, keeps: bool = False) -> None:
        """Make no engine yet. A caller who sends one batch in parts gives it as `least_batch`.

        Unless it `keeps` them, an engine's memory is free again before the certificate needs some.
        """
        self.setup, self.least_batch, self.keeps = setup, least_batch, keeps
        self._formed: Matrix | None = None
        self._idle: defaultdict[Hashable, list[Engine]] = defaultdict(list)

    def matrix_for(self, name: str, batch: int) -> Matrix:
        """Return the matrix in the form in which this engine solves such a batch the quickest."""
        matrix = self.setup.matrix
        if not _repays_forming(matrix, name, max(batch, self.least_batch)):
            return matrix
        if self._formed is None and _has_room_to_form(matrix):
            self._formed = cast(Gram | Boxed, matrix).formed()
        return self._formed or matrix

    def lent(self, name: str, problem: Problem, threads: int, dual: bool = False) -> "Loan":
        """Lend an engine for this problem, or for its `dual`."""
        batch, matrix = max(problem.batch, self.least_batch), problem.matrix
        kind = matrix is self._formed, batch > 1, batch > 1 and repays_copy(matrix, batch)
        idle = self._idle[name, threads, kind, dual] if self.keeps else []
        try:
            return Loan(idle.pop(), idle)
        except IndexError:  # a look at its length first would leave room for another thread
            pass
        setup = problem.setup.transposed if dual else problem.setup
        return Loan(choose_engine(name, setup, threads, batch), idle)


class Loan:
    """The context in which one call has an engine. After an exception it is not given back."""

    def __init__(self, engine: Engine, idle: list[Engine]) -> None:
        self.engine, self.idle = engine, idle

    def __enter__(self) -> Engine:
        return self.engine

    def __exit__(self, kind: type | None, *_: object) -> None:
        if kind is None:
            self.idle.append(self.engine)
