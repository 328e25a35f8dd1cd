"""Follows the Dantzig selector's path on each fold, until the held-out error has turned."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..._backends import to_numpy
from ..._model import Status, tolerances
from ..._results import Path
from ..walk import walk
from . import held_out
from .adjustment import Sample
from .paths import falling_alphas, paths_above, steps_along
from .regression import Regression

#: The least size for the walk. Before about 40 features, the error's noise can end it too soon.
LEAST_SUPPORT = 32
#: The walk can go down to this share of the alpha at which the feature in the smallest units would
#: enter. Data without noise is then fitted to about nine digits, and below lies only rounding.
DEEPEST = 1e-9


class Errors(NamedTuple):
    """The held-out errors of all folds."""

    curves: held_out.Curves
    paths: list[Path]
    lowest: float  # the alpha down to which they were searched
    status: Status  # OPTIMAL, or why some fold has no solution below that


def held_out_errors(
    folds: list[tuple[Regression, Sample]], whole: Regression, eps: float | None
) -> Errors:
    """Return the errors down to `eps` times the first alpha, or with None as far as a walk goes."""
    top = float(np.abs(to_numpy(whole.b)).max())
    lowest = _deepest_alpha(whole) if eps is None else eps * top
    growing = [train.growing_paths(lowest) for train, _ in folds]
    folds = [(train, train.adjustment.applied(test)) for train, test in folds]
    if eps is None and lowest:
        empty = _mean_errors(folds, [[csr_array((1, train.X.shape[1]))] for train, _ in folds])
        least = tolerances.ROUNDOFF**2 * empty + np.finfo(float).tiny  # so that no gain is infinite

        def gains_at(solutions: list[list[csr_array]]) -> np.ndarray:
            """Return twice the gain in Gaussian log-likelihood for each row."""
            return np.log(empty + least) - np.log(_mean_errors(folds, solutions) + least)

        scored_rows = len(folds[0][1].y)
        steps = steps_along(growing, falling_alphas(top, lowest), gains_at, scored_rows)
        lowest = walk(steps, LEAST_SUPPORT)[-1].alpha
    paths, lowest, status = paths_above(growing, lowest)
    curves = [_error_curve(*fold, path) for fold, (path,) in zip(folds, paths, strict=True)]
    return Errors(curves, [path for (path,) in paths], lowest, status)


def _deepest_alpha(whole: Regression) -> float:
    """Return the alpha at which a walk ends at the latest, or 0 if there is nothing to fit."""
    if not (varies := whole.deviations > 0).any():
        return 0.0
    sizes = np.abs(to_numpy(whole.b))[varies, 0] / whole.deviations[varies]
    return float(DEEPEST * sizes.max() * whole.deviations[varies].min())


def _mean_errors(
    folds: list[tuple[Regression, Sample]], solutions: list[list[csr_array]]
) -> np.ndarray:
    """Return the mean over the folds of the squared error, for each row of their solutions."""
    errors = [
        np.average(train.residuals(x, test) ** 2, axis=1, weights=test.weights)
        for (train, test), (x,) in zip(folds, solutions, strict=True)
    ]
    return np.mean(errors, axis=0)


def _error_curve(
    train: Regression, test: Sample, path: Path
) -> held_out.ErrorCurve | held_out.ErrorSteps:
    """Return one fold's exact error along its path."""
    knots, x = to_numpy(path.deltas), path.x_sparse
    if not train.settings.refit:
        return held_out.ErrorCurve.of(knots, train.residuals(x, test), test.weights)
    # A segment's support is that of its two ends together.
    supports = abs(x) + abs(x[np.maximum(np.arange(len(knots)) - 1, 0)])
    return held_out.ErrorSteps.of(knots, train.residuals(supports, test), test.weights)
