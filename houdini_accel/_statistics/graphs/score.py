"""Scores the models of one sample, on held-out data or by their extended BIC."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from ..._model import tolerances
from ..tables.ranks import normal_scores
from ..tables.table import Table
from .covariance import RANKS, Covariance, GraphSettings, location_of
from .likelihood import Scatter, row_likelihoods
from .model import fitted, log_likelihood, without_weak_edges
from .refit import Refit

#: The variables of all scored folds together. So many average out the luck of a split.
SCORED_COLUMNS = 500
#: The held-out rows of all scored folds together. Fewer could all be odd ones.
SCORED_ROWS = 40

Score = Callable[[Covariance, Refit], float]


class GraphFold(NamedTuple):
    """A sample to fit models to, and how to score them."""

    covariance: Covariance
    score: Score
    tolerance: float = tolerances.REFIT  # of its refits
    held_out: Table | None = None  # centred, and in the units of the data


def held_out_folds(
    table: Table,
    cleaned: Table,
    splits: list[Any],
    settings: GraphSettings,
    score: Callable[..., float],
    is_exact: bool,
) -> list[GraphFold]:
    """Return folds that are fitted to the table as it is, and scored on its `cleaned` cells.

    A variable that is constant within a fold is left out of its score. Unless the scores are to be
    exact, a refit stops while its error is too small to sway a choice.
    """
    tolerance = tolerances.REFIT if is_exact else tolerances.SCORED_REFIT / np.sqrt(table.samples)
    folds = []
    for training, testing in splits:
        covariance = Covariance.of(train := table.take(training), settings)
        train, test = (
            one._replace(X=one.X[:, covariance.variables]) for one in (train, cleaned.take(testing))
        )
        location, deviations = location_of(train, settings), train.deviations
        scatter = Scatter.of(test, settings.kind, location, deviations)
        centred = (
            normal_scores(test.X) * deviations if settings.kind in RANKS else test.X - location
        )
        folds.append(
            GraphFold(
                covariance=covariance,
                score=partial(score, scatter=scatter),
                tolerance=tolerance,
                held_out=test._replace(X=centred),
            )
        )
    return folds


def usable_splits(table: Table, cleaned: Table, splits: list[Any]) -> list[Any]:
    """Return the splits that have rows with weight and values on both sides."""
    counts = table.counts * ~np.isnan(cleaned.X).all(axis=1)
    if not (usable := [pair for pair in splits if all(counts[rows].any() for rows in pair)]):
        raise ValueError(
            "cv gives no fold with weight on both sides. Pass another cv or sample_weight."
        )
    return usable


def folds_needed(features: int, rows: int) -> int:
    """Return how many folds are enough to compare two models, if each holds out that many rows.

    The more variables, the less a fold's score owes to chance, and the more it costs.
    """
    return max(round(SCORED_COLUMNS / features), -(-SCORED_ROWS // rows))


def by_information(whole: Covariance, samples: float, gamma: float) -> GraphFold:
    """Return the whole sample as a fold whose score is minus the extended BIC."""
    features, scatter = len(whole.S), Scatter(whole.S * np.outer(whole.scale, whole.scale))
    charge = np.log(samples) + 4 * gamma * np.log(features)

    def score(covariance: Covariance, model: Refit) -> float:
        edges = (model.precision.count_nonzero() - features) / 2
        return 2 * samples * log_likelihood(covariance, model, scatter) - charge * edges

    return GraphFold(whole, score)


class Scorer:
    """Scores the models of one fold at one ridge. It remembers them, since many share a graph."""

    def __init__(self, fold: GraphFold, covariance: Covariance) -> None:
        self.fold, self.covariance = fold, covariance  # the fold's own, with the ridge
        self._last: tuple[bytes, Refit | None] = b"", None
        self._scores: dict[bytes, float] = {}

    def baseline(self) -> float:
        """Return the score of independent variables."""
        return self._score(self._independent())

    def gains_by_row(self, estimate: csr_array) -> tuple[np.ndarray, np.ndarray]:
        """Return each held-out row's log-likelihood less that of independence, and its weight."""
        rows, model = self.fold.held_out, self._model(estimate)
        assert rows is not None
        own, plain = (
            row_likelihoods(rows.X / self.covariance.scale, one)
            for one in (model or self._independent(), self._independent())
        )
        return own - plain, rows.counts

    def _independent(self) -> Refit:
        """Return the model without edges."""
        variances = self.covariance.S.diagonal()
        return Refit(diags_array(1 / variances, format="csr"), -np.log(variances).sum())

    def judged(self, estimate: csr_array, threshold: float = 0.0) -> tuple[float, float]:
        """Return the score, or minus infinity if there is no model, and the number of edges."""
        kept = self.thresholded(estimate, threshold)
        if (key := self._key(kept)) not in self._scores:
            whole = self._model(estimate)
            is_whole = not (whole and threshold) or kept.nnz == whole.precision.nnz
            model = whole if is_whole else fitted(self.covariance, kept, whole, self.fold.tolerance)
            self._scores[key] = self._score(model)
        return self._scores[key], (kept.nnz - np.count_nonzero(kept.diagonal())) / 2

    def thresholded(self, estimate: csr_array, threshold: float) -> csr_array:
        """Return the estimate's model without its weak edges. With no threshold, the estimate."""
        model = self._model(estimate) if threshold else None
        return without_weak_edges(model.precision, threshold) if model else estimate

    def _model(self, estimate: csr_array) -> Refit | None:
        """Return the fitted model of an estimate. The last one is kept, since it often repeats."""
        if (key := self._key(estimate)) != self._last[0]:
            self._last = b"", None  # which frees its room for the next
            self._last = key, fitted(self.covariance, estimate, None, self.fold.tolerance)
        return self._last[1]

    def _key(self, estimate: csr_array) -> bytes:
        """Return bytes that are equal for two estimates just if they give the same model."""
        values = [] if self.covariance.settings.refit else [estimate.data]
        parts = estimate.indptr, estimate.indices, *values
        return b"".join(part.tobytes() for part in parts)

    def _score(self, model: Refit | None) -> float:
        """Return the fold's score of a model, or minus infinity if there is no sound model."""
        return self.fold.score(self.covariance, model) if model and model.has_converged else -np.inf
