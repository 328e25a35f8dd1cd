"""Sparse discriminant analysis on one sample: its directions, and the decisions along them."""

from typing import Any, NamedTuple, cast

import numpy as np
from scipy.sparse import csr_array, issparse

from ..._applications.discriminant import class_problem
from ..._backends import to_numpy
from ..._input.options import Options
from ..._matrices import Gram
from ..._model import tolerances
from ..._placement.gram_factor import gram_of
from ..._results import Path
from .adjustment import occupied, scaled
from .paths import FoldPaths, follow

#: The entries that are worked on at once, which stay in a core's cache.
BLOCK_ENTRIES = 1 << 16
#: A block has at least this many rows, so that it repays the Python that slices it.
LEAST_ROWS = 64


class DiscriminantSettings(NamedTuple):
    """How to get from data to a discriminant, apart from its alpha."""

    standardize: bool
    ridge: float
    options: Options
    type_rounding: float  # of the type that X came in


def variances_of(X: Any, codes: np.ndarray, rounding: float) -> np.ndarray:
    """Return each feature's variance within the classes, or its whole variance if that is zero."""
    form: dict[str, Any] = {"center": True, "divisor": X.shape[0]}
    within, total = (
        cast(Gram, gram_of(X, rounding, groups=groups, **form).matrix).diagonal
        for groups in (1.0 * (codes == np.unique(codes)[:, None]), None)
    )
    return np.where(within > 0, within, total)


class Discriminant:
    """The problem of sparse discriminant analysis on one sample, whose classes are `codes`.

    Its paths are those of the `columns` times their `units`. Empty sparse columns are left out.
    """

    def __init__(self, X: Any, codes: np.ndarray, settings: DiscriminantSettings) -> None:
        self.columns, self.codes, self.settings = occupied(X), codes, settings
        self.X = X[:, self.columns] if issparse(X) else X
        variances, rounding = np.ones(len(self.columns)), settings.type_rounding
        if settings.standardize:
            variances = variances_of(self.X, codes, rounding)
        self.units = np.where(variances > 0, variances, 1) ** -0.5  # a constant stays as it is
        X = scaled(self.X, self.units)
        self.A, self.b = class_problem(X, rounding, codes, settings.ridge, settings.options)
        self.priors = np.bincount(codes) / len(codes)
        self.means = np.stack([self.X[codes == k].mean(axis=0) for k in range(len(self.priors))])

    def paths(self, alpha: float) -> list[Path]:
        """Return a path for each direction."""
        return follow(self.A, self.b, alpha, self.settings.options)

    def growing_paths(self, lowest: float) -> FoldPaths:
        """Return those paths towards the lowest alpha, to be followed only as far as is needed."""
        return FoldPaths(self.A, self.b, lowest, self.settings.options)

    def rule(self, curves: list[csr_array]) -> "Rule":
        """Return the classifier at each alpha, from each direction's (alphas, columns) array."""
        used = np.unique(np.concatenate([curve.indices for curve in curves]))
        directions = np.stack([curve[:, used].toarray() for curve in curves], axis=1)
        inner, directions = directions @ directions.mT, directions * self.units[used]
        X, means, scatter = self.X[:, used], self.means[:, used], np.zeros((len(used),) * 2)
        for rows in blocks(len(self.codes), len(used)):
            centred = to_numpy(X[rows]) - means[self.codes[rows]]
            scatter += centred.T @ centred / len(self.codes)
        spread = directions @ scatter @ directions.mT + self.settings.ridge * inner
        mix, intercepts, shrinkage = _decisions(directions @ means.T, spread, self.priors)
        return Rule(
            features=self.columns[used],
            coefficients=mix @ directions,
            intercepts=intercepts,
            shrinkage=shrinkage,
        )


def blocks(count: int, width: int) -> list[slice]:
    """Cut so many rows of this width into slices that are small enough to work on at once."""
    height = max(BLOCK_ENTRIES // max(width, 1), LEAST_ROWS)
    return [slice(top, top + height) for top in range(0, count, height)]


class Rule(NamedTuple):
    """A linear classifier for each of several alphas.

    Its decisions are `coefficients @ x[features] + intercepts`. Two classes have a single one.
    """

    features: np.ndarray
    coefficients: np.ndarray  # (alphas, decisions, features)
    intercepts: np.ndarray  # (alphas, decisions)
    shrinkage: np.ndarray  # (alphas,) of the decisions, against log odds

    def log_odds(self, X: Any) -> np.ndarray:
        """Return the log odds as (alphas, classes, samples), up to a constant for each sample."""
        used = to_numpy(X[:, self.features])
        decisions = self.coefficients @ used.T + self.intercepts[:, :, None]
        if decisions.shape[1] == 1:
            decisions = np.concatenate([0 * decisions, decisions], axis=1)
        return decisions / np.where(self.shrinkage > 0, self.shrinkage, 1)[:, None, None]


def _decisions(means: np.ndarray, spread: np.ndarray, priors: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the mix of the directions, the intercepts and the shrinkage of a `Rule`.

    They come from ordinary discriminant analysis of the projections. `means` is (alphas,
    directions, classes), and `spread` is their covariance within the classes.
    """
    count = len(means)
    if len(priors) == 2:
        # A shrunken direction has shrunken scores, so the log prior odds are shrunk to match.
        distance = means[:, 0, 1] - means[:, 0, 0]
        shrinkage = np.divide(spread[:, 0, 0], distance, out=np.ones(count), where=distance > 0)
        intercepts = shrinkage * np.log(priors[1] / priors[0]) - means[:, 0].mean(axis=1)
        return np.ones((count, 1, 1)), intercepts[:, None], shrinkage

    sizes = np.sqrt(np.maximum(np.einsum("akk->ak", spread), 0))
    units = np.divide(1, sizes, out=np.zeros_like(sizes), where=sizes > 0)
    units = units[:, :, None] * units[:, None, :]
    inverse = np.linalg.pinv(spread * units, tolerances.NO_VARIANCE, hermitian=True) * units
    centre = (means @ priors)[:, :, None]
    mix = (means - centre).mT @ inverse
    intercepts = np.log(priors) - np.einsum("akd,adk->ak", mix, (means + centre) / 2)
    return mix, intercepts, np.ones(count)
