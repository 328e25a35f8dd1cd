"""Collects what the rounds find. It only grows, so it is valid wherever a solve is stopped."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .._backends import HOST, Array, Backend
from .._model import Log, Problem, State, Status
from .outcome import Points


class Packed(NamedTuple):
    """Sparse rows, one after another."""

    counts: np.ndarray
    positions: np.ndarray
    values: np.ndarray


class Page(NamedTuple):
    """The points of one round. They stay on their device until the solve is over."""

    backend: Backend
    owner: np.ndarray  # (count,)
    delta: Array  # (count,)
    rows: Array  # (count, capacity)
    columns: Array
    y: Array
    x: Array

    def packed(self) -> tuple[np.ndarray, np.ndarray, Packed, Packed]:
        delta, rows, columns, y, x = map(self.backend.to_host, self[2:])
        return self.owner, delta, _pack(columns, x), _pack(rows, y)


def _pack(index: np.ndarray, values: np.ndarray) -> Packed:
    stored = values != 0
    return Packed(np.count_nonzero(stored, axis=1), index[stored].astype(np.int32), values[stored])


def _stack(parts: tuple[Packed, ...], width: int) -> csr_array:
    counts, positions, values = map(np.concatenate, zip(*parts, strict=True))
    starts = np.zeros(len(counts) + 1, np.int32 if len(values) < 2**31 else np.int64)
    np.cumsum(counts, out=starts[1:])
    return csr_array((values, positions, starts), shape=(len(counts), width))


class Journal:
    """With `trace` it holds every breakpoint down to the one stop, and otherwise the stops."""

    def __init__(self, problem: Problem, stops: np.ndarray, trace: bool) -> None:
        self.problem, self.stops, self.trace = problem, stops, trace
        self.status = np.full(problem.batch, Status.INTERRUPTED, np.int64)
        self.pivots = np.zeros(problem.batch, np.int64)
        self.end = np.maximum(problem.top, stops[0])
        self._rays: list[Page] = []
        self._waiting: list[Page] = []
        # A path starts from x = 0.
        first = np.arange(problem.batch if trace else 0)
        nothing = Packed(np.zeros_like(first), np.zeros(0, np.int32), np.zeros(0))
        self._packed = [(first, self.end[first], nothing, nothing)]

    def add_log(self, members: np.ndarray, filled: np.ndarray, log: Log) -> None:
        backend, length = self.problem.matrix.backend, log.delta.shape[1]
        entries = np.flatnonzero(np.arange(length) < filled[:, None])
        if len(entries):
            arrays = backend.set_aside(list(log[1:]), entries)
            self.add(Page(backend, members[entries // length], *arrays))

    def add(self, page: Page) -> None:
        if isinstance(page.x, np.ndarray):
            self._packed.append(page.packed())
        else:
            self._waiting.append(page)

    def add_rays(self, members: np.ndarray, ended: np.ndarray, state: State) -> None:
        """A ray is kept as the y of a point whose x is zero."""
        backend = self.problem.matrix.backend
        fields = [state.delta, state.rows, state.ray]
        delta, rows, ray = backend.set_aside([f[:, None, ...] for f in fields], np.flatnonzero(ended))
        self.add_ray_page(Page(backend, members[ended], delta, rows, rows[:, :0], ray, ray[:, :0]))

    def add_ray_page(self, page: Page) -> None:
        self._rays.append(page)

    def update(self, members: Array, status: Array, pivots: Array, delta: Array) -> None:
        self.status[members] = np.where(status < 0, Status.INTERRUPTED, status)
        self.pivots[members], self.end[members] = pivots, delta

    def share_done(self) -> float:
        """How far delta has come, or for a batch how far on average."""
        top, stop = self.problem.top, self.stops[-1]
        going = (self.status == Status.INTERRUPTED) & (top > stop)
        return 1 - float(np.sum((self.end - stop)[going] / (top - stop)[going]).clip(0) / len(top))

    def points(self) -> Points:
        return self._bind([*self._packed, *(page.packed() for page in self._waiting)])

    def rays(self) -> Points | None:
        return self._bind([page.packed() for page in self._rays]) if self._rays else None

    def _bind(self, pages: list[tuple[np.ndarray, np.ndarray, Packed, Packed]]) -> Points:
        (m, n), (owner, delta, x, y) = self.problem.matrix.shape, zip(*pages, strict=True)
        points = Points(np.concatenate(owner), np.concatenate(delta), _stack(x, n), _stack(y, m))
        if (points.owner[1:] >= points.owner[:-1]).all():
            return points
        return points.take(np.argsort(points.owner, kind="stable"))


def dense_page(owner: int, delta: float, x: np.ndarray, y: np.ndarray) -> Page:
    """One point, from dense vectors on the host."""
    rows, columns = np.arange(len(y))[None], np.arange(len(x))[None]
    return Page(HOST, np.array([owner]), np.array([delta]), rows, columns, y[None], x[None])
