"""The whole solution path of one problem."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from .._backends import Array
from .._certificate.proof import path_errors
from .._input.arrays import read_deltas
from .._model import Problem, Status, Vectors, tolerances
from .._model.outcome import Points
from . import storage
from .base import Origin, Result
from .dense_view import densify
from .errors import InfeasibleError, SolveError, error_for, explain
from .solution import Answers, Solution


class Path(Result):
    """The certified solution of min ‖x‖₁ subject to ‖Ax − b‖∞ ≤ δ, for all δ ≥ `deltas[-1]`.

    It stores supports and values only, and a reference to A for `verify`.

    Attributes
    ----------
    deltas : array, shape (K + 1,)
        The breakpoints, strictly decreasing. They are the kinks of δ ↦ ‖x(δ)‖₁.
    x : array, shape (K + 1, n)
        The solution at each breakpoint. It is linear in between.
    y : array, shape (K, m)
        Each segment's dual certificate, with −Aᵀy ∈ Sign(x).
    x_sparse, y_sparse : scipy.sparse.csr_array
        The same on the host, without the zeros.
    objectives : array, shape (K + 1,)
        ‖x‖₁ at each breakpoint, weighted if the problem was.
    status : Status
        Why the path ends where it does. It is valid down to there in any case.
    pivots : int
    names : tuple of str, or None
        The column names of A, if it was a pandas, polars or Arrow table.
    backend, engine : str
        What made it. Dense arrays are on that backend.

    Examples
    --------
    >>> import houdini_accel as ha
    >>> path = ha.solve_path([[1.0, 0.0], [0.0, 2.0]], [3.0, 1.0])
    >>> path.deltas
    array([3., 1., 0.])
    >>> path.at(0.5).x
    array([2.5 , 0.25])
    """

    __module__ = "houdini_accel"

    def __init__(
        self, problem: Problem | None, points: Points, facts: dict[str, Any], origin: Origin
    ) -> None:
        self._problem, self._points, self._origin = problem, points, origin
        self._facts = facts  # status, pivots, and each point's objective and errors, and any ray

    @cached_property
    def deltas(self) -> Array:
        return self._origin.backend.from_host(self._points.delta.copy())

    @cached_property
    def x(self) -> Array:
        return self._origin.backend.from_host(densify(self._origin.backend, self._points.x, "x"))

    @cached_property
    def y(self) -> Array:
        backend = self._origin.backend
        return backend.from_host(densify(backend, self._points.y, "y")[1:])

    @property
    def x_sparse(self) -> csr_array:
        return _sorted(self._points.x)

    @property
    def y_sparse(self) -> csr_array:
        return _sorted(self._points.y.between(1, len(self._points.delta)))

    @cached_property
    def objectives(self) -> Array:
        return self._origin.backend.from_host(self._facts["objectives"].copy())

    @property
    def status(self) -> Status:
        return Status(self._facts["status"])

    @property
    def pivots(self) -> int:
        return self._facts["pivots"]

    def at(self, delta: Any) -> Solution:
        """Return the exact solution at any δ on the path or above it, or at an array of them.

        Raises
        ------
        InfeasibleError
            Below the end of an infeasible path.
        SolveError
            Below the end of a path that stopped early.
        ValueError
            Below the δ that the path was solved to.
        """
        wanted, points = read_deltas(delta, several=True), self._points
        knots, flat = points.delta, wanted.ravel()
        # The delta that an error names has been rounded.
        margin = tolerances.MARGIN * knots[-1] * (self.status == Status.INFEASIBLE)
        if flat.min() < knots[-1] - margin:
            if self.status != Status.OPTIMAL:
                raise self._error_below_end()
            raise ValueError(
                f"delta is {flat.min():.9g}, but the path was solved only down to {knots[-1]:.9g}. "
                "Solve it again with a smaller delta."
            )
        flat = np.maximum(flat, knots[-1])
        end = np.searchsorted(-knots, -flat)  # the point that ends each delta's segment
        start = np.maximum(end - 1, 0)
        span = knots[start] - knots[end]
        share = np.divide(flat - knots[end], span, out=np.zeros(len(flat)), where=span > 0)
        cells = np.tile(np.arange(len(flat)), 2), np.concatenate([start, end])
        blend = csr_array((np.concatenate([share, 1 - share]), cells), (len(flat), len(knots)))
        answers = Answers(
            delta=wanted,
            status=np.zeros(wanted.shape, np.int64),
            objective=(blend @ self._facts["objectives"]).reshape(wanted.shape),
            errors=self._facts["errors"][end].reshape(*wanted.shape, 3),
            x=Vectors.of(blend @ points.x.csr()),
            y=points.y.take(end),
            pivots=np.array(self.pivots),
            end=np.array(knots[-1]),
        )
        return Solution(answers, self._origin)

    def _error_below_end(self) -> SolveError:
        """Return the error for a delta that the path has not reached."""
        end, count = float(self._points.delta[-1]), len(self._points.delta)
        error = error_for(self.status, explain("The path", self.status, end), end)
        if isinstance(error, InfeasibleError):
            error.ray = self._facts.get("ray")
            error.nearest = self._points.x.between(count - 1, count).toarray()[0]
        return error

    def verify(self) -> float:
        """Return the worst relative error of any segment, recomputed from A and b.

        It covers primal feasibility, dual feasibility and the duality gap. The solve has checked
        these already, so it exceeds 1e-9 only if A has been changed since.
        """
        if self._problem is None:
            raise ValueError(
                "This path was unpickled without its A, which was an operator and is not stored. "
                "Verify it before pickling, or solve it again."
            )
        with self._problem.matrix.backend.scope():
            return float(path_errors(self._problem, self._points).max())

    def plot(self, ax: Any = None, *, names: Sequence[str] | None = None) -> Any:
        """Draw each entry of x against δ, as the paper's Figure 1 does. Needs matplotlib.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.
        names : sequence of str, optional
            A name for each column of A, by default those of its table. The entries that are
            nonzero over most of the path are labelled.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from .._plots import plot_path

        names = self.names if names is None else names
        return plot_path(self._points.delta, self._points.x.csr(), ax, names)

    def __repr__(self) -> str:
        knots, x = self._points.delta, self._points.x
        return (
            f"Path({self.status.name}, delta from {knots[0]:.6g} to {knots[-1]:.6g}, "
            f"{len(knots) - 1} segments, {x.indptr[-1] - x.indptr[-2]} of {x.shape[1]} nonzero "
            f"at the end, backend={self.backend!r}, engine={self.engine!r})"
        )

    def __getstate__(self) -> dict[str, Any]:
        points = {name: getattr(self._points, name) for name in ("owner", "delta", "x", "y")}
        return storage.store_origin(self._origin) | {
            "problem": storage.store_problem(self._problem),
            "points": storage.store_fields(points),
            "facts": self._facts,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._origin = storage.restore_origin(state)
        self._problem = storage.restore_problem(state["problem"])
        self._points, self._facts = (
            Points(**storage.restore_fields(state["points"])),
            state["facts"],
        )


def _sorted(vectors: Vectors) -> csr_array:
    """Return the vectors as a SciPy array of the caller's own, with sorted indices."""
    lines = vectors.csr(copy=True)
    lines.sort_indices()
    return lines
