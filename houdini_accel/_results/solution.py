"""The answer at given values of delta."""

from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.sparse import coo_array

from .._backends import Array
from .._matrices.storage import SECOND_FORMAT, THIRD_FORMAT
from .._model import Status, Vectors
from . import storage
from .base import Origin, Result
from .dense_view import densify


class Failure(NamedTuple):
    """The member of a batch that ended soonest. If all are solved, its status is OPTIMAL."""

    member: int
    status: Status
    end: float  # the delta that it came to


class Answers(NamedTuple):
    """What a `Solution` holds, on the host. `x` and `y` have a row for each entry of `status`."""

    delta: np.ndarray  # () or (D,)
    status: np.ndarray  # delta's shape, then the stack's, and then (r,) if b has columns
    objective: np.ndarray  # as status
    errors: np.ndarray  # as status, and then (3,)
    x: Vectors
    y: Vectors
    pivots: np.ndarray  # as status, without delta's shape
    end: np.ndarray  # as pivots
    stack_shape: tuple[int, ...] = ()
    zeros: Vectors | None = None  # of each basis, as in `Points`
    #: The variables whose bounds are the last rows of `y`, which the caller is not shown.
    boxed: np.ndarray | None = None
    cold_pivots: float = 0.0  # if it came from a start, about what a member takes from zero

    @property
    def has_columns(self) -> bool:
        """Whether b had an axis for several right-hand sides."""
        return self.pivots.ndim > len(self.stack_shape)

    @property
    def each(self) -> int:
        """The number of right-hand sides for each place in the stack."""
        return self.pivots.shape[-1] if self.has_columns else 1

    @property
    def is_solved(self) -> np.ndarray:
        """For each delta and each place in the stack, whether every right-hand side is solved."""
        return np.logical_not(self.status.reshape(-1, self.each).any(axis=1))

    @property
    def callers_y(self) -> Vectors:
        """The entries of y that belong to the caller's own rows."""
        if self.boxed is None:
            return self.y
        m = self.y.width - len(self.boxed)
        return self.y.entries_where(self.y.indices < m)._replace(width=m)

    @property
    def basis_signs(self) -> tuple[np.ndarray, np.ndarray]:
        """The signs of the rows and of the columns of each basis, as dense vectors."""
        rows, columns = np.sign(self.y.toarray()), np.sign(self.x.toarray())
        if self.zeros is None:
            return rows, columns
        of_rows, of_columns = np.hsplit(self.zeros.toarray(), [self.y.width])
        return rows + of_rows, columns + of_columns

    @property
    def first_failure(self) -> Failure:
        """The member that ended soonest, with the reason and the delta."""
        end = self.end.ravel()
        worst = self.status.reshape(-1, end.size).max(axis=0)
        member = int(np.argmax(np.where(worst > 0, end, -1)))
        return Failure(member=member, status=Status(worst[member]), end=float(end[member]))


class Solution(Result):
    """The certified solution of min ‖x‖₁ subject to ‖Ax − b‖∞ ≤ δ, at one δ or several.

    Arrays are on the backend that solved the problem. An array of D values of δ gives each a
    leading axis of that length, and r right-hand sides give each a last axis of that length. The
    axes of a stack, written "...", follow that of δ. Entries that were not solved are NaN.

    Attributes
    ----------
    x : array, shape ([D,] ..., n [, r])
    y : array, shape ([D,] ..., m [, r])
        The dual certificate, with −Aᵀy ∈ Sign(x).
    x_sparse, y_sparse : SciPy sparse array
        The same on the host, without the zeros. An unsolved vector holds a single NaN.
    delta : array, shape ([D,])
    objective : array, shape ([D,] ... [, r])
        ‖x‖₁, weighted if the problem was.
    status : Status, or an integer array of shape ([D,] ... [, r])
    primal_error, dual_error, gap : array, shape ([D,] ... [, r])
        Bounds on the certificate's relative errors. None exceeds 1e-9.
    pivots : array, shape (... [, r])
    names : tuple of str, or None
        The column names of A, if it was a pandas, polars or Arrow table.
    backend, engine : str
        What made it.

    Examples
    --------
    >>> import houdini_accel as ha
    >>> fit = ha.solve([[1.0, 0.0], [0.0, 2.0]], [3.0, 1.0], [2.0, 0.5])
    >>> fit.x
    array([[1.  , 0.  ],
           [2.5 , 0.25]])
    >>> fit.objective
    array([1.  , 2.75])
    """

    __module__ = "houdini_accel"

    _answers: Answers

    def __init__(self, answers: Answers, origin: Origin) -> None:
        vars(self).update(_answers=answers, _origin=origin)

    @cached_property
    def x(self) -> Array:
        return self._dense(self._answers.x, "x")

    @cached_property
    def y(self) -> Array:
        return self._dense(self._answers.callers_y, "y")

    @property
    def x_sparse(self) -> Any:
        return self._sparse(self._answers.x)

    @property
    def y_sparse(self) -> Any:
        return self._sparse(self._answers.callers_y)

    @property
    def delta(self) -> Array:
        return self._deliver(self._answers.delta)

    @cached_property
    def objective(self) -> Array:
        return self._deliver(self._answers.objective)

    @property
    def status(self) -> Any:
        status = self._answers.status
        return self._deliver(status) if status.ndim else Status(int(status))

    @property
    def primal_error(self) -> Array:
        return self._deliver(self._answers.errors[..., 0])

    @property
    def dual_error(self) -> Array:
        return self._deliver(self._answers.errors[..., 1])

    @property
    def gap(self) -> Array:
        return self._deliver(self._answers.errors[..., 2])

    @property
    def pivots(self) -> Array:
        return self._deliver(self._answers.pivots)

    def _deliver(self, array: np.ndarray) -> Array:
        """Return a copy of an array on the result's backend, or a NumPy scalar for one number."""
        delivered = self._origin.backend.from_host(np.array(array))
        return delivered[()] if isinstance(delivered, np.ndarray) else delivered

    def _dense(self, lines: Vectors, name: str) -> Array:
        """Return x or y as a dense array in the caller's axes, with NaN where it is unsolved."""
        status = self._answers.status
        array = densify(self._origin.backend, lines, name).reshape(*status.shape, -1)
        if np.count_nonzero(status):
            array[status != Status.OPTIMAL] = np.nan
        return self._origin.backend.from_host(array.mT if self._answers.has_columns else array)

    def _sparse(self, lines: Vectors) -> Any:
        """Return x or y as a sparse array in the caller's axes, with one NaN if unsolved."""
        status = self._answers.status
        unsolved = np.flatnonzero(status != Status.OPTIMAL)
        values = np.concatenate([lines.data, np.full(len(unsolved), np.nan)])
        positions = np.concatenate([lines.indices, np.zeros_like(unsolved)])
        vectors = np.concatenate([lines.numbers, unsolved])
        places = np.unravel_index(vectors, status.shape) if status.ndim else ()
        axes = [*zip(places, status.shape, strict=True)]
        axes.insert(status.ndim - self._answers.has_columns, (positions, lines.shape[1]))
        coordinates, shape = zip(*axes, strict=True)
        view = coo_array((values, coordinates), shape=shape)
        return view if view.ndim > 2 else view.tocsr()

    def __repr__(self) -> str:
        answers, made = self._answers, f"backend={self.backend!r}, engine={self.engine!r}"
        if answers.status.ndim:
            counts = zip(*np.unique(answers.status, return_counts=True), strict=True)
            tally = ", ".join(f"{count} {Status(code).name}" for code, count in counts)
            return f"{type(self).__name__}({tally}, {answers.x.nnz} nonzeros, {made})"
        return (
            f"{type(self).__name__}({self.status.name}, delta={answers.delta:.6g}, "
            f"objective={answers.objective:.6g}, {answers.x.nnz} of {answers.x.shape[1]} nonzero, "
            f"error={answers.errors.max():.1e}, {made})"
        )

    def __getstate__(self) -> dict[str, Any]:
        state = storage.store_origin(self._origin) | storage.store_fields(self._answers._asdict())
        if self._answers.boxed is not None:
            return state | {"format": THIRD_FORMAT}
        return state | {"format": SECOND_FORMAT} if self._answers.stack_shape else state

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._origin = storage.restore_origin(state)
        fields = {name: state[name] for name in Answers._fields if name in state}
        self._answers = Answers(**storage.restore_fields(fields))


Kind = TypeVar("Kind", bound=Solution)


# These are for the package's own upper layers. As methods they would be offered to users too.


def answers_of(solution: Solution) -> Answers:
    """Return the record that a solution holds."""
    return solution._answers


def origin_of(solution: Solution) -> Origin:
    """Return what made a solution."""
    return solution._origin


def with_arrays(solution: Kind, **arrays: Array) -> Kind:
    """Return the solution, which from now on gives these for its dense arrays of the same names."""
    vars(solution).update(arrays)
    return solution
