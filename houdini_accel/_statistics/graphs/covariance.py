"""The covariance of one sample, as CLIME is to see it."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import numpy as np

from ..._applications import Precision
from ..._applications.clime import forbids_edges, solve_columns
from ..._backends import HOST
from ..._input.options import Options
from ..._matrices import dense_data
from ..._model import tolerances
from ..._placement.gram_factor import gram_of
from ..._placement.placed import Placed, place
from ..interruptible import interruptibly
from ..tables.ranks import rank_correlation
from ..tables.table import Table, cosines, made_semidefinite, shrunk_where_seldom_seen

RANKS = "kendall", "spearman"


class GraphSettings(NamedTuple):
    """How to get from data to a precision, apart from the parameters that a search chooses."""

    kind: str | None  # "precomputed", one of RANKS, or None for Pearson's
    center: bool
    standardize: bool
    refit: bool
    adaptive: Any  # a bool, or the pilot in the units of the data
    options: Options  # with the weights of the edges
    type_rounding: float  # of the type that the data came in
    constant_variance: float  # what a named ridge gives to a constant variable

    @property
    def rounding_of_entries(self) -> float:
        """How far its type may have rounded a covariance that the caller computed, or else 0."""
        return self.type_rounding if self.kind == "precomputed" else 0.0

    def relaxed(self) -> "GraphSettings | None":
        """Return the settings with forbidden edges merely costly, if a refit will drop them itself.

        It is for the alphas at which they leave no solution.
        """
        weights = self.options.weights
        if not (self.refit and forbids_edges(weights)):
            return None
        finite = np.minimum(weights, weights[np.isfinite(weights)].max())
        return self._replace(options=replace(self.options, weights=finite))

    def for_variables(self, chosen: np.ndarray) -> "GraphSettings":
        """Return the settings with the pilot and the weights of only these variables."""
        adaptive, weights = self.adaptive, self.options.weights
        adaptive = adaptive[chosen] if np.ndim(adaptive) else adaptive
        weights = None if weights is None else HOST.block(weights, chosen)
        return self._replace(adaptive=adaptive, options=replace(self.options, weights=weights))


@dataclass
class Covariance:
    """The matrix that CLIME solves: that of the `variables` divided by `scale`, with any ridge."""

    S: np.ndarray
    scale: np.ndarray
    variables: np.ndarray  # without a variance for them, the constant ones are left out
    settings: GraphSettings
    rounding: float  # as in `Placed`

    @classmethod
    def of(cls, table: Table, settings: GraphSettings) -> "Covariance":
        """Estimate the covariance of a table as the settings ask, without a ridge."""
        S, rounding = _matrix_of(table, settings)
        if settings.standardize:
            np.fill_diagonal(
                S, np.where(S.diagonal() == 0, settings.constant_variance, S.diagonal())
            )
        kept = np.flatnonzero(S.diagonal() + settings.constant_variance > 0)
        if len(kept) < len(S):
            S, settings = HOST.block(S, kept), settings.for_variables(kept)
        scale = np.sqrt(S.diagonal()) if settings.standardize else np.ones(len(S))
        if settings.standardize:
            S /= np.outer(scale, scale)
            np.fill_diagonal(S, 1)
        return cls(S=S, scale=scale, variables=kept, settings=settings, rounding=rounding)

    def with_ridge(self, ridge: float) -> "Covariance":
        """Return it with this ridge. Correlations are shrunk, so that their diagonal stays one."""
        if not ridge:
            return self
        S = self.S / (1 + ridge * self.settings.standardize)
        np.fill_diagonal(S, 1 if self.settings.standardize else self.S.diagonal() + ridge)
        return replace(self, S=S)

    def first_alpha(self) -> float:
        """Return about where the first edge appears: ρ / (1 + ρ), for the largest coefficient ρ."""
        variances = np.where(self.S.diagonal() > 0, self.S.diagonal(), np.inf)
        sizes = np.abs(self.S)
        is_plain = self.settings.adaptive is False
        sizes /= variances if is_plain else np.sqrt(np.outer(variances, variances))
        np.fill_diagonal(sizes, 0)
        return float(sizes.max() / (1 + sizes.max()))

    def solve(self, alphas: Any) -> Precision:
        """Return CLIME's estimate of the inverse at these alphas, solved from the top."""
        settings = self.settings
        pilot = (
            settings.adaptive * self.scale**2 if np.ndim(settings.adaptive) else settings.adaptive
        )
        covariance = place(self.S, settings.options, size=(len(self.S),) * 3)._replace(
            rounding=self.rounding, type_rounding=settings.rounding_of_entries
        )
        return solve_columns(covariance, np.arange(len(self.S)), alphas, settings.options, pilot)


def factor_of(
    table: Table, settings: GraphSettings, scale: bool = False
) -> tuple[Placed, np.ndarray]:
    """Return Pearson's covariance in the form Z'Z, and that Z, for a table without blanks.

    With `scale`, it is the matrix of correlations.
    """
    form: dict[str, Any] = {"divisor": table.counts.sum(), "sample_weight": table.weights}
    gram = gram_of(table.X, settings.type_rounding, center=settings.center, scale=scale, **form)
    return gram, cast(np.ndarray, dense_data(gram.matrix))


def variances_of(table: Table, settings: GraphSettings) -> np.ndarray:
    """Return the variance of each column's observed values. That of a constant is exactly zero."""
    location, seen = location_of(table, settings), ~np.isnan(table.X)
    Z = factor_of(table._replace(X=np.where(seen, table.X, location)), settings)[1]
    totals = table.counts @ seen
    return np.square(Z).sum(axis=0) * table.counts.sum() / np.where(totals > 0, totals, 1)


def location_of(table: Table, settings: GraphSettings) -> np.ndarray:
    """Return the means of the columns, or zeros if the data is taken to be centred."""
    is_zero = not settings.center or settings.kind == "precomputed"
    return np.zeros(table.X.shape[1]) if is_zero else table.means


def _matrix_of(table: Table, settings: GraphSettings) -> tuple[np.ndarray, float]:
    """Return the covariance that the settings ask for, and the known rounding of its entries."""
    if settings.kind == "precomputed":
        return (table.X + table.X.T) / 2, 0.0
    if settings.kind in RANKS:
        R = rank_correlation(table, settings.kind)
    elif (pair_counts := table.pair_counts()) is not None:
        R = shrunk_where_seldom_seen(cosines(table, settings.center, pair_counts), pair_counts)
    else:
        gram, Z = factor_of(table, settings)
        return interruptibly(np.matmul, Z.T, Z), gram.rounding
    sizes = np.sqrt(variances_of(table, settings))
    return made_semidefinite(R) * np.outer(sizes, sizes), len(R) * tolerances.GRAM_ROUNDING
