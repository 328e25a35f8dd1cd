"""Runs the CUDA kernels: the fused engine's rounds, and the array engine's ratio test."""

from typing import Any

from .._backends import Array, Backend
from .._backends.launch import SHARED_DOUBLES, THREADS, launch
from .._matrices import Gram, dense_data
from .._model import Log, Plan, State, Terms
from .base import pivot_cost
from .fused import empty_log, round_fields
from .ratio_test import Block, Candidates

SLOT_VECTORS = 12  # as in kernels/round.hpp
CANDIDATES_PER_THREAD = 8
BLOCKS_PER_PROCESSOR = 2  # as in the kernel's launch bounds

# A launch has to end well before a display watchdog's two seconds, on the slowest card. A block may
# start a problem just before its budget is spent, so it can read twice this many numbers.
LAUNCH_NUMBERS = int(0.1 * 5e8)  # a tenth of a second, at a block's share of the bandwidth
BARRIER_NUMBERS = 15_000  # that could be read during the barriers of one pivot


def ratio_test(backend: Backend, candidates: Candidates, floor: Array, reach: Array) -> Block:
    """As `ratio_test.ratio_test`, in one launch."""
    xp, (batch, codes) = backend.xp, candidates.slack.shape
    tile_length = CANDIDATES_PER_THREAD * THREADS
    tiles = -(-codes // tile_length)
    inputs = candidates._asdict() | {"floor": floor, "reach": reach}
    block = Block(xp.empty((batch, 1), dtype=xp.int64), xp.empty((batch, 1)), xp.empty((batch, 1)))
    values = {
        "batch": batch,
        "codes": codes,
        "tiles": tiles,
        "tile_length": tile_length,
        **{name: xp.ascontiguousarray(array) for name, array in inputs.items()},
        "bounds": xp.empty((batch, tiles)),
        "ratios": xp.empty((batch, tiles)),
        "arrivals": backend.zeros(batch, 1, dtype="int32"),
        **dict(zip(("code", "step", "pivot"), block, strict=True)),
    }
    launch("ratio_test", batch * tiles, values)
    return block


class FusedCudaEngine:
    name = "fused"
    growth = 2.0
    has_compact_log = False
    takes_listed_bounds = True

    def __init__(self, matrix: Any) -> None:
        self.matrix, self.xp, backend = matrix, matrix.backend.xp, matrix.backend
        is_gram = isinstance(matrix, Gram)
        by_rows = self.xp.ascontiguousarray(dense_data(matrix))
        by_columns = by_rows if is_gram else self.xp.ascontiguousarray(matrix.array.T)
        self._making_cost = 2 * int(matrix.factor.product_cost) if is_gram else 0
        self._lines = {
            "by_rows": by_rows,
            "by_columns": by_columns,
            "row_count": by_rows.shape[0],
            "column_count": by_columns.shape[0],
            "samples": by_rows.shape[0] if is_gram else 0,
            "ridge": float(matrix.ridge) if is_gram else 0.0,
        }
        fitting = backend.free_bytes() // (4 * 36 * sum(matrix.shape))
        self._most_blocks = max(1, min(BLOCKS_PER_PROCESSOR * backend.processors(), fitting))

    def advance(self, terms: Terms, state: State, plan: Plan, log_length: int) -> tuple[State, Log]:
        xp, (m, n), (batch, capacity) = self.xp, self.matrix.shape, state.rows.shape
        terms, state = (
            Terms(*map(xp.ascontiguousarray, terms)),
            State(*map(xp.ascontiguousarray, state)),
        )
        zeros, blocks = self.matrix.backend.zeros, min(batch, self._most_blocks)
        # A problem that no block comes to logs nothing.
        log = empty_log(xp, state, log_length)._replace(filled=zeros(batch, 3, dtype="int64"))
        # The slot vectors are read most often, so they have first call on shared memory.
        slots, positions = SLOT_VECTORS * capacity, 2 * (m + n)
        shared = max(size for size in (0, slots, slots + positions) if size <= SHARED_DOUBLES)
        widths = {
            "slot": 0 if shared else slots,
            "position": 0 if shared > slots else positions,
            "spread": m if terms.bound_rows.shape[1] else 0,
            "list": capacity + max(m, n),
        }
        values = round_fields(xp, terms, state, log, plan) | self._lines
        for name, width in widths.items():
            kind = xp.int32 if name == "list" else xp.float64
            values |= {f"{name}_width": width, f"{name}s": xp.empty((blocks, width), dtype=kind)}
        values |= {
            "blocks": blocks,
            "perturbed": xp.empty((blocks, n)),
            "images": xp.empty((blocks, self._lines["samples"])),
            "budget": LAUNCH_NUMBERS,
            "step_cost": self._step_cost(0),
            "spent": zeros(blocks, dtype="int64"),
            "taken": zeros(1, dtype="int32"),
        }
        launch("advance_round", blocks, values, shared)
        return state, log

    def _step_cost(self, capacity: int) -> int:
        return BARRIER_NUMBERS + self._making_cost + pivot_cost(self.matrix.shape, capacity)

    def first_capacity(self, batch: int) -> int:
        """A few problems get room at once, since a round in Python costs as much as many pivots."""
        return 120 if batch <= 4 else 48

    def steps(self, batch: int, capacity: int) -> int:
        return max(1, LAUNCH_NUMBERS // self._step_cost(capacity))

    def batch_limit(self, capacity: int, steps: int) -> int:
        return 64 * self._most_blocks  # more would only wait in the queue, and be copied each round

    def working_bytes(self, capacity: int) -> int:
        return 0  # its working memory is for each block
