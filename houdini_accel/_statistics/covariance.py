"""The covariance of one sample, as CLIME is to see it."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import numpy as np

from .._applications import Precision
from .._applications.clime import solve_columns
from .._backends import HOST
from .._input.gram_factor import gram_of
from .._input.matrices import Placed
from .._input.options import Options
from .._input.problem import place_matrix
from .._input.routing import routed
from .._matrices import dense_data
from .._model import tolerances
from .interruptible import interruptibly
from .ranks import made_semidefinite, rank_correlation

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

    def for_variables(self, chosen: np.ndarray) -> "Recipe":
        adaptive, weights = self.adaptive, self.options.weights
        return self._replace(
            adaptive=adaptive[chosen] if np.ndim(adaptive) else adaptive,
            options=replace(
                self.options, weights=None if weights is None else HOST.block(weights, chosen)
            ),
        )


@dataclass
class Covariance:
    """`S` is that of the `variables` divided by `scale`, with any ridge in it."""

    S: np.ndarray
    scale: np.ndarray
    variables: np.ndarray  # without a variance for them, the constant ones are left out
    recipe: Recipe
    rounding: float  # as in `Placed`

    @classmethod
    def of(cls, X: np.ndarray, recipe: Recipe) -> "Covariance":
        S, rounding = _matrix_of(X, recipe)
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
        sizes /= (
            variances if self.recipe.adaptive is False else np.sqrt(np.outer(variances, variances))
        )
        np.fill_diagonal(sizes, 0)
        return float(sizes.max() / (1 + sizes.max()))

    def solve(self, alphas: Any) -> Precision:
        recipe = self.recipe
        pilot = recipe.adaptive * self.scale**2 if np.ndim(recipe.adaptive) else recipe.adaptive
        options = routed(recipe.options, self.S, size=(len(self.S),) * 3)
        covariance = Placed(place_matrix(self.S, options.backend), self.rounding)
        type_rounding = recipe.type_rounding if recipe.kind == "precomputed" else 0.0
        return solve_columns(
            covariance, np.arange(len(self.S)), alphas, options, pilot, False, type_rounding
        )


def factor_of(X: np.ndarray, recipe: Recipe, scale: bool = False) -> tuple[Placed, np.ndarray]:
    """Pearson's covariance, or with `scale` his correlations, as Z'Z; and Z."""
    gram = gram_of(X, recipe.type_rounding, center=recipe.center, scale=scale, divisor=len(X))
    return gram, cast(np.ndarray, dense_data(gram.matrix))


def location_of(X: np.ndarray, recipe: Recipe) -> np.ndarray:
    is_zero = not recipe.center or recipe.kind == "precomputed"
    return np.zeros(X.shape[1]) if is_zero else X.mean(axis=0)


def scatter_of(X: np.ndarray, kind: str | None, location: np.ndarray, scale: Any) -> np.ndarray:
    """What a model is scored on. Ranks take the `scale` of the training data."""
    if kind not in RANKS:
        centred = (X - location) / np.sqrt(len(X))
        return interruptibly(np.matmul, centred.T, centred)
    if len(X) < 2:
        raise ValueError(
            f"covariance is {kind!r}, and one held-out sample has no ranks. "
            "Score several at once, with a cv of fewer folds."
        )
    return rank_correlation(X, kind) * np.outer(scale, scale)


def _matrix_of(X: np.ndarray, recipe: Recipe) -> tuple[np.ndarray, float]:
    if recipe.kind == "precomputed":
        return (X + X.T) / 2, 0.0
    gram, Z = factor_of(X, recipe)
    if recipe.kind not in RANKS:
        return interruptibly(np.matmul, Z.T, Z), gram.rounding
    sizes = np.linalg.norm(Z, axis=0)
    S = made_semidefinite(rank_correlation(X, recipe.kind)) * np.outer(sizes, sizes)
    return S, len(S) * tolerances.GRAM_ROUNDING
