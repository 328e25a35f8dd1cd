"""The Dantzig selector on one sample: its path, its refit, and its intercept."""

from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csr_array

from ..._applications.dantzig import correlations
from ..._applications.data import on_route, place_data
from ..._backends import HOST, to_numpy
from ..._input.options import Options
from ..._matrices import Gram
from ..._placement.gram_factor import gram_of
from ..._placement.placed import Placed
from ..._results import Path
from .adjustment import Adjustment, Sample
from .paths import FoldPaths, follow


class RegressionSettings(NamedTuple):
    """How to get from data to a regression, apart from its alpha."""

    center: bool
    refit: bool
    positive: bool
    standardize: bool
    costs: np.ndarray  # (features,)
    options: Options
    type_rounding: float  # of the type that X came in


class Regression:
    """The Dantzig selector's problem on one sample.

    Its paths are those of the plain problem that its `adjustment` makes.
    """

    def __init__(self, sample: Sample, settings: RegressionSettings) -> None:
        self.adjustment = Adjustment(
            sample, settings.costs, settings.center, settings.standardize, settings.type_rounding
        )
        (self.X, y, weights), self.settings = self.adjustment.applied(sample), settings
        y, shares = y.reshape(len(y), -1), weights / weights.sum()
        anchor = y[shares.argmax()] * settings.center  # so that a constant y is centred exactly
        self.feature_means = (shares * settings.center) @ self.X
        self.means = anchor + (shares * settings.center) @ (y - anchor)
        self.roots = np.sqrt(shares)
        self.responses = (y - self.means).T * self.roots
        # A and b are scaled so that delta is alpha.
        route, placed = place_data(self.X, settings.options)
        form: dict[str, Any] = {"divisor": weights.sum(), "sample_weight": weights}
        gram = gram_of(placed, settings.type_rounding, center=settings.center, **form)
        self.A: Placed = on_route(gram, route)
        self.b = correlations(gram, self.responses)
        self.deviations = np.sqrt(to_numpy(cast(Gram, gram.matrix).diagonal))

    def paths(self, alpha: float, support: int | None = None) -> list[Path]:
        """Return a path for each response."""
        return follow(self.A, self.b, alpha, self._options, support)

    def growing_paths(self, lowest: float) -> FoldPaths:
        """Return those paths towards the lowest alpha, to be followed only as far as is needed."""
        return FoldPaths(self.A, self.b, lowest, self._options)

    @property
    def _options(self) -> Options:
        """The solver's options, with the signs and the weights of the plain problem."""
        costs = self.adjustment.costs
        weights = None if (costs == 1).all() else costs
        return replace(self.settings.options, nonnegative=self.settings.positive, weights=weights)

    def centred(self, X: Any, support: np.ndarray) -> np.ndarray:
        """Return these columns of X, dense and less the means of the training rows."""
        return to_numpy(X[:, support]) - self.feature_means[support]

    def coefficients(self, shrunken: np.ndarray, response: int) -> tuple[np.ndarray, float]:
        """Return the coefficients and the intercept that a user gets, from one point of a path."""
        found, support = shrunken.copy(), np.flatnonzero(shrunken)
        if self.settings.refit and len(support):
            design = self.centred(self.X, support) * self.roots[:, None]
            found[support] = _least_squares(
                design, self.responses[response], self.settings.positive
            )
        restored = self.adjustment.restored(csr_array(found[None]), response).toarray()[0]
        return restored, float(self.means[response] - self.feature_means @ found)

    def residuals(self, curves: csr_array, test: Sample) -> np.ndarray:
        """Return a row of residuals for each row of coefficients, on an adjusted sample."""
        curves = self._refits(curves) if self.settings.refit else curves
        return (
            to_numpy(curves @ test.X.T)
            + (self.means - curves @ self.feature_means)[:, None]
            - test.y
        )

    def _refits(self, curves: csr_array) -> csr_array:
        """Return the fits on those supports by the normal equations, which suffice for a score."""
        within = curves.copy()
        used = np.unique(within.indices)
        design = self.centred(self.X, used) * self.roots[:, None] / self.deviations[used]
        gram, moments = design.T @ design, self.responses[0] @ design
        places = np.searchsorted(used, within.indices)
        for own in map(slice, within.indptr[:-1], within.indptr[1:]):
            if not len(near := places[own]):
                continue
            _, found, failure = lapack.dposv(HOST.block(gram, near), moments[near])
            if failure or (self.settings.positive and found.min() < 0):
                found = _least_squares(design[:, near], self.responses[0], self.settings.positive)
            within.data[own] = found / self.deviations[used[near]]
        return within


def _least_squares(X: np.ndarray, y: np.ndarray, positive: bool) -> np.ndarray:
    """Return the least-squares coefficients, which with `positive` may not be negative."""
    from scipy.optimize import nnls

    sizes = np.linalg.norm(X, axis=0)  # so that units decide nothing about the rank
    return (nnls if positive else np.linalg.lstsq)(X / sizes, y)[0] / sizes
