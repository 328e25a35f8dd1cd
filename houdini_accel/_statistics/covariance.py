"""The covariance of one sample, as CLIME is to see it."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import numpy as np

from .._applications import Precision
from .._applications.clime import forbids_edges, solve_columns
from .._backends import HOST
from .._input.gram_factor import gram_of
from .._input.matrices import Placed
from .._input.options import Options
from .._input.problem import place_matrix
from .._input.routing import routed
from .._matrices import dense_data
from .._model import tolerances
from .interruptible import interruptibly
from .ranks import rank_correlation
from .table import Table, cosines, made_semidefinite, tempered

RANKS = "kendall", "spearman"


class Recipe(NamedTuple):
    """How to get from data to a precision, but for the parameters that a search chooses."""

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
        """How far its type may have rounded a covariance that the caller computed."""
        return self.type_rounding if self.kind == "precomputed" else 0.0

    def relaxed(self) -> "Recipe | None":
        """Return the recipe with forbidden edges merely costly, if a refit will drop them itself.

        It is for the alphas at which they leave no solution.
        """
        weights = self.options.weights
        if not (self.refit and forbids_edges(weights)):
            return None
        finite = np.minimum(weights, weights[np.isfinite(weights)].max())
        return self._replace(options=replace(self.options, weights=finite))

    def for_variables(self, chosen: np.ndarray) -> "Recipe":
        adaptive, weights = self.adaptive, self.options.weights
        adaptive = adaptive[chosen] if np.ndim(adaptive) else adaptive
        weights = None if weights is None else HOST.block(weights, chosen)
        return self._replace(adaptive=adaptive, options=replace(self.options, weights=weights))


@dataclass
class Covariance:
    """`S` is that of the `variables` divided by `scale`, with any ridge in it."""

    S: np.ndarray
    scale: np.ndarray
    variables: np.ndarray  # without a variance for them, the constant ones are left out
    recipe: Recipe
    rounding: float  # as in `Placed`

    @classmethod
    def of(cls, table: Table, recipe: Recipe) -> "Covariance":
        S, rounding = _matrix_of(table, recipe)
        if recipe.standardize:
            np.fill_diagonal(S, np.where(S.diagonal() == 0, recipe.constant_variance, S.diagonal()))
        kept = np.flatnonzero(S.diagonal() + recipe.constant_variance > 0)
        if len(kept) < len(S):
            S, recipe = HOST.block(S, kept), recipe.for_variables(kept)
        scale = np.sqrt(S.diagonal()) if recipe.standardize else np.ones(len(S))
        if recipe.standardize:
            S /= np.outer(scale, scale)
            np.fill_diagonal(S, 1)
        return cls(S, scale, kept, recipe, rounding)

    def with_ridge(self, ridge: float) -> "Covariance":
        if not ridge:
            return self
        S = self.S / (1 + ridge * self.recipe.standardize)
        np.fill_diagonal(S, 1 if self.recipe.standardize else self.S.diagonal() + ridge)
        return replace(self, S=S)

    def first_alpha(self) -> float:
        """About where the first edge appears: at ρ / (1 + ρ), for the largest coefficient ρ."""
        variances = np.where(self.S.diagonal() > 0, self.S.diagonal(), np.inf)
        sizes = np.abs(self.S)
        is_plain = self.recipe.adaptive is False
        sizes /= variances if is_plain else np.sqrt(np.outer(variances, variances))
        np.fill_diagonal(sizes, 0)
        return float(sizes.max() / (1 + sizes.max()))

    def solve(self, alphas: Any) -> Precision:
        recipe = self.recipe
        pilot = recipe.adaptive * self.scale**2 if np.ndim(recipe.adaptive) else recipe.adaptive
        options = routed(recipe.options, self.S, size=(len(self.S),) * 3)
        covariance = Placed(place_matrix(self.S, options.backend), self.rounding)
        columns, rounding = np.arange(len(self.S)), recipe.rounding_of_entries
        return solve_columns(covariance, columns, alphas, options, pilot, type_rounding=rounding)


def factor_of(table: Table, recipe: Recipe, scale: bool = False) -> tuple[Placed, np.ndarray]:
    """Pearson's covariance, or with `scale` his correlations, as Z'Z; and Z. Not for blanks."""
    form: dict[str, Any] = {"divisor": table.counts.sum(), "sample_weight": table.weights}
    gram = gram_of(table.X, recipe.type_rounding, center=recipe.center, scale=scale, **form)
    return gram, cast(np.ndarray, dense_data(gram.matrix))


def variances_of(table: Table, recipe: Recipe) -> np.ndarray:
    """Of what was observed. They are exactly zero for constants."""
    location, seen = location_of(table, recipe), ~np.isnan(table.X)
    Z = factor_of(table._replace(X=np.where(seen, table.X, location)), recipe)[1]
    totals = table.counts @ seen
    return np.square(Z).sum(axis=0) * table.counts.sum() / np.where(totals > 0, totals, 1)


def location_of(table: Table, recipe: Recipe) -> np.ndarray:
    is_zero = not recipe.center or recipe.kind == "precomputed"
    return np.zeros(table.X.shape[1]) if is_zero else table.means


def _matrix_of(table: Table, recipe: Recipe) -> tuple[np.ndarray, float]:
    if recipe.kind == "precomputed":
        return (table.X + table.X.T) / 2, 0.0
    if recipe.kind in RANKS:
        R = rank_correlation(table, recipe.kind)
    elif table.has_blanks:
        R = tempered(cosines(table, recipe.center), table)
    else:
        gram, Z = factor_of(table, recipe)
        return interruptibly(np.matmul, Z.T, Z), gram.rounding
    sizes = np.sqrt(variances_of(table, recipe))
    return made_semidefinite(R) * np.outer(sizes, sizes), len(R) * tolerances.GRAM_ROUNDING
