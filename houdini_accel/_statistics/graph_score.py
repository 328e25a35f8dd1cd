"""Scores the models of one sample, on held-out data or by their extended BIC."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from .._model import tolerances
from .covariance import Covariance, Recipe, location_of
from .graph_model import fitted, log_likelihood, without_weak_edges
from .likelihood import Scatter
from .refit import Refit
from .table import Table

SCORED_COLUMNS = 500  # in all folds together, which are enough to compare two models
SCORED_ROWS = 40  # and held-out rows, of which fewer could all be odd ones

Score = Callable[[Covariance, Refit], float]


class Fold(NamedTuple):
    covariance: Covariance
    score: Score
    tolerance: float = tolerances.REFIT  # of its refits

    def roughly(self, samples: float) -> "Fold":
        return self._replace(tolerance=tolerances.SCORED_REFIT / np.sqrt(samples))


def held_out(train: Table, test: Table, recipe: Recipe, score: Callable[..., float]) -> Fold:
    """A variable that is constant within the fold is left out of its score."""
    covariance = Covariance.of(train, recipe)
    train, test = (one._replace(X=one.X[:, covariance.variables]) for one in (train, test))
    scatter = Scatter.of(test, recipe.kind, location_of(train, recipe), train.deviations)
    return Fold(covariance, partial(score, scatter=scatter))


def folds_needed(features: int, rows: int, folds: int) -> tuple[int, int]:
    """To walk with, and to choose with, if each holds out that many rows.

    The more variables, the less a fold's score owes to chance, and the more it costs.
    """
    walkers = min(max(round(SCORED_COLUMNS / features), 1), folds)
    return walkers, walkers if walkers * rows >= SCORED_ROWS else folds


def by_information(whole: Covariance, samples: float, gamma: float) -> Fold:
    """Its score is minus the extended BIC."""
    features, scatter = len(whole.S), Scatter(whole.S * np.outer(whole.scale, whole.scale))
    charge = np.log(samples) + 4 * gamma * np.log(features)

    def score(covariance: Covariance, model: Refit) -> float:
        edges = (model.precision.count_nonzero() - features) / 2
        return 2 * samples * log_likelihood(covariance, model, scatter) - charge * edges

    return Fold(whole, score)


class Scorer:
    """One fold at one ridge. Neighbours in a search often have the same graph."""

    def __init__(self, fold: Fold, ridge: float) -> None:
        self.fold, self.covariance = fold, fold.covariance.with_ridge(ridge)
        self._last: tuple[bytes, Refit | None] = b"", None
        self._scores: dict[bytes, float] = {}

    def baseline(self) -> float:
        """The score of independent variables."""
        variances = self.covariance.S.diagonal()
        model = Refit(diags_array(1 / variances, format="csr"), -np.log(variances).sum())
        return self._score(model)

    def judged(self, estimate: csr_array, threshold: float = 0.0) -> tuple[float, float]:
        """The score, or minus infinity if there is no model, and the number of edges."""
        kept = self.thresholded(estimate, threshold)
        if (key := self._key(kept)) not in self._scores:
            whole = self._model(estimate)
            is_whole = not (whole and threshold) or kept.nnz == whole.precision.nnz
            model = whole if is_whole else fitted(self.covariance, kept, whole, self.fold.tolerance)
            self._scores[key] = self._score(model)
        return self._scores[key], (kept.nnz - np.count_nonzero(kept.diagonal())) / 2

    def thresholded(self, estimate: csr_array, threshold: float) -> csr_array:
        model = self._model(estimate) if threshold else None
        return without_weak_edges(model.precision, threshold) if model else estimate

    def _model(self, estimate: csr_array) -> Refit | None:
        if (key := self._key(estimate)) != self._last[0]:
            self._last = b"", None  # which frees its room for the next
            self._last = key, fitted(self.covariance, estimate, None, self.fold.tolerance)
        return self._last[1]

    def _key(self, estimate: csr_array) -> bytes:
        values = [] if self.covariance.recipe.refit else [estimate.data]
        parts = estimate.indptr, estimate.indices, *values
        return b"".join(part.tobytes() for part in parts)

    def _score(self, model: Refit | None) -> float:
        return self.fold.score(self.covariance, model) if model and model.has_converged else -np.inf
