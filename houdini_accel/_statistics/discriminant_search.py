"""Follows the discriminant's paths on each fold, until the held-out score has turned."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from .._backends import to_numpy
from .._model import Status
from .._results import Path
from .discriminant import Discriminant, Recipe, blocks, variances_of
from .paths import GROWTH, alpha_within, end_of, supports

FIRST_SUPPORT = (
    96  # before the score is first looked at: on less, its noise ends the search too soon
)
WHOLE_PATH = 1024  # features, beyond which a whole path with a ridge would take many minutes
WORTHWHILE = 1e-3  # in the held-out score, for which it is worth following the paths further


class Fold(NamedTuple):
    train: Discriminant
    X: Any  # held out
    codes: np.ndarray  # a class that the training data lacks is -1, and is never predicted

    @classmethod
    def of(
        cls, X: Any, codes: np.ndarray, train: np.ndarray, test: np.ndarray, recipe: Recipe
    ) -> "Fold":
        if len(present := np.unique(codes[train])) < 2:
            raise ValueError(
                "cv gives a fold that trains on one class. Use stratified folds, or more samples."
            )
        own = np.full(codes.max() + 1, -1)
        own[present] = np.arange(len(present))
        return cls(Discriminant(X[train], own[codes[train]], recipe), X[test], own[codes[test]])

    def scores(self, paths: list[Path], alphas: np.ndarray) -> np.ndarray:
        """(2, alphas): the accuracy and the Brier score."""
        rule, totals = (
            self.train.rule([path.at(alphas).x_sparse for path in paths]),
            np.zeros((2, len(alphas))),
        )
        for rows in blocks(len(self.codes), len(alphas) * len(self.train.priors)):
            odds, codes = rule.log_odds(self.X[rows]), self.codes[rows]
            errors = softmax(odds, axis=1) - (codes == np.arange(odds.shape[1])[:, None])
            totals += (odds.argmax(axis=1) == codes).sum(axis=1), (errors**2).sum(axis=(1, 2))
        return totals / len(self.codes)


class Scores(NamedTuple):
    alphas: np.ndarray
    accuracy: np.ndarray  # (alphas, folds)
    brier: np.ndarray
    floor: float  # down to which every fold has a solution
    status: Status  # of the fold that ended there

    def losses(self, selection: str) -> np.ndarray:
        return (self.brier if selection == "brier" else -self.accuracy).mean(axis=1)

    def chosen(self, selection: str, is_wide: bool) -> float:
        """On wide data the scores are noisy, and too few features cost more than too many."""
        losses, folds = self.losses(selection), self.brier.shape[1]
        best = losses.round(12).argmin()
        if is_wide and selection == "brier" and folds > 1:
            noise = self.brier[best].std(ddof=1) / np.sqrt(folds)
            best = np.flatnonzero(losses <= losses[best] + noise)[-1]
        return float(self.alphas[best])

    def above(self, floor: float, status: Status) -> "Scores":
        alphas, accuracy, brier = (part[self.alphas >= floor] for part in self[:3])
        return Scores(alphas, accuracy, brier, floor, status)


def likely_ridge(X: Any, codes: np.ndarray, standardize: bool, rounding: float) -> float:
    n, p = X.shape
    variances = np.ones(1) if standardize else variances_of(X, codes, rounding)
    least = variances[variances > 0].min() if variances.any() else 1.0
    return float(np.sqrt(np.log(max(p, 2)) / n) * min(p / n, 1) * least)


def search(
    folds: list[Fold], alphas: int | np.ndarray, top: float, lowest: float, selection: str
) -> Scores:
    """`alphas` are the values to score, or how many to spread from `top` to where the paths end."""
    first, features = folds[0].train, folds[0].X.shape[1]
    sizes = [*supports(FIRST_SUPPORT, max(FIRST_SUPPORT, 2 * len(first.codes)))]
    # Without a ridge, the rank of the data limits the support.
    if (
        not isinstance(alphas, int)
        or not first.recipe.ridge
        or (not lowest and features <= WHOLE_PATH)
    ):
        sizes = [features]
    for support in sizes:
        paths = [fold.train.paths(lowest, support) for fold in folds]
        every = [path for own in paths for path in own]
        floor, status = end_of(every)
        grid = (
            _grid(every, alphas, top, floor) if isinstance(alphas, int) else alphas[alphas >= floor]
        )
        if not len(grid):
            return Scores(grid, np.zeros((0, len(folds))), np.zeros((0, len(folds))), floor, status)
        accuracy, brier = np.stack(
            [fold.scores(own, grid) for fold, own in zip(folds, paths, strict=True)], axis=2
        )
        scores = Scores(grid, accuracy, brier, floor, status)
        losses = scores.losses(selection)
        earlier = losses[grid >= alpha_within(every, support / GROWTH)].min(initial=np.inf)
        if status != Status.SUPPORT_LIMIT or earlier <= losses.min() + WORTHWHILE:
            break
    return scores


def _grid(paths: list[Path], count: int, top: float, floor: float) -> np.ndarray:
    if top <= floor or count == 1:
        return np.array([max(top, floor)])
    if floor:
        return np.maximum(np.geomspace(top, floor, count), floor)
    # Below the last breakpoint the path is a line to its end.
    knots = np.concatenate([[top], *(to_numpy(path.deltas) for path in paths)])
    return np.append(np.geomspace(top, knots[knots > 0].min() / 10, count - 1), 0.0)
