"""What is raised when a solve does not reach its target."""

from typing import Any

from .._model import Status

CAUSES = {
    Status.INFEASIBLE: "no x satisfies the constraints below it. Pass at least that delta",
    Status.PIVOT_LIMIT: "it made max_pivots pivots. Raise max_pivots, or pass a larger delta",
    Status.SUPPORT_LIMIT: "its basis grew too large. Raise max_support, or pass a larger delta",
    Status.NUMERICAL_FAILURE: (
        "what follows could not be certified in float64. Pass a larger delta, or rescale or "
        "drop the rows and columns of A that are nearly dependent"
    ),
    Status.INTERRUPTED: "it was interrupted. Solve again",
}


class SolveError(RuntimeError):
    """A solve did not reach a δ that was asked for.

    Attributes
    ----------
    status : Status
        Why not.
    delta : float
        Where the path ended.
    solution : Solution or None
        All that was solved, as `throw=False` returns it.

    Examples
    --------
    >>> import houdini_accel as ha
    >>> try:
    ...     ha.solve([[1.0, 0.0], [0.0, 1.0]], [1.0, 2.0], 0.0, max_pivots=1)
    ... except ha.SolveError as error:
    ...     print(error.status.name)
    PIVOT_LIMIT
    """

    __module__ = "houdini_accel"

    def __init__(self, message: str, status: Status, delta: float, solution: Any = None) -> None:
        super().__init__(message)
        self.status, self.delta, self.solution = status, delta, solution

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.args[0], self.status, self.delta, self.solution)


class InfeasibleError(SolveError, ValueError):
    """No x satisfies the constraints at a δ that was asked for. `delta` is the least that works.

    Examples
    --------
    >>> import houdini_accel as ha
    >>> try:
    ...     ha.solve([[1.0], [1.0]], [1.0, 3.0], 0.5)
    ... except ha.InfeasibleError as error:
    ...     print(error.delta)
    1.0
    """

    __module__ = "houdini_accel"


def explain(subject: str, status: Status, end: float) -> str:
    """Return a sentence on where a solve ended, why, and what to do about it."""
    return f"{subject} ends at delta = {end:.12g} with status {status.name}: {CAUSES[status]}."


def error_for(
    subject: str, status: Status, end: float, solution: Any = None, advice: str = ""
) -> SolveError:
    """Return the error for a solve that ended at this delta with this status."""
    kind = InfeasibleError if status == Status.INFEASIBLE else SolveError
    return kind(explain(subject, status, end) + advice, status, end, solution)
