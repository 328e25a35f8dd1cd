"""What the driver asks of an engine."""

from typing import Protocol

from .._model import Log, Plan, State, Terms


class Engine(Protocol):
    """Pivots on one matrix."""

    growth: float  # of the capacity, when slots run out
    has_compact_log: bool
    takes_listed_bounds: bool  # see `Terms`

    def advance(self, terms: Terms, state: State, plan: Plan, log_length: int) -> tuple[State, Log]:
        """Run one round, in which a problem logs at most `log_length` points. It spends `state`."""

    def first_capacity(self, batch: int) -> int: ...

    def steps(self, batch: int, capacity: int) -> int:
        """How many steps make a round that ends well within a second."""

    def batch_limit(self, capacity: int, steps: int) -> int:
        """The most problems that are worth advancing together, if most end within `steps`."""

    def working_bytes(self, capacity: int) -> int:
        """What each problem needs during a round, besides its state and log."""


def pivot_cost(shape: tuple[int, int], capacity: int) -> int:
    """About how many numbers a pivot reads: the active lines, some passes more, and the basis."""
    return (capacity + 16) * sum(shape) + 6 * capacity**2
