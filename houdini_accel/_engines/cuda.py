"""Runs the CUDA kernels: the fused engine's rounds, and the array engine's ratio test."""

from typing import Any, NamedTuple, cast

import numpy as np

from .._backends import Array, Backend
from .._backends.launch import THREADS, launch, shared_room
from .._matrices import Dense, Gram, dense_data
from .._model import Log, Plan, State, Terms, tolerances
from . import gpu_plan
from .base import pivot_cost
from .fused import empty_log, kernel_tolerances
from .ratio_test import Block, Candidates

SLOT_VECTORS = 12  # as in kernels/round.hpp
#: The candidates that a thread of the ratio test takes, so that a block repays its launch.
CANDIDATES_PER_THREAD = 8
BLOCKS_PER_PROCESSOR = 2  # as in the batch kernel's launch bounds
BOARD_WORDS = 48  # as in kernels/cuda/shared.cu
#: The shared memory of a block that shares a path: a job, three numbers for each thread, and
#: a leader's four notes.
SWEEP_DOUBLES = BOARD_WORDS + 3 * THREADS + 4
#: Across memory, each number read brings three that are not wanted. If A is this many times as wide
#: as tall, its short lines are too small a share of one path's reads to repay a transposed copy.
WIDE = 16
#: A block's working memory for each row and column: a product, a rate, a bound, the product of a
#: perturbation, and a place in a list.
POSITION_BYTES = 4 * 8 + 4
#: The slots that a problem starts with. For a few problems a round in Python costs as much as many
#: pivots, so they get room at once. In a large batch the slots of all must fit in memory.
FEW_PROBLEMS, ROOMY_CAPACITY, BATCH_CAPACITY = 4, 120, 48
#: More problems than this for each block would only wait in the queue, and be copied each round.
QUEUED_FOR_EACH_BLOCK = 64


class StoredLines(NamedTuple):
    """Where the rows, or the columns, of A lie on the device."""

    array: Array
    stride: int  # from one line to the next
    along: int  # from one entry of a line to the next


def ratio_test(backend: Backend, candidates: Candidates, least_speed: Array, reach: Array) -> Block:
    """Do what `ratio_test.ratio_test` does, in one launch."""
    xp, (batch, codes) = backend.xp, candidates.slack.shape
    tile_length = CANDIDATES_PER_THREAD * THREADS
    tiles = -(-codes // tile_length)
    inputs = candidates._asdict() | {"least_speed": least_speed, "reach": reach}
    block = Block(
        code=xp.empty((batch, 1), dtype=xp.int64),
        step=xp.empty((batch, 1)),
        speed=xp.empty((batch, 1)),
    )
    values = {
        "batch": batch,
        "codes": codes,
        "tiles": tiles,
        "tile_length": tile_length,
        **{name: xp.ascontiguousarray(array) for name, array in inputs.items()},
        "bounds": xp.empty((batch, tiles)),
        "ratios": xp.empty((batch, tiles)),
        "arrivals": backend.zeros(batch, 1, dtype="int32"),
        "code": block.code,
        "step": block.step,
        "pivot": block.speed,
    }
    launch("ratio_test", batch * tiles, values)
    return block


def _round_fields(terms: Terms, state: State, log: Log, plan: Plan) -> dict[str, Any]:
    """Return the fields of the kernels' `Round` that change from round to round, by name."""
    return {
        "batch": state.delta.shape[0],
        "m": terms.row_scale.shape[1],
        "n": terms.column_scale.shape[1],
        "matrices": terms.row_scale.shape[0],
        "cost_count": terms.cost_unit.shape[0],
        "capacity": state.capacity,
        "stop_count": terms.stops.shape[0],
        "log_length": log.delta.shape[1],
        "bound_width": terms.lower.shape[1],
        "listed": terms.bound_rows.shape[1],
        "growth_width": terms.upper_growth.shape[1],
        "steps": plan.steps,
        "trace": int(plan.trace),
        "max_pivots": plan.max_pivots,
        "zero_mark": plan.zero_mark,
        **terms._asdict(),
        **state._asdict(),
        **{f"log_{name}": array for name, array in log._asdict().items()},
    }


def _lines_of(matrix: Any, batch: int) -> dict[str, Any]:
    """Return A's fields of the kernels' `Storage`, with a transposed copy where that pays."""
    xp, data, is_gram = matrix.backend.xp, cast(Array, dense_data(matrix)), isinstance(matrix, Gram)
    turned = xp.matrix_transpose
    is_turned = turned(data).flags.c_contiguous and not (data.flags.c_contiguous or is_gram)
    held = xp.ascontiguousarray(turned(data) if is_turned else data)
    height, width = held.shape[-2:]
    own = other = StoredLines(held, stride=width, along=1)
    if not (is_gram or _is_symmetric(matrix.backend, held)):
        repays = batch > 1 or WIDE * height > width
        fits = 2 * 8 * held.size <= matrix.backend.free_bytes()  # the copy, and as much to spare
        other = StoredLines(held, stride=1, along=width)
        if repays and fits:
            other = StoredLines(xp.ascontiguousarray(turned(held)), stride=height, along=1)
    rows, columns = (other, own) if is_turned else (own, other)
    return {
        "row_stride": rows.stride,
        "along_rows": rows.along,
        "column_stride": columns.stride,
        "along_columns": columns.along,
        "entries": held.size,
        "matrix_stride": height * width,
        "samples": height * is_gram,
        "ridge": float(matrix.ridge) if is_gram else 0.0,
        "by_rows": xp.reshape(rows.array, (-1,)),
        "by_columns": xp.reshape(columns.array, (-1,)),
    }


def _is_symmetric(backend: Backend, array: Array) -> bool:
    """Say whether the array is symmetric but for its last digit, as a correlation matrix is."""
    if array.shape[-2] != array.shape[-1]:
        return False
    stack = Dense(backend, array).stack
    least = np.abs(backend.to_host(backend.diagonal(stack))).min(axis=1)
    return backend.is_symmetric(stack, tolerances.LAST_DIGIT * least)


class FusedCudaEngine:
    """The `Engine` that runs the C++ pivot loop on a GPU, with one launch for each round."""

    growth = 2.0
    has_compact_log = False
    takes_listed_bounds = True
    largest_start = 0

    def __init__(self, matrix: Any, batch: int = 1) -> None:
        self.matrix, self.xp, backend = matrix, matrix.backend.xp, matrix.backend
        self._making_cost = 2 * int(matrix.factor.product_cost) if isinstance(matrix, Gram) else 0
        self._lines = _lines_of(matrix, batch) | kernel_tolerances()
        self._card = backend.card()
        fitting = backend.free_bytes() // 4 // (POSITION_BYTES * sum(matrix.shape))  # in a quarter
        self._most_blocks = max(1, min(BLOCKS_PER_PROCESSOR * self._card.processors, fitting))

    def advance(self, terms: Terms, state: State, plan: Plan, log_length: int) -> tuple[State, Log]:
        xp, (m, n), (batch, capacity) = self.xp, self.matrix.shape, state.rows.shape
        if terms.upper_growth is None:
            terms = terms._replace(lower_growth=(none := xp.empty((batch, 0))), upper_growth=none)
        terms = Terms._make(map(xp.ascontiguousarray, terms))
        state = State._make(map(xp.ascontiguousarray, state))
        zeros, sharers = self.matrix.backend.zeros, self.sharers(batch, capacity)
        places = batch if sharers else min(batch, self._most_blocks)
        # A problem that no block comes to logs nothing.
        log = empty_log(xp, state, log_length)._replace(filled=zeros(batch, 3, dtype="int64"))
        # The slot vectors are read most often, so they have first call on a block's own memory.
        slots, positions = SLOT_VECTORS * capacity, 2 * (m + n)
        room = 0 if sharers else shared_room(self._card, places)
        shared = max(size for size in (0, slots, slots + positions) if size <= room)
        widths = {
            "slot": 0 if shared else slots,
            "position": 0 if shared > slots else positions,
            "spread": m if terms.bound_rows.shape[1] else 0,
            "list": capacity + max(m, n),
        }
        values = _round_fields(terms, state, log, plan) | self._lines
        for name, width in widths.items():
            kind = xp.int32 if name == "list" else xp.float64
            values |= {f"{name}_width": width, f"{name}s": xp.empty((places, width), dtype=kind)}
        values |= {
            "places": places,
            "perturbed": xp.empty((places, n)),
            "images": xp.empty((places, self._lines["samples"])),
            "budget": gpu_plan.LEADER_NUMBERS if sharers else gpu_plan.LAUNCH_NUMBERS,
            "step_cost": gpu_plan.BARRIER_NUMBERS + self._pivot_numbers(0),
            "spent": zeros(places, dtype="int64"),
            "taken": zeros(1, dtype="int32"),
        }
        if not sharers:
            launch("advance_round", places, values, shared)
            return state, log
        sections = gpu_plan.sweep_sections((m, n))
        values |= {
            "row_width": gpu_plan.section_width(m),
            "column_width": gpu_plan.section_width(n),
            "sections": sections,
            "boards": zeros(batch, BOARD_WORDS, dtype="int64"),
            "nearest": xp.empty((batch, 2 * sections)),
            "blocking": xp.empty((batch, sections), dtype=xp.int32),
        }
        launch("advance_shared", batch * sharers, values, SWEEP_DOUBLES)
        return state, log

    def sharers(self, batch: int, capacity: int) -> int:
        """Return how many blocks share each problem, or 0 if each block takes whole problems."""
        if batch > self._most_blocks:  # their working memory would not fit
            return 0
        return gpu_plan.sharers(self.matrix.shape, batch, capacity, self._card.processors)

    def _pivot_numbers(self, capacity: int) -> int:
        """Return about how many numbers one pivot reads, with the data of a Gram matrix."""
        return self._making_cost + pivot_cost(self.matrix.shape, capacity)

    def first_capacity(self, batch: int) -> int:
        """Return the slots that each problem of such a batch starts with."""
        return ROOMY_CAPACITY if batch <= FEW_PROBLEMS else BATCH_CAPACITY

    def steps(self, batch: int, capacity: int) -> int:
        """Return the pivots that each problem makes in one launch."""
        blocks = self.sharers(batch, capacity)
        return gpu_plan.pivots_in_a_launch(self._pivot_numbers(capacity), blocks)

    def batch_limit(self, capacity: int, steps: int) -> int:
        return QUEUED_FOR_EACH_BLOCK * self._most_blocks

    def working_bytes(self, capacity: int) -> int:
        return 0  # its working memory is for each block
