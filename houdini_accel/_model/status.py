"""How a homotopy ends."""

from enum import IntEnum


class Status(IntEnum):
    """How a solve ended. Whatever the status, what a result holds has been certified.

    A batch reports its statuses as an array of integers, which compare equal to these members.

    Attributes
    ----------
    OPTIMAL
        The target δ was reached.
    INFEASIBLE
        No x satisfies the constraints below the δ that was reached, and a ray proves it.
    PIVOT_LIMIT, SUPPORT_LIMIT
        Going on would exceed `max_pivots`, or `max_support`.
    NUMERICAL_FAILURE
        The next segment failed its certificate, or its basis was singular in float64.
    INTERRUPTED
        Ctrl-C stopped the solve.
    TIME_LIMIT
        The seconds of `time_limit` had passed.

    Examples
    --------
    >>> import houdini_accel as ha
    >>> ha.solve_path([[1.0], [1.0]], [1.0, 3.0]).status
    <Status.INFEASIBLE: 1>
    """

    __module__ = "houdini_accel"

    OPTIMAL = 0
    INFEASIBLE = 1
    PIVOT_LIMIT = 2
    SUPPORT_LIMIT = 3
    NUMERICAL_FAILURE = 4
    INTERRUPTED = 5
    TIME_LIMIT = 6


# Only a state in mid-solve has these. kernels/round.hpp holds the same values.
RUNNING = -1
STALE = -2  # the basis inverse must be recomputed before the next pivot
STARTING = -3  # its slots hold an earlier answer, whose basis has not been made yet
