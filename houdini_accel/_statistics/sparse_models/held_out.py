"""Held-out squared error along a path. It is piecewise quadratic, so its minimiser is exact."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq


class ErrorCurve(NamedTuple):
    """One fold's squared error, as a piecewise quadratic function of alpha.

    Its residual r is linear between the knots, and constant above the last.
    """

    knots: np.ndarray  # ascending
    squares: np.ndarray  # r_k . r_k
    crosses: np.ndarray  # r_k . r_(k+1), and r_k . r_k for the last

    @classmethod
    def of(cls, knots: np.ndarray, residuals: np.ndarray, weights: np.ndarray) -> "ErrorCurve":
        """Return the curve from a row of residuals for each knot, in the order of a path."""
        residuals, shares = residuals[::-1], weights / weights.sum()
        squares, crosses = residuals**2 @ shares, (residuals[:-1] * residuals[1:]) @ shares
        return cls(knots=knots[::-1], squares=squares, crosses=np.append(crosses, squares[-1]))

    def at(self, alphas: np.ndarray) -> np.ndarray:
        """Return the mean squared error at these alphas."""
        place = np.interp(alphas, self.knots, np.arange(len(self.knots)))
        below = place.astype(int)
        above, t = np.minimum(below + 1, len(self.knots) - 1), place - below
        first, cross, last = self.squares[below], self.crosses[below], self.squares[above]
        return (1 - t) ** 2 * first + 2 * t * (1 - t) * cross + t**2 * last


class ErrorSteps(NamedTuple):
    """One fold's error after a refit, which is constant between knots."""

    knots: np.ndarray  # ascending
    squares: np.ndarray  # above each knot

    @classmethod
    def of(cls, knots: np.ndarray, residuals: np.ndarray, weights: np.ndarray) -> "ErrorSteps":
        """Return the steps from a row of residuals for each knot, in the order of a path."""
        return cls(knots[::-1], (residuals**2 @ (weights / weights.sum()))[::-1])

    def at(self, alphas: np.ndarray) -> np.ndarray:
        """Return the mean squared error at these alphas."""
        return self.squares[np.maximum(np.searchsorted(self.knots, alphas, "right") - 1, 0)]


Curves = Sequence[ErrorCurve | ErrorSteps]


def errors_at(curves: Curves, alphas: np.ndarray) -> np.ndarray:
    """Return every fold's error at these alphas, with the shape (alphas, folds)."""
    return np.column_stack([curve.at(alphas) for curve in curves])


def candidates(curves: Curves, lowest: float, top: float) -> np.ndarray:
    """Return the falling alphas among which the folds' mean error has its minimum.

    They are every fold's knots, and the mean's lowest point between each two. For steps they are
    the middles, which are as far as can be from a change of support.
    """
    knots = np.unique(np.concatenate([[lowest, top], *(curve.knots for curve in curves)]))
    knots = knots[knots >= lowest]
    middles, radii = (knots[1:] + knots[:-1]) / 2, np.diff(knots) / 2
    if isinstance(curves[0], ErrorSteps):
        return np.append(middles, knots[-1])[::-1]
    ends, middle = (errors_at(curves, alphas).mean(axis=1) for alphas in (knots, middles))
    slope, bend = (ends[1:] - ends[:-1]) / 2, ends[1:] + ends[:-1] - 2 * middle
    dips = np.abs(slope) < bend
    lowest = middles[dips] - radii[dips] * slope[dips] / bend[dips]
    return np.union1d(knots, lowest)[::-1]


def within_one_standard_error(curves: Curves, alphas: np.ndarray) -> float:
    """Return the largest alpha whose mean error is within one standard error of the least.

    `alphas` are those that `candidates` gave.
    """
    errors = errors_at(curves, alphas)
    mean = errors.mean(axis=1)
    best = errors[mean.argmin()]
    limit = mean.min() + (best.std(ddof=1) / np.sqrt(len(best)) if len(best) > 1 else 0)
    first = np.argmax(mean <= limit)
    if first == 0 or isinstance(curves[0], ErrorSteps):
        return float(alphas[first])

    def excess(alpha: float) -> float:
        return errors_at(curves, np.array([alpha])).mean(axis=1)[0] - limit

    return brentq(excess, alphas[first], alphas[first - 1], xtol=np.spacing(alphas[first - 1]))
