"""Sets up each of the selections of `CLIMECV`, and runs its search."""

from typing import Any, NamedTuple

import numpy as np

from ..._model.warning import warn
from ..tables.table import Table
from . import score, stability
from .covariance import Covariance
from .estimates import CovarianceStack
from .grid import Choice, Space, likely_ridge, pairs
from .model import log_likelihood, rescaled_likelihood
from .search import search


class Selection(NamedTuple):
    """The data, and the values that the caller fixed. Each method is one way to choose the rest."""

    table: Table
    cleaned: Table  # without its wild values, which must not choose the penalties
    whole: Covariance
    alphas: int | np.ndarray
    ridges: np.ndarray | None
    threshold: float | None

    def by_folds(self, splits: list[Any], uses_all: bool, rescales: bool) -> Choice:
        """Return the choice by held-out likelihood. The scores of folds that it skips are NaN."""
        splits = score.usable_splits(self.table, self.cleaned, splits)
        size, settings = len(self.whole.S), self.whole.settings
        space = Space.of(self.whole, self.table.samples, self.alphas, self.ridges, self.threshold)
        needed = score.folds_needed(size, len(self.table.take(splits[0][1]).X))
        scored = splits if uses_all or space.is_given else splits[:needed]
        likelihood = rescaled_likelihood if rescales else log_likelihood
        folds = score.held_out_folds(
            self.table, self.cleaned, scored, settings, likelihood, space.is_given
        )
        choice = search(folds, settings, size, space)
        skipped = [(0, 0), (0, len(splits) - len(scored))]
        return choice._replace(values=np.pad(choice.values, skipped, constant_values=np.nan))

    def by_information(self, samples: float, gamma: float) -> Choice:
        """Return the choice of least extended BIC, for that many independent samples."""
        fold = score.by_information(self.whole, samples, gamma)
        space = self._at_one_ridge(samples, samples)
        # The least value may lie at any threshold, so the walk scores them all.
        space = space._replace(walked_thresholds=space.thresholds)
        choice = search([fold], self.whole.settings, len(self.whole.S), space)
        return choice._replace(values=-choice.values[:, 0])

    def by_stability(
        self, count: int, limit: float, generator: np.random.RandomState
    ) -> tuple[Choice, np.ndarray | None]:
        """Return the choice of StARS on that many subsamples, and each edge's share of them."""
        rows = [stability.subsample_rows(self.cleaned, generator) for _ in range(count)]
        # Whole weights have become repeated rows.
        table, settings = (
            Table(self.cleaned.X) if self.cleaned.has_whole_weights else self.cleaned,
            self.whole.settings,
        )
        samples = table.take(rows[0]).samples
        space = self._at_one_ridge(samples, samples)
        covariances = (
            Covariance.of(table.take(own), settings).with_ridge(space.first_ridge) for own in rows
        )
        stack = CovarianceStack(covariances, count, len(self.whole.S), settings)
        choice, shares = stability.by_stability(stack, space, limit)
        return choice, shares[choice.best].toarray() if shares else None

    def by_density(self, wanted: float, remedy: str) -> Choice:
        """Return the graph nearest to that share of all edges, and warn if none comes near."""
        samples, size = self.table.samples, len(self.whole.S)
        space = self._at_one_ridge(
            samples, np.inf if self.whole.settings.kind == "precomputed" else samples
        )
        stack = CovarianceStack(
            [self.whole.with_ridge(space.first_ridge)], 1, size, self.whole.settings
        )
        choice = stability.by_density(stack, space, wanted)
        most = choice.values.max(initial=0)
        if len(choice.alphas) and (wanted - most) * pairs(size) >= 1 and not space.is_given:
            warn(
                f"density is {wanted:g}, but no alpha gives more than {most:.3g}. "
                f"Pass a smaller density, or {remedy}."
            )
        return choice

    def _at_one_ridge(self, samples: float, samples_for_ridge: float) -> Space:
        """Return the space of a selection that has no folds to choose a ridge with."""
        likely = np.array([likely_ridge(self.whole, samples_for_ridge)])
        ridges = likely if self.ridges is None else self.ridges
        return Space.of(self.whole, samples, self.alphas, ridges, self.threshold)
