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
        """One point, from dense vectors on the host."""
        rows, columns = np.flatnonzero(y), np.flatnonzero(x)
        heading = np.array([owner]), np.array([delta]), np.array([[len(rows), len(columns)]])
        return cls(HOST, *heading, rows, y[rows], columns, x[columns])

    @classmethod
    def of_points(cls, points: Points) -> "Page":
        """Return a page that holds these points."""
        x, y = points.x, points.y
        sizes = np.column_stack([np.diff(y.indptr), np.diff(x.indptr)])
        return cls(HOST, points.owner, points.delta, sizes, y.indices, y.data, x.indices, x.data)


class Journal:
    """With `trace` it holds every breakpoint down to the one stop, and otherwise the stops.

    With `keeps_basis`, its points also have the whole basis, on which their derivatives rest.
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
        nothing = [first[:0], np.zeros(0)] * 2
        self.pages = [Page(HOST, first, self.end[first], np.zeros((len(first), 2), int), *nothing)]
        self.ray_pages: list[Page] = []  # a ray stands in for the y of its path's last point
        self.settled: list[float] = []  # the stops that need no second look

    def copy(self) -> "Journal":
        twin = copy(self)
        for name in "status", "pivots", "is_stuck", "end", "pages", "ray_pages", "settled":
            setattr(twin, name, getattr(self, name).copy())
        return twin

    def add_log(self, members: np.ndarray, filled: np.ndarray, log: Log) -> None:
        if not filled.any():
            return
        backend = self.problem.matrix.backend
        parts = [log.delta, log.sizes], [log.rows, log.y], [log.columns, log.x]
        kept = map(backend.set_aside, parts, filled.T)
        owner = np.repeat(members, filled[:, 0])
        self.pages.append(Page(backend, owner, *(array for part in kept for array in part)))

    def add_rays(
        self, members: np.ndarray, ended: np.ndarray, delta: np.ndarray, state: State
    ) -> None:
        backend = self.problem.matrix.backend
        x = backend.xp.where(state.x * state.column_signs > 0, state.x, 0.0)
        fields = [state.rows, state.ray, state.columns, x]
        vectors = backend.set_aside(fields, ended * state.capacity)
        sizes = np.full((int(ended.sum()), 2), state.capacity)
        heading = members[ended], backend.from_host(delta[ended]), backend.from_host(sizes)
        self.ray_pages.append(Page(backend, *heading, *vectors))

    def update(self, members: Array, status: Array, pivots: Array, delta: Array) -> None:
        self.status[members] = np.where(status < 0, Status.INTERRUPTED.value, status)
        self.pivots[members], self.end[members] = pivots, delta

    def share_done(self) -> float:
        """How far delta has come, or for a batch how far on average."""
        top, stop = self.problem.top, self.stops[-1]
        going = (self.status == Status.INTERRUPTED) & (top > stop)
        left = np.minimum((self.end - stop)[going] / (top - stop)[going], 1)
        return 1 - float(left.sum()) / len(top)

    def bind(self, pages: list[Page]) -> Points:
        """Bring pages to the host, as points."""
        on_host = [(page.owner, *map(page.backend.to_host, page[2:])) for page in pages]
        owner, delta, sizes, rows, y, columns, x = zip(*on_host, strict=True)
        (m, n), counts = self.problem.matrix.shape, np.concatenate(sizes)
        x, y = _stack(counts[:, 1], columns, x, n), _stack(counts[:, 0], rows, y, m)
        points = Points(np.concatenate(owner), np.concatenate(delta), x, y)
        if self.keeps_basis:
            basis = hstack([_signs(y), _signs(x)], format="csr")
            points = points._replace(x=_unmarked(x), y=_unmarked(y), basis=basis)
        if (points.owner[1:] >= points.owner[:-1]).all():
            return points
        return points.take(np.argsort(points.owner, kind="stable"))


def _signs(lines: csr_array) -> csr_array:
    return csr_of(np.sign(lines.data), lines.indices, lines.indptr, lines.shape[1])


def _unmarked(lines: csr_array) -> csr_array:
    """Return the vectors without the marks that stand for the zeros of their bases."""
    lines = lines.copy()
    lines.data[np.abs(lines.data) == ZERO_MARK] = 0
    lines.eliminate_zeros()
    return lines


def _stack(counts: np.ndarray, indices: tuple, values: tuple, width: int) -> csr_array:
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
