"""What is raised when a solve does not reach its target."""

from typing import Any, NamedTuple

import numpy as np

from .._model import Status


class Wording(NamedTuple):
    """How the messages of one call speak, so that their advice names only what that call takes."""

    loosen: str = "pass a larger delta"  # how to ask for less
    has_delta: bool = True
    #: Why an infeasible path ends, with a field for its last delta.
    infeasible: str = "no x satisfies the constraints below it. Pass at least that delta"
    #: In place of that, the whole message, with the same field.
    if_infeasible: str = ""
    #: How to leave room for the rounding of b, with fields for a delta and for a residual.
    room: str = "Pass delta={delta:.0e} or more"
    equalities_from: int | None = None  # the first row that is one of D


WITH_DELTA = Wording()

CAUSES = {
    Status.PIVOT_LIMIT: "it made max_pivots pivots. Raise max_pivots, or {loosen}",
    Status.SUPPORT_LIMIT: "its basis grew too large. Raise max_support, or {loosen}",
    Status.TIME_LIMIT: "its time ran out. Raise time_limit, or {loosen}",
    Status.NUMERICAL_FAILURE: (
        "what follows could not be certified in float64. Rescale or drop any rows and columns of "
        "the matrix that are nearly dependent, or {loosen}"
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
        arguments = self.args[0], self.status, self.delta, self.solution
        return type(self), arguments, vars(self)


class InfeasibleError(SolveError, ValueError):
    """No x satisfies the constraints at a δ that was asked for. `delta` is the least that works.

    Attributes
    ----------
    ray : numpy.ndarray, shape (m,), or None
        The proof: a weight for each row, which is zero for those that take no part. It is positive
        where the upper bound takes part, and negative for the lower. The rows, so weighted, add up
        to zero, except in columns whose bounds or signs take part too.
    nearest : numpy.ndarray, shape (n,), or None
        The last x of the path, which misses the constraints by the least.

    Both are None where two bounds on the same number cross, and from the estimators.

    Examples
    --------
    >>> import houdini_accel as ha
    >>> try:
    ...     ha.solve([[1.0], [1.0]], [1.0, 3.0], 0.5)
    ... except ha.InfeasibleError as error:
    ...     print(error.delta, error.ray, error.nearest)
    1.0 [ 1. -1.] [2.]
    """

    __module__ = "houdini_accel"

    ray: np.ndarray | None = None
    nearest: np.ndarray | None = None


def explain(subject: str, status: Status, end: float, wording: Wording = WITH_DELTA) -> str:
    """Return a sentence on where a solve ended, why, and what to do about it."""
    where = f" at delta = {end:.12g}" if wording.has_delta else ""
    cause = CAUSES.get(status, wording.infeasible).format(loosen=wording.loosen, delta=end)
    return f"{subject} ends{where} with status {status.name}: {cause}."


def error_for(status: Status, message: str, end: float, solution: Any = None) -> SolveError:
    """Return the error for a solve that ended at this delta with this status."""
    kind = InfeasibleError if status == Status.INFEASIBLE else SolveError
    return kind(message, status, end, solution)
