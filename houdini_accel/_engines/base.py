"""What the driver asks of an engine."""

from typing import Protocol

from .._model import Log, Plan, State, Terms

#: Besides the active lines, a pivot passes over about this many vectors along A, in its two ratio
#: tests and its two moves. It passes this many times over the basis or its inverse.
OTHER_PASSES, BASIS_PASSES = 16, 6


class Engine(Protocol):
    """Makes pivots on one matrix, or on one stack of them."""

    growth: float  # of the capacity, when slots run out
    has_compact_log: bool
    takes_listed_bounds: bool  # see `Terms`
    #: The largest basis of a problem that it takes as STARTING. The driver runs other starts.
    largest_start: int

    def advance(self, terms: Terms, state: State, plan: Plan, log_length: int) -> tuple[State, Log]:
        """Run one round, in which a problem logs at most `log_length` points. It spends `state`."""

    def first_capacity(self, batch: int) -> int:
        """Return the slots that each problem of such a batch starts with."""

    def steps(self, batch: int, capacity: int) -> int:
        """Return how many steps make a round that ends well within a second."""

    def batch_limit(self, capacity: int, steps: int) -> int:
        """Return the most problems worth advancing together, if most end within `steps`."""

    def working_bytes(self, capacity: int) -> int:
        """Return the bytes that each problem needs during a round, besides its state and log."""


def pivot_cost(shape: tuple[int, int], capacity: int) -> int:
    """Return about how many numbers one pivot reads, with this many active lines."""
    return (capacity + OTHER_PASSES) * sum(shape) + BASIS_PASSES * capacity**2
