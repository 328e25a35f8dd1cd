"""Where a batch of homotopies stands. Both engines advance this same record."""

import time
from math import inf
from typing import Any, NamedTuple

from .._backends import Array, Backend
from .compensated import Doubled
from .starts import StartRules
from .status import RUNNING, Status
from .tolerances import MARGIN

#: At a stop, a value of zero in the basis is logged as this, times its sign. No
#: value that counts comes near it, and it is no subnormal number, which XLA would take for zero.
ZERO_MARK = 2.0**-1000

#: The fields of a state that hold a real number for each slot.
ON_SLOTS = "row_signs", "column_signs", "y", "x", "ray", "perturbation"


class State(NamedTuple):
    """Where each problem of a batch stands: its delta, its basis, its x and its y.

    Active rows and columns sit in slots, in no order, and a free slot has the sign 0. The last slot
    is always free, since the array engine sends its masked writes there. In a batch, the matrices
    of a problem that has ended may hold anything.
    """

    delta: Array  # (batch,)
    fresh_delta: Array  # (batch,) delta when x and y were last solved afresh: the scale of its ties
    near: Array  # (batch,) a block this near the last stop is passed over
    pivot_delta: Array  # (batch,) delta at the last pivot
    has_strayed: Array  # (batch,) 1 if x has since leapt, or has been seen to miss an active row
    status: Array  # (batch,)
    reached: Array  # (batch,) how many stops lie behind
    pivots: Array  # (batch,)
    stalls: Array  # (batch,) pivots in a row that moved neither x nor y
    rows: Array  # (batch, capacity) I
    columns: Array  # (batch, capacity) J
    row_signs: Array  # (batch, capacity) +1 at the upper bound, -1 at the lower
    column_signs: Array  # (batch, capacity) the signs of x
    y: Array  # (batch, capacity)
    x: Array  # (batch, capacity)
    ray: Array  # (batch, capacity) on `rows`, the proof of an INFEASIBLE status
    perturbation: Array  # (batch, capacity) of y during a stall: see `_engines/ties.py`
    basis: Array  # (batch, capacity, capacity) A[I, J]; arbitrary at free slots
    inverse: Array  # (batch, capacity, capacity) zero at free slots

    @classmethod
    def start(cls, backend: Backend, delta: Array, capacity: int) -> "State":
        """Return the state with x = 0 and y = 0, which is optimal at the top of a path."""
        batch = delta.shape[0]

        def counts() -> Array:
            return backend.zeros(batch, dtype="int64")

        # One allocation is one launch on a GPU, and on a CPU the allocator keeps it for reuse.
        slots = backend.zeros(len(ON_SLOTS) * batch, capacity)
        return cls(
            delta=delta,
            fresh_delta=delta + 0.0,  # a copy, since the kernel changes both in place
            near=MARGIN * delta,
            pivot_delta=delta + 0.0,
            has_strayed=counts(),
            status=counts() + RUNNING,
            reached=counts(),
            pivots=counts(),
            stalls=counts(),
            rows=backend.zeros(batch, capacity, dtype="int64"),
            columns=backend.zeros(batch, capacity, dtype="int64"),
            **{name: slots[k * batch : (k + 1) * batch, :] for k, name in enumerate(ON_SLOTS)},
            basis=backend.lazy_zeros(batch, capacity, capacity),
            inverse=backend.lazy_zeros(batch, capacity, capacity),
        )

    @property
    def capacity(self) -> int:
        """The number of slots that each problem has."""
        return self.rows.shape[1]


class Point(NamedTuple):
    """The x and y of one problem on their slots, with no batch axis."""

    rows: Array  # (capacity,)
    row_signs: Array
    columns: Array
    column_signs: Array
    x: Array
    y: Doubled
    ray: Array  # (m,) if the problem is infeasible


class Log(NamedTuple):
    """The points that one round passed: x at `delta`, and the y of the segment that ends there.

    A problem's vectors lie end to end as indices and values, among which may be zeros. Beyond
    what is filled, the arrays hold anything. A compact log has all the problems end to end, in
    one row of each array but `filled`.
    """

    filled: Array  # (batch, 3) points, entries of y, and entries of x
    delta: Array  # (batch, length)
    sizes: Array  # (batch, length, 2) each point's entries of y, and of x
    rows: Array  # (batch, length * capacity)
    columns: Array  # (batch, length * capacity)
    y: Array  # (batch, length * capacity)
    x: Array  # (batch, length * capacity)


class Plan(NamedTuple):
    """What one round may do."""

    steps: int  # a step is a pivot, or the move to a stop
    trace: bool  # log every breakpoint, and not only the stops
    max_pivots: int
    zero_mark: float = 0.0  # `ZERO_MARK` to log the zeros of the basis too
    start_rules: StartRules | None = None  # for an engine that takes problems which are STARTING


class Limits(NamedTuple):
    """What a whole path may do."""

    max_support: int
    max_pivots: int
    deadline: float = inf  # on the clock of `time.time`, which a cluster's workers share
    most_nonzeros: float = inf  # of an answer that has no dense basis

    @property
    def seconds_left(self) -> float:
        """The time until the deadline, which is negative once that has passed."""
        return inf if self.deadline == inf else self.deadline - time.time()

    def most_slots(self, shape: tuple[int, int]) -> int:
        """Return the slots of the largest basis, with one for an entering line and one to spare."""
        return min(*shape, self.max_support) + 2

    def enforced(self, xp: Any, shape: tuple[int, int], at: Any, size: Array, stuck: Any) -> Array:
        """Return `at.status`, with an end for each problem that is `stuck` or has met a limit."""
        # Only rounding can make a basis larger than the matrix.
        full = Status.SUPPORT_LIMIT if self.max_support < min(shape) else Status.NUMERICAL_FAILURE
        status = xp.where(stuck, int(Status.NUMERICAL_FAILURE), RUNNING)
        # Only the pivot beyond the limit shows that the path goes on. No point rests on it.
        status = xp.where(at.pivots > self.max_pivots, int(Status.PIVOT_LIMIT), status)
        status = xp.where(size > self.most_slots(shape) - 2, int(full), status)
        return xp.where(at.status == RUNNING, status, at.status)
