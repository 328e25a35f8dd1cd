"""Reduces the points that pivots visit to the kinks of the optimal value."""

import numpy as np

from .._model import Problem, Vectors, tolerances
from .._model.outcome import Points
from .._model.vectors import MANY_ENTRIES

#: A change of y by this many times `tolerances.TURN` is a kink, however large y and its rounding.
CERTAIN_TURN = 100


def kinks(points: Points, problem: Problem, stops: np.ndarray) -> Points:
    """Drop pivots of zero length in delta, and those that leave y unchanged. Stops stay.

    The first are the paper's dual active-set iterations, and the second its primal ones. Along a
    run of equal slopes the value is linear, so the run's last y certifies the chord across it.
    """
    owner, delta = points.owner, points.delta
    first = np.concatenate([[True], owner[1:] != owner[:-1]])
    moved = np.flatnonzero(first | _has_fallen(delta, first, stops))

    slope = points.y.norms(problem.setup.row_weights[0])[moved]
    turns = (slope[1:] > slope[:-1] * (1 + tolerances.KINK)) | first[moved[1:]] | first[moved[:-1]]
    if len(straight := np.flatnonzero(~turns)):
        # A row in large units has a small y, which the slope does not show.
        after, before = points.y.take(moved[straight + 1]), points.y.take(moved[straight])
        scale = problem.setup.row_scale[0]
        if len(straight) * len(scale) <= MANY_ENTRIES:
            size = np.abs(after.toarray() - before.toarray()) @ scale
        else:
            size = Vectors.of(after.csr() - before.csr()).norms(scale)
        # A large y differs by its own rounding, where one engine hands over to another.
        least = tolerances.TURN * problem.cost_units(owner[moved[straight]])
        rounding = tolerances.KINK * after.norms(scale)
        turns[straight] = size > np.clip(rounding, least, CERTAIN_TURN * least)
        turns[straight] |= is_among(delta[moved[straight]], stops)
    kept = np.zeros(len(delta), bool)
    kept[moved] = np.concatenate([turns, [True]])
    return points.where(kept)


def falling(points: Points, stops: np.ndarray) -> Points:
    """Drop from the points of one member only those pivots that have no length in delta."""
    first = np.arange(len(points.delta)) == 0
    return points.where(_has_fallen(points.delta, first, stops)) if len(first) else points


def is_among(deltas: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """Say for each delta whether it is a stop. A path has only one, except in a retry."""
    return deltas == stops[0] if len(stops) == 1 else np.isin(deltas, stops)


def _has_fallen(delta: np.ndarray, first: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """Say whether each point lies below the one before by more than the rounding of a tie.

    The next segment's y certifies the earlier point of such a pair as well.
    """
    fall = np.append(np.inf, delta[:-1] - delta[1:])
    is_clear = first | (fall > tolerances.SLIVER * delta)
    if not (~is_clear & (fall > 0)).any():
        return is_clear
    # Many slivers in a row add up to a segment.
    top = delta[np.maximum.accumulate(np.arange(len(delta)) * is_clear)]
    adds_up = top - delta > tolerances.SLIVER * delta
    return is_clear | (fall > 0) & (adds_up | is_among(delta, stops))
