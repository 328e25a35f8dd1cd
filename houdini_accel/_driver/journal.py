"""Collects what the rounds find. It only grows, so it is valid wherever a solve is stopped."""

from copy import copy
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, hstack

from .._backends import HOST, Array, Backend
from .._matrices.compressed import csr_of
from .._model import Log, Problem, State, Status
from .._model.outcome import Points, joined
from .._model.state import ZERO_MARK


class Page(NamedTuple):
    """Some points, laid out as in a log. They stay on their device until the solve is over."""

    backend: Backend
    owner: np.ndarray  # (count,)
    delta: Array  # (count,)
    sizes: Array  # (count, 2)
    rows: Array
    y: Array
    columns: Array
    x: Array

    @classmethod
    def of_vectors(cls, owner: int, delta: float, x: np.ndarray, y: np.ndarray) -> "Page":
        """Return a page with one point, from dense vectors on the host."""
        rows, columns = np.flatnonzero(y), np.flatnonzero(x)
        return cls(
            backend=HOST,
            owner=np.array([owner]),
            delta=np.array([delta]),
            sizes=np.array([[len(rows), len(columns)]]),
            rows=rows,
            y=y[rows],
            columns=columns,
            x=x[columns],
        )

    @classmethod
    def of_zeros(cls, owner: np.ndarray, delta: np.ndarray) -> "Page":
        """Return a page with x = 0 and y = 0 for each of these members."""
        lines, values = np.zeros(0, int), np.zeros(0)
        return cls(
            backend=HOST,
            owner=owner,
            delta=delta,
            sizes=np.zeros((len(owner), 2), int),
            rows=lines,
            y=values,
            columns=lines,
            x=values,
        )

    @classmethod
    def of_points(cls, points: Points) -> "Page":
        """Return a page that holds these points."""
        x, y = points.x, points.y
        sizes = np.column_stack([np.diff(y.indptr), np.diff(x.indptr)])
        return cls(
            backend=HOST,
            owner=points.owner,
            delta=points.delta,
            sizes=sizes,
            rows=y.indices,
            y=y.data,
            columns=x.indices,
            x=x.data,
        )


class Journal:
    """The points, rays and statuses that the rounds of one solve have found so far.

    With `trace` it holds every breakpoint down to the one stop, and otherwise only the stops. With
    `keeps_basis`, its points also have the whole basis, on which their derivatives rest.
    """

    def __init__(
        self, problem: Problem, stops: np.ndarray, trace: bool, keeps_basis: bool = False
    ) -> None:
        self.problem, self.stops, self.trace, self.keeps_basis = problem, stops, trace, keeps_basis
        self.zero_mark = ZERO_MARK if keeps_basis else 0.0
        self.status = np.full(problem.batch, Status.INTERRUPTED.value)
        self.pivots = np.zeros(problem.batch, np.int64)
        self.is_stuck = np.zeros(problem.batch, bool)  # at its end, in a stall that did not end
        self.end = np.maximum(problem.top, stops[0])
        # A path starts from x = 0.
        first = np.arange(problem.batch if trace else 0)
        self.pages = [Page.of_zeros(first, self.end[first])]
        self.ray_pages: list[Page] = []  # a ray stands in for the y of its path's last point
        self.careful_stops: list[float] = []  # those that no retry could solve better

    def copy(self) -> "Journal":
        """Return a journal that can be written on without changing this one. They share pages."""
        twin = copy(self)
        for name in "status", "pivots", "is_stuck", "end", "pages", "ray_pages", "careful_stops":
            setattr(twin, name, getattr(self, name).copy())
        return twin

    def add_log(self, members: np.ndarray, filled: np.ndarray, log: Log) -> None:
        """Add the filled part of a round's log as a page, which stays on its device."""
        if not filled.any():
            return
        backend = self.problem.matrix.backend
        points, duals, primals = filled.T
        delta, sizes = backend.set_aside([log.delta, log.sizes], points)
        rows, y = backend.set_aside([log.rows, log.y], duals)
        columns, x = backend.set_aside([log.columns, log.x], primals)
        owner = np.repeat(members, points)
        self.pages.append(Page(backend, owner, delta, sizes, rows, y, columns, x))

    def add_rays(
        self, members: np.ndarray, ended: np.ndarray, delta: np.ndarray, state: State
    ) -> None:
        """Add the ray and the last x of each member that has just `ended` as infeasible."""
        backend = self.problem.matrix.backend
        x = backend.xp.where(state.x * state.column_signs > 0, state.x, 0.0)
        fields = [state.rows, state.ray, state.columns, x]
        rows, ray, columns, x = backend.set_aside(fields, ended * state.capacity)
        sizes = np.full((int(ended.sum()), 2), state.capacity)
        page = Page(
            backend=backend,
            owner=members[ended],
            delta=backend.from_host(delta[ended]),
            sizes=backend.from_host(sizes),
            rows=rows,
            y=ray,
            columns=columns,
            x=x,
        )
        self.ray_pages.append(page)

    def update(self, members: Array, status: Array, pivots: Array, delta: Array) -> None:
        """Record where these members stand. One that is still running counts as INTERRUPTED."""
        self.status[members] = np.where(status < 0, Status.INTERRUPTED.value, status)
        self.pivots[members], self.end[members] = pivots, delta

    def share_done(self) -> float:
        """Return the mean share of the way that delta has come, for the progress bar."""
        top, stop = self.problem.top, self.stops[-1]
        going = (self.status == Status.INTERRUPTED) & (top > stop)
        left = np.minimum((self.end - stop)[going] / (top - stop)[going], 1)
        return 1 - float(left.sum()) / len(top)

    def points_on(self, pages: list[Page]) -> Points:
        """Return the points on these pages, on the host and sorted by their member."""

        def on_host(name: str) -> list[np.ndarray]:
            return [page.backend.to_host(getattr(page, name)) for page in pages]

        (m, n), (duals, primals) = self.problem.matrix.shape, np.concatenate(on_host("sizes")).T
        x = _sparse_rows(primals, on_host("columns"), on_host("x"), n)
        y = _sparse_rows(duals, on_host("rows"), on_host("y"), m)
        owner = np.concatenate([page.owner for page in pages])
        points = Points(owner=owner, delta=np.concatenate(on_host("delta")), x=x, y=y)
        if self.keeps_basis:
            basis = hstack([_signs(y), _signs(x)], format="csr")
            points = points._replace(x=_unmarked(x), y=_unmarked(y), basis=basis)
        if (points.owner[1:] >= points.owner[:-1]).all():
            return points
        return points.take(np.argsort(points.owner, kind="stable"))


def _signs(lines: csr_array) -> csr_array:
    """Return the signs of sparse vectors."""
    return csr_of(np.sign(lines.data), lines.indices, lines.indptr, lines.shape[1])


def _unmarked(lines: csr_array) -> csr_array:
    """Return the vectors without the marks that stand for the zeros of their bases."""
    lines = lines.copy()
    lines.data[np.abs(lines.data) == ZERO_MARK] = 0
    lines.eliminate_zeros()
    return lines


def _sparse_rows(
    counts: np.ndarray, indices: list[np.ndarray], values: list[np.ndarray], width: int
) -> csr_array:
    """Join the pages' indices and values into sparse vectors with these counts of entries."""
    index_type = np.int32 if counts.sum() < 2**31 else np.int64
    starts = np.zeros(len(counts) + 1, index_type)
    np.cumsum(counts, out=starts[1:])
    positions = joined(indices).astype(index_type, copy=False)
    # SciPy would trust them, and they come from a kernel. Unsigned, a negative one is too large.
    if positions.view(f"u{positions.itemsize}").max(initial=0) >= width:
        raise RuntimeError("An engine logged an index beyond the matrix. Please report this.")
    lines = csr_of(joined(values), positions, starts, width)
    if not lines.data.all():
        lines = lines.copy()  # it may share its arrays with a page
        lines.eliminate_zeros()
    return lines
