"""Runs the fused kernel's rounds on the CPU."""

from math import prod
from typing import Any, cast

import numpy as np

from .._backends import HOST, native
from .._backends.memory import SMALL_BYTES
from .._backends.numpy import narrow_product
from .._matrices import Dense, Gram, Matrix, dense_data, stack_size
from .._matrices.native import is_held, rows_of
from .._model import Log, Plan, Problem, Setup, State, Terms, Vectors, tolerances
from .base import pivot_cost

#: The numbers that one round may read. Most come at 16 bits from a cache, so it takes under a
#: second, and Ctrl-C is heard that soon.
ROUND_COST = 1.6e10
#: Most problems of a batch end within this many steps, so a round that long seldom needs a second.
LONG_ROUND = 512
#: From this m + n, pivots on working sets are quicker than those that screen every position.
WORKING_LENGTH = 3200
#: A batch with a problem for this many lines of A uses most lines, and repays a shared coarse copy.
LINES_FOR_EACH = 32
#: The most entries that a line of that copy has beyond its own, as `coarse_stride` pads it.
COPY_PADDING = 64
#: The block of a Gram matrix that one product makes for that copy. It takes 2 MB, a core's cache.
BLOCK = 512, 1056
#: Data of this many entries is beyond the caches, so problems gain by making their lines together.
LARGE_FACTOR = 1 << 21
#: The problems that do so on each thread. It is MOST_WORKERS in the kernel.
QUEUED = 16
#: Making a line of an implicit matrix reads float64, at four times the bytes of a coarse copy.
FULL_PRECISION = 4
#: The slots that a problem starts with. Most sparse solutions fit, and the matrices of a problem
#: that ends in its first round are never touched.
FIRST_CAPACITY = 120
#: Beyond a basis of this size, LAPACK's inverse gains more than a start within the kernel saves.
LARGEST_START = 450
#: Those of `_model/tolerances.py` that the kernel is handed.
TOLERANCES = (
    "patience period tie fall leap noise margin refine ill_conditioned drift small_pivot stray"
)


def kernel_tolerances() -> dict[str, Any]:
    """Return the tolerances among the fields of the kernel's `Round`, by name."""
    return {name: getattr(tolerances, name.upper()) for name in TOLERANCES.split()}


def empty_log(xp: Any, state: State, length: int) -> Log:
    """Allocate a log with room for so many points of each problem. It is not cleared."""
    batch, entries = state.delta.shape[0], length * state.capacity
    return Log(
        filled=xp.empty((batch, 3), dtype=xp.int64),
        delta=xp.empty((batch, length)),
        sizes=xp.empty((batch, length, 2), dtype=xp.int64),
        rows=xp.empty((batch, entries), dtype=xp.int32),
        columns=xp.empty((batch, entries), dtype=xp.int32),
        y=xp.empty((batch, entries)),
        x=xp.empty((batch, entries)),
    )


def repays_copy(matrix: Matrix, batch: int) -> bool:
    """Say whether a batch of this size repays one coarse copy of all of A, for all threads."""
    each = batch / stack_size(matrix)
    return each > 1 and LINES_FOR_EACH * each >= max(matrix.shape)


def _copy_fits(matrix: Matrix) -> bool:
    """Say whether that copy fits in a quarter of the free memory, or for a Gram matrix in half.

    A Gram matrix has more to gain from it, and takes less memory itself.
    """
    share = 2 if isinstance(matrix, Gram) else 4
    size = 2 * stack_size(matrix) * (prod(matrix.shape) + COPY_PADDING * max(matrix.shape))
    if dense_data(matrix) is None:
        return False
    return size <= SMALL_BYTES or size <= HOST.free_bytes() / share


class FusedEngine:
    """The `Engine` that runs the C++ pivot loop on the CPU."""

    has_compact_log = True
    takes_listed_bounds = True
    largest_start = LARGEST_START
    growth = 2.0  # free slots cost it memory, and no time

    def __init__(self, setup: Setup, threads: int, batch: int) -> None:
        self.matrix = matrix = setup.matrix
        self.shape = setup.shape
        self._shares_copy = repays_copy(matrix, batch) and _copy_fits(matrix)
        data = dense_data(matrix) if isinstance(matrix, Gram) else None
        is_large = data is not None and data.size >= LARGE_FACTOR
        self._queues = is_large and batch > 1 and not self._shares_copy
        rows, columns = setup.native_lines
        if self._queues:
            factor = Dense(HOST, np.ascontiguousarray(data))
            rows = columns = rows_of(cast(Gram, matrix)._replace(factor=factor))
        self._workspace = native.kernel.Workspace(
            rows=rows,
            columns=columns,
            row_scale=setup.row_scale,
            column_scale=setup.column_scale,
            tolerances=kernel_tolerances(),
            threads=threads,
            instruction_set=native.instruction_set(),
            working_length=WORKING_LENGTH,
        )
        if self._queues:
            self._workspace.queue_lines()
        if self._shares_copy:
            self._share_copy(setup)
        # About every other pivot makes a line of an implicit matrix, by a product in float64.
        precision = 1 if self._queues else FULL_PRECISION
        self._making_cost = (
            0 if is_held(matrix) or self._shares_copy else matrix.product_cost * precision
        )

    def advance(self, terms: Terms, state: State, plan: Plan, log_length: int) -> tuple[State, Log]:
        is_alone = len(state.delta) == 1
        log = empty_log(np, state, log_length if is_alone else 0)
        self._workspace.advance(terms, state, log, plan, log_length)
        return state, log if is_alone else self._compact_log(log.filled)

    def solve_lone(
        self, problem: Problem, stops: np.ndarray, plan: Plan, capacity: int
    ) -> tuple[Vectors, Vectors, int, bool] | None:
        """Run one round on a batch of one with one stop, whose state stays in the kernel.

        Returns x, y, the pivots and whether either has marked zeros, or None short of the stop.
        """
        lines, values = np.empty((2, capacity), np.int32), np.empty((2, capacity))
        x, y = problem.starts[:2] if plan.start_rules and problem.starts else (None, None)
        pivot, (m, n) = problem.setup.least_pivot, self.shape
        status, pivots, duals, primals, has_marks = self._workspace.solve_lone(
            problem, stops, plan, pivot, x, y, lines, values
        )
        if status:
            return None
        starts = np.array((0, duals, 0, primals))
        y = Vectors(values[0, :duals], lines[0, :duals], starts[:2], m)
        x = Vectors(values[1, :primals], lines[1, :primals], starts[2:], n)
        return x, y, pivots, has_marks

    def _compact_log(self, filled: np.ndarray) -> Log:
        """Fetch the logs of a batch from the kernel, end to end."""
        points, duals, primals = filled.sum(axis=0).tolist()
        log = Log(
            filled=filled,
            delta=np.empty((1, points)),
            sizes=np.empty((1, points, 2), np.int64),
            rows=np.empty((1, duals), np.int32),
            columns=np.empty((1, primals), np.int32),
            y=np.empty((1, duals)),
            x=np.empty((1, primals)),
        )
        self._workspace.write_log(log.delta, log.sizes, log.rows, log.columns, log.y, log.x)
        return log

    def _share_copy(self, setup: Setup) -> None:
        """Make the one coarse copy of A. Without it, each thread copies the lines that it needs."""
        memory = np.empty(self._workspace.copy_size(), np.int32)
        if not isinstance(gram := self.matrix, Gram):
            self._workspace.share_copy(memory)
            return
        features = np.ascontiguousarray(cast(np.ndarray, dense_data(gram)).T)
        self._workspace.share_gram(memory, features)
        scale = np.sqrt(setup.row_scale[0]) * np.sqrt(setup.column_scale[0])
        narrow, ridges = (features / scale[:, None]).astype(np.float32), gram.ridge / scale**2
        height, width = BLOCK
        for top in range(0, len(narrow), height):
            for left in range(top, len(narrow), width):
                block = narrow_product(narrow[top : top + height], narrow[left : left + width].T)
                if left == top:
                    np.einsum("ii->i", block[:, :height])[:] += ridges[top : top + height]
                self._workspace.copy_block(block, top, left)

    def first_capacity(self, batch: int) -> int:
        return FIRST_CAPACITY

    def steps(self, batch: int, capacity: int) -> int:
        return max(1, int(ROUND_COST / (batch * self._step_cost(capacity))))

    def batch_limit(self, capacity: int, steps: int) -> int:
        fitting = ROUND_COST / (min(steps, LONG_ROUND) * self._step_cost(capacity))
        return max(QUEUED if self._queues else 1, int(fitting))

    def _step_cost(self, capacity: int) -> float:
        """Return about how many numbers one step reads, with those that make an implicit line."""
        return pivot_cost(self.shape, capacity) + self._making_cost

    def working_bytes(self, capacity: int) -> int:
        return 0  # its working memory is for each thread
