"""Held-out squared error along a path. It is piecewise quadratic, so its minimiser is exact."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq


class ErrorCurve(NamedTuple):
    """One fold's error. The residual r is linear between knots, and constant above the last."""

    knots: np.ndarray  # ascending
    squares: np.ndarray  # r_k . r_k
    crosses: np.ndarray  # r_k . r_(k+1), and r_k . r_k for the last

    @classmethod
    def of(cls, knots: np.ndarray, residuals: np.ndarray, weights: np.ndarray) -> "ErrorCurve":
        """From a row of residuals for each knot, in the order of a path."""
        residuals, shares = residuals[::-1], weights / weights.sum()
        squares, crosses = residuals**2 @ shares, (residuals[:-1] * residuals[1:]) @ shares
        return cls(knots[::-1], squares, np.append(crosses, squares[-1]))

    def at(self, alphas: np.ndarray) -> np.ndarray:
        place = np.interp(alphas, self.knots, np.arange(len(self.knots)))
        below = place.astype(int)
        above, t = np.minimum(below + 1, len(self.knots) - 1), place - below
        return (
            (1 - t) ** 2 * self.squares[below]
            + 2 * t * (1 - t) * self.crosses[below]
            + t**2 * self.squares[above]
        )


def errors_at(curves: Sequence[ErrorCurve], alphas: np.ndarray) -> np.ndarray:
    """(alphas, folds)."""
    return np.column_stack([curve.at(alphas) for curve in curves])


def candidates(curves: Sequence[ErrorCurve], floor: float, top: float) -> np.ndarray:
    """Descending: every fold's knots, and the mean's lowest point between each two."""
    knots = np.unique(np.concatenate([[floor, top], *(curve.knots for curve in curves)]))
    knots = knots[knots >= floor]
    middles, radii = (knots[1:] + knots[:-1]) / 2, np.diff(knots) / 2
    ends, middle = (errors_at(curves, alphas).mean(axis=1) for alphas in (knots, middles))
    slope, bend = (ends[1:] - ends[:-1]) / 2, ends[1:] + ends[:-1] - 2 * middle
    dips = np.abs(slope) < bend
    return np.unique(
        np.concatenate([knots, middles[dips] - radii[dips] * slope[dips] / bend[dips]])
    )[::-1]


def within_one_standard_error(curves: Sequence[ErrorCurve], alphas: np.ndarray) -> float:
    """The largest alpha whose mean error is that close to the least, given the candidates."""
    errors = errors_at(curves, alphas)
    mean = errors.mean(axis=1)
    best = errors[mean.argmin()]
    limit = mean.min() + (best.std(ddof=1) / np.sqrt(len(best)) if len(best) > 1 else 0)
    first = np.argmax(mean <= limit)
    if first == 0:
        return float(alphas[0])

    def excess(alpha: float) -> float:
        return errors_at(curves, np.array([alpha])).mean(axis=1)[0] - limit

    return brentq(excess, alphas[first], alphas[first - 1], xtol=np.spacing(alphas[first - 1]))
