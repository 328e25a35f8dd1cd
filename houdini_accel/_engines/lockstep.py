"""Runs the array engine's rounds, in which all problems of a batch pivot together."""

from functools import partial

from .._matrices import Matrix
from .._model import Log, Plan, State, Terms, tolerances
from . import array
from .base import pivot_cost
from .iterate import copies_lines
from .ratio_test import ratio_test

#: The numbers that one round may read, which takes NumPy under a second.
ROUND_COST = 2e8
#: A round has at least the first number of steps, to repay opening it, and at most the second,
#: after which x and y are due to be solved afresh.
LEAST_STEPS, MOST_STEPS = 4, tolerances.PERIOD
#: Paths differ widely in length. So a batch of more than the first number of problems drops the
#: finished ones after the second number of steps.
SMALL_BATCH, SHEDDING_STEPS = 8, 12
#: A free slot costs as much as a used one, so the slots start few, and fewer in a batch.
LONE_CAPACITY, BATCH_CAPACITY = 40, 24
#: For that reason they also grow slowly, unless each new capacity has to be compiled.
GROWTH, COMPILED_GROWTH = 1.4, 2.0
#: Beyond this many problems, the calls of a step are already a negligible part of its time.
MOST_PROBLEMS = 1 << 15
#: A step holds about this many temporary vectors along A, and this many copies of the basis.
TEMPORARY_VECTORS, TEMPORARY_BASES = 24, 5


class ArrayEngine:
    """The `Engine` that runs `array.py`, on any Array API library."""

    has_compact_log = False
    takes_listed_bounds = False
    largest_start = 0

    def __init__(self, matrix: Matrix, test: array.RatioTest = ratio_test) -> None:
        self.matrix = matrix
        self.growth = COMPILED_GROWTH if matrix.backend.compiles else GROWTH
        self._advance = partial(matrix.backend.compile(array.advance, "log_length", "test"), test)

    def advance(self, terms: Terms, state: State, plan: Plan, log_length: int) -> tuple[State, Log]:
        return self._advance(self.matrix, terms, state, plan, log_length)

    def first_capacity(self, batch: int) -> int:
        return LONE_CAPACITY if batch == 1 else BATCH_CAPACITY

    def steps(self, batch: int, capacity: int) -> int:
        if blind_steps := self.matrix.backend.blind_steps:
            return blind_steps
        affordable = int(ROUND_COST / (batch * pivot_cost(self.matrix.shape, capacity)))
        return min(
            max(LEAST_STEPS, affordable), SHEDDING_STEPS if batch > SMALL_BATCH else MOST_STEPS
        )

    def batch_limit(self, capacity: int, steps: int) -> int:
        return MOST_PROBLEMS

    def working_bytes(self, capacity: int) -> int:
        copies = 2 * capacity if copies_lines(self.matrix, 2, capacity) else 0
        return 8 * (
            (TEMPORARY_VECTORS + copies) * sum(self.matrix.shape) + TEMPORARY_BASES * capacity**2
        )
