"""Runs the array engine's rounds, in which all problems of a batch pivot together."""

from functools import partial

from .._matrices import Matrix
from .._model import Log, Plan, State, Terms
from . import array
from .base import pivot_cost
from .ratio_test import ratio_test
from .walk import uses_panels

ROUND_COST = 2e8  # numbers read
SHEDDING_STEPS = 12  # paths differ widely in length, so a batch often drops the finished ones


class ArrayEngine:
    has_compact_log = False
    takes_listed_bounds = False

    def __init__(self, matrix: Matrix, test: array.RatioTest = ratio_test) -> None:
        self.matrix = matrix
        # A free slot costs as much as a used one, but each new capacity may have to be compiled.
        self.growth = 2.0 if matrix.backend.compiles else 1.4
        self._advance = partial(matrix.backend.compile(array.advance, "log_length", "test"), test)

    def advance(self, terms: Terms, state: State, plan: Plan, log_length: int) -> tuple[State, Log]:
        return self._advance(self.matrix, terms, state, plan, log_length)

    def first_capacity(self, batch: int) -> int:
        return 40 if batch == 1 else 24

    def steps(self, batch: int, capacity: int) -> int:
        if blind_steps := self.matrix.backend.blind_steps:
            return blind_steps
        affordable = max(4, int(ROUND_COST / (batch * pivot_cost(self.matrix.shape, capacity))))
        return min(affordable, SHEDDING_STEPS if batch > 8 else 256)

    def batch_limit(self, capacity: int, steps: int) -> int:
        return 1 << 15

    def working_bytes(self, capacity: int) -> int:
        panels = 2 * capacity if uses_panels(self.matrix, 2, capacity) else 0
        return 8 * ((24 + panels) * sum(self.matrix.shape) + 5 * capacity**2)
