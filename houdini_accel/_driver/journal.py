"""Collects what the rounds find. It only grows, so it is valid wherever a solve is stopped."""

from copy import copy
from typing import NamedTuple

import numpy as np

from .._backends import HOST, Array, Backend
from .._model import Log, Problem, State, Status, Vectors
from .._model.outcome import Points
from .._model.state import ZERO_MARK
from .._model.vectors import joined

INTERRUPTED = Status.INTERRUPTED.value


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
        lines, values = np.zeros(0, np.int32), np.zeros(0)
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
        sizes = np.column_stack([y.counts, x.counts])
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

    def on_host(self, m: int, n: int) -> "Page":
        """Return the page on the host. Its indices come from a device, so they are checked."""
        if self.backend is HOST:
            return self
        page = Page(HOST, self.owner, *map(self.backend.to_host, self[2:]))
        for indices, length in (page.rows, m), (page.columns, n):
            if indices.min(initial=0) < 0 or indices.max(initial=0) >= length:
                raise RuntimeError(
                    "An engine logged an index beyond the matrix. Please report this."
                )
        return page


class Journal:
    """The points, rays and statuses that the rounds of one solve have found so far.

    With `trace` it holds every breakpoint down to the one stop. Otherwise it holds only the stops,
    each with its whole basis, on which derivatives and later starts rest.
    """

    def __init__(self, problem: Problem, stops: np.ndarray, trace: bool) -> None:
        self.problem, self.stops, self.trace = problem, stops, trace
        self.zero_mark = 0.0 if trace else ZERO_MARK
        self.pivots = np.zeros(problem.batch, np.int64)
        self.status = self.pivots + INTERRUPTED
        self.is_stuck = np.zeros(problem.batch, bool)  # at its end, in a stall that did not end
        self.end = np.maximum(problem.top, stops[0])
        # A path starts from x = 0.
        self.pages = [Page.of_zeros(np.arange(problem.batch), self.end.copy())] if trace else []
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
        if not np.count_nonzero(filled):
            return
        backend, owner = self.problem.matrix.backend, members.repeat(filled[:, 0])
        if backend is HOST and len(log.delta) == 1:  # the points lie end to end already
            points, duals, primals = np.add.reduce(filled).tolist()
            delta, sizes = log.delta[0, :points], log.sizes[0, :points]
            rows, y = log.rows[0, :duals], log.y[0, :duals]
            columns, x = log.columns[0, :primals], log.x[0, :primals]
        else:
            delta, sizes = backend.set_aside([log.delta, log.sizes], filled[:, 0])
            rows, y = backend.set_aside([log.rows, log.y], filled[:, 1])
            columns, x = backend.set_aside([log.columns, log.x], filled[:, 2])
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
        self.status[members] = np.where(status < 0, INTERRUPTED, status)
        self.pivots[members], self.end[members] = pivots, delta

    def share_done(self) -> float:
        """Return the mean share of the way that delta has come, for the progress bar."""
        top, stop = self.problem.top, self.stops[-1]
        going = (self.status == Status.INTERRUPTED) & (top > stop)
        left = np.minimum((self.end - stop)[going] / (top - stop)[going], 1)
        return 1 - float(left.sum()) / len(top)

    def points_on(self, pages: list[Page]) -> Points:
        """Return the points on these pages, on the host and sorted by their member."""
        m, n = self.problem.matrix.shape
        page = _on_one_page([page.on_host(m, n) for page in pages])
        y = Vectors.of_counts(page.y, page.rows.astype(np.int32, copy=False), page.sizes[:, 0], m)
        x = Vectors.of_counts(
            page.x, page.columns.astype(np.int32, copy=False), page.sizes[:, 1], n
        )
        points = unmarked(Points(page.owner, page.delta, x, y))
        if len(pages) < 2 or (page.owner[1:] >= page.owner[:-1]).all():
            return points
        return points.take(np.argsort(page.owner, kind="stable"))


def _on_one_page(pages: list[Page]) -> Page:
    """Return the points of these pages, which are on the host, one page after another."""
    if len(pages) < 2:
        return pages[0] if pages else Page.of_zeros(np.zeros(0, np.int64), np.zeros(0))
    _, *fields = zip(*pages, strict=True)
    return Page(HOST, *map(joined, fields))


def unmarked(logged: Points) -> Points:
    """Return logged points without their zeros, and with the signs of those that are marked."""
    has_zeros = [np.abs(vectors.data) <= ZERO_MARK for vectors in (logged.y, logged.x)]
    if not any(map(np.count_nonzero, has_zeros)):
        return logged
    (y, x), (in_y, in_x) = (logged.y, logged.x), has_zeros
    rows, columns = y.entries_where(in_y & (y.data != 0)), x.entries_where(in_x & (x.data != 0))
    zeros = None
    if rows.nnz or columns.nnz:
        zeros = rows.plus(columns._replace(indices=columns.indices + y.width))
        zeros = zeros._replace(data=np.sign(zeros.data), width=y.width + x.width)
    return logged._replace(x=x.entries_where(~in_x), y=y.entries_where(~in_y), zeros=zeros)
