"""Follows the Dantzig selector's path on each fold, until the held-out error has turned."""

from typing import NamedTuple

import numpy as np

from .._backends import to_numpy
from .._model import Status
from .._results import Path
from . import held_out
from .adjustment import Sample
from .paths import GROWTH, alpha_within, end_of, supports
from .regression import Regression

FIRST_SUPPORT = 48  # at the first look: on less, the error's noise ends the search too soon
WORTHWHILE = 0.005  # the share of the error that a further stretch of the paths must save
STRETCH = 1e-3  # by which the lowest alpha falls at a time
STRETCHES = 3


class Errors(NamedTuple):
    curves: held_out.Curves
    paths: list[Path]
    floor: float  # down to which every fold has a solution
    status: Status  # of the fold that ended there

    def least_above(self, alpha: float) -> float:
        top = max(curve.knots[-1] for curve in self.curves)
        alphas = held_out.candidates(self.curves, alpha, max(top, alpha))
        return held_out.errors_at(self.curves, alphas).mean(axis=1).min()

    def gains_below(self, alpha: float) -> bool:
        before = self.least_above(max(alpha, self.floor))
        return self.least_above(self.floor) < (1 - WORTHWHILE) * before


def errors_down_to(
    folds: list[tuple[Regression, Sample]], lowest: float, support: int | None = None
) -> tuple[Errors, float]:
    """Also the alpha at which the supports were a step smaller."""
    paths = [train.paths(lowest, support)[0] for train, _ in folds]
    kind = held_out.ErrorSteps if folds[0][0].recipe.refit else held_out.ErrorCurve
    curves = [
        kind.of(to_numpy(path.deltas), train.residuals(path, test), test.weights)
        for path, (train, test) in zip(paths, folds, strict=True)
    ]
    return Errors(curves, paths, *end_of(paths)), alpha_within(paths, (support or np.inf) / GROWTH)


def errors_until_turned(folds: list[tuple[Regression, Sample]], whole: Regression) -> Errors:
    """The lowest alpha starts far enough down to let the feature in the smallest units enter."""
    varies = whole.deviations > 0
    sizes = np.abs(to_numpy(whole.b))[varies, 0] / whole.deviations[varies]
    lowest = STRETCH * sizes.max() * whole.deviations[varies].min() if varies.any() else 0.0
    stretches = STRETCHES
    for support in supports(FIRST_SUPPORT, whole.recipe.options.max_support):
        errors, before = errors_down_to(folds, lowest, support)
        while errors.status == Status.OPTIMAL and stretches and errors.gains_below(10 * lowest):
            lowest, stretches = STRETCH * lowest, stretches - 1
            errors, before = errors_down_to(folds, lowest, support)
        if errors.status != Status.SUPPORT_LIMIT or not errors.gains_below(before):
            break
    return errors
