"""Reads `start`, an earlier result, as the answers that a problem's members go on from."""

from typing import Any

import numpy as np

from .._model import Vectors
from .._model.starts import Starts
from .._model.state import ZERO_MARK
from .._results.solution import Answers, Solution, answers_of


def read_starts(
    start: Any,
    members: tuple[int, ...],
    shape: tuple[int, int],
    boxed: np.ndarray | None,
    delta: float,
) -> Starts | None:
    """Return the starts for members of this shape at this delta, or None if there are none.

    `shape` is that of the caller's A, and `boxed` are the variables whose bounds follow its rows.
    """
    if not isinstance(start, Solution):
        raise TypeError(
            f"start is a {type(start).__name__}, and must be the result of an earlier call, which "
            "brings its basis. Pass that result itself, path.at(delta) for a path, or None."
        )
    answers = answers_of(start)
    own = answers.y.width - (0 if answers.boxed is None else len(answers.boxed)), answers.x.width
    if own != shape or answers.pivots.shape != members:
        raise ValueError(
            f"start is for {_described(own, answers.pivots.shape)}, and this call has "
            f"{_described(shape, members)}. Pass a result of the same shape, or None."
        )
    x, y = (answers.x, answers.y) if answers.zeros is None else _with_zeros(answers)
    if answers.delta.size > 1:
        chosen = _nearest_solved(answers, delta)
        x, y = x.take(chosen), y.take(chosen)
    if answers.boxed is not boxed:
        y = _on_other_bounds(y, shape[0], answers.boxed, boxed)
    pivots = answers.pivots.mean() if answers.pivots.ndim else answers.pivots
    starts = Starts(x, y, max(answers.cold_pivots, float(pivots)))
    if answers.pivots.ndim or len(x.data) != len(y.data):  # a guessed answer may have no basis
        starts = starts.only(x.counts == y.counts)
    return starts if len(starts.x.data) else None


def _described(shape: tuple[int, int], members: tuple[int, ...]) -> str:
    """Return the words for the shapes of a call."""
    batch = f"a batch of shape {members}" if members else "one right-hand side"
    return f"a matrix of shape {shape} with {batch}"


def _with_zeros(answers: Answers) -> tuple[Vectors, Vectors]:
    """Return x and y with a mark for each zero of their bases."""
    assert answers.zeros is not None
    marks, m = answers.zeros.with_data(ZERO_MARK * answers.zeros.data), answers.y.width
    is_row = marks.indices < m
    columns = marks._replace(indices=marks.indices - m).entries_where(~is_row)
    return answers.x.plus(columns), answers.y.plus(marks.entries_where(is_row))


def _nearest_solved(answers: Answers, delta: float) -> np.ndarray:
    """Return the number of each member's entry that is solved, and nearest to this delta."""
    status = answers.status.reshape(answers.delta.size, -1)
    distances = np.where(status == 0, np.abs(answers.delta - delta)[:, None], np.inf)
    return distances.argmin(axis=0) * status.shape[1] + np.arange(status.shape[1])


def _on_other_bounds(y: Vectors, m: int, old: np.ndarray | None, new: np.ndarray | None) -> Vectors:
    """Renumber the rows that bound x. A member that rests on one which has gone has no start."""
    old, new = (np.zeros(0, np.int64) if one is None else one for one in (old, new))
    places = np.where(np.isin(old, new), m + np.searchsorted(new, old), -1)
    rows = np.concatenate([np.arange(m), places]).astype(np.int32)[y.indices]
    return y._replace(indices=rows, width=m + len(new)).entries_where(rows >= 0)
