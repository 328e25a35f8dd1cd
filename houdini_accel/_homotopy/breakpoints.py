"""Reduces the points that pivots visit to the kinks of the optimal value."""

import numpy as np

from .._model import Problem, tolerances
from .outcome import Points, weighted_sums


def kinks(points: Points, problem: Problem, stop: float) -> Points:
    """Drop pivots of zero length in delta, and those that leave the slope unchanged.

    The first are the paper's dual active-set iterations, and the second its primal ones. Along a
    run of equal slopes the value is linear, so the run's last y certifies the chord across it.
    """
    is_at_stop = points.delta - stop <= tolerances.TIE * problem.top[points.owner]
    points = points._replace(delta=np.where(is_at_stop, stop, points.delta))
    owner, delta = points.owner, points.delta
    first = np.concatenate([[True], owner[1:] != owner[:-1]])
    moved = np.flatnonzero(first | np.concatenate([[True], delta[1:] < delta[:-1]]))

    slope = weighted_sums(points.y, np.abs(points.y.data), problem.row_weights)[moved]
    steeper = slope[1:] > slope[:-1] * (1 + tolerances.KINK)
    kept = np.zeros(len(delta), bool)
    kept[moved] = first[moved] | np.concatenate([steeper | first[moved[1:]], [True]])
    return points.where(kept)
