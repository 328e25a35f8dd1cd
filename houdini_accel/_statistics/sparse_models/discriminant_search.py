"""Follows the discriminant's paths on each fold, until the held-out score has turned."""

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.sparse import csr_array
from scipy.special import log_softmax, softmax

from ..._backends import to_numpy
from ..._model import Status
from ..._results import Path
from ..walk import walk
from .discriminant import Discriminant, DiscriminantSettings, blocks, variances_of
from .paths import FoldPaths, falling_alphas, paths_above, sizes_at, steps_along

#: The least size for the walk. Before about 80 features, the score's noise can end it too soon.
LEAST_SUPPORT = 64
#: On wide data, the choice lies this far into the alphas within one standard error of the best.
DEPTH = 0.9
#: What the log odds on wide data may be divided by. Each alpha gets its best.
DIVISORS = 2.0 ** np.arange(6)
#: The features beyond which a whole path with a ridge would take many minutes.
WHOLE_PATH = 1024
#: With a ridge the support can outgrow the samples. Beyond this many for each, nothing was gained.
MOST_FOR_EACH_SAMPLE = 2
#: A walk with eps=0 ends at this share of the first alpha at the latest, long after its support.
DEEPEST = 1e-6
#: A change in the held-out score of less than this is too small to matter.
WORTHWHILE = 1e-3
#: Scores that agree to this many decimals differ only by rounding, and count as a tie.
TIED_DIGITS = 12
#: Log odds are divided by at most e to this power, which leaves any of them near zero.
MOST_LOG_DIVISOR = 20


class DiscriminantFold(NamedTuple):
    """One split of the data: the problem on its training rows, and its held-out rows."""

    train: Discriminant
    X: Any  # held out
    codes: np.ndarray  # a class that the training data lacks is -1, and is never predicted

    @classmethod
    def of(
        cls,
        X: Any,
        codes: np.ndarray,
        train: np.ndarray,
        test: np.ndarray,
        settings: DiscriminantSettings,
    ) -> "DiscriminantFold":
        """Return the fold with these training and held-out rows."""
        if len(present := np.unique(codes[train])) < 2:
            raise ValueError(
                "cv gives a fold that trains on one class. Use stratified folds, or more samples."
            )
        own = np.full(codes.max() + 1, -1)
        own[present] = np.arange(len(present))
        return cls(
            train=Discriminant(X[train], own[codes[train]], settings),
            X=X[test],
            codes=own[codes[test]],
        )

    @property
    def is_wide(self) -> bool:
        """Whether there are more features than training rows, which makes the odds too sure."""
        return self.X.shape[1] > len(self.train.codes)

    def scores(self, solutions: list[csr_array], divisors: np.ndarray) -> np.ndarray:
        """Return a row of accuracies, and one of Brier scores for each divisor of the log odds."""
        rule, count = self.train.rule(solutions), solutions[0].shape[0]
        totals = np.zeros((1 + len(divisors), count))
        for rows in blocks(len(self.codes), count * len(self.train.priors)):
            odds, codes = rule.log_odds(self.X[rows]), self.codes[rows]
            truth = codes == np.arange(odds.shape[1])[:, None]
            totals[0] += (odds.argmax(axis=1) == codes).sum(axis=1)
            for total, divisor in zip(totals[1:], divisors, strict=True):
                total += ((softmax(odds / divisor, axis=1) - truth) ** 2).sum(axis=(1, 2))
        return totals / len(self.codes)


class Scores(NamedTuple):
    """The held-out scores that a search found at each alpha, with the paths behind them."""

    alphas: np.ndarray
    accuracy: np.ndarray  # (alphas, folds)
    brier: np.ndarray
    paths: list[list[Path]]  # of each fold
    lowest: float  # down to which every fold has a solution
    status: Status  # of the fold that ended there

    def losses(self, selection: str) -> np.ndarray:
        """Return the mean over the folds of this selection's score, of which less is better."""
        return (self.brier if selection == "brier" else -self.accuracy).mean(axis=1)

    @property
    def sizes(self) -> np.ndarray:
        """The mean number of features that a fold's direction uses at each alpha."""
        return sizes_at([path for own in self.paths for path in own], self.alphas)

    def chosen(self, selection: str, is_wide: bool) -> float:
        """Return the alpha of the best score, or on wide data a smaller one that is as good.

        There the scores are noisy, so too few features cost more than too many. It goes far into
        those within one standard error of the best, but not to where the search ended.
        """
        losses, folds = self.losses(selection), self.brier.shape[1]
        best = losses.round(TIED_DIGITS).argmin()
        if is_wide and selection == "brier" and folds > 1:
            noise = max(self.brier[best].std(ddof=1) / np.sqrt(folds), WORTHWHILE)
            good = np.flatnonzero(losses <= losses[best] + noise)
            best = good[int(DEPTH * (len(good) - 1))]
        return float(self.alphas[best])

    def above(self, lowest: float, status: Status) -> "Scores":
        """Return only the scores from this alpha up, below which there is no solution."""
        kept = self.alphas >= lowest
        return self._replace(
            alphas=self.alphas[kept],
            accuracy=self.accuracy[kept],
            brier=self.brier[kept],
            lowest=lowest,
            status=status,
        )


def overconfidence(folds: list[DiscriminantFold], scores: Scores, alpha: float) -> float:
    """Return what to divide the log odds by, so that they are likeliest on the held-out rows.

    Each label gets a chance of error by Laplace's rule, so that folds without an error do not give
    certainty.
    """
    held = []
    for fold, paths in zip(folds, scores.paths, strict=True):
        rule = fold.train.rule([one.at([alpha]).x_sparse for one in paths])
        held.append((rule.log_odds(fold.X)[0], fold.codes))
    error_rate = 2 / (sum(len(codes) for _, codes in held) + 2)

    def loss(exponent: float) -> float:
        total = 0.0
        for odds, codes in held:
            targets = (1 - error_rate) * (
                codes == np.arange(len(odds))[:, None]
            ) + error_rate / len(odds)
            total -= (targets * log_softmax(odds / np.exp(exponent), axis=0)).sum()
        return total

    return float(np.exp(minimize_scalar(loss, bounds=(0, MOST_LOG_DIVISOR), method="bounded").x))


def likely_ridge(X: Any, codes: np.ndarray, standardize: bool, rounding: float) -> float:
    """Return the default ridge: √(log p / n), and less where samples outnumber the features."""
    n, p = X.shape
    variances = np.ones(1) if standardize else variances_of(X, codes, rounding)
    least = variances[variances > 0].min() if variances.any() else 1.0
    return float(np.sqrt(np.log(max(p, 2)) / n) * min(p / n, 1) * least)


def search(
    folds: list[DiscriminantFold],
    alphas: int | np.ndarray,
    top: float,
    lowest: float,
    selection: str,
) -> Scores:
    """Return the scores of the given alphas, or of so many from `top` to where the search ends."""
    first, features = folds[0].train, folds[0].X.shape[1]
    growing = [fold.train.growing_paths(lowest) for fold in folds]
    # Without a ridge, the rank of the data limits the support.
    is_whole = not first.settings.ridge or (not lowest and features <= WHOLE_PATH)
    if isinstance(alphas, int) and top > 0 and features > LEAST_SUPPORT and not is_whole:
        lowest = _end_of_walk(
            folds, growing, falling_alphas(top, lowest or DEEPEST * top), selection
        )
    paths, lowest, status = paths_above(growing, lowest)
    every = [path for own in paths for path in own]
    grid = (
        _grid(every, alphas, top, lowest) if isinstance(alphas, int) else alphas[alphas >= lowest]
    )
    accuracy = brier = np.zeros((0, len(folds)))
    if len(grid):
        accuracy, brier = _scored(
            folds, [[path.at(grid).x_sparse for path in own] for own in paths]
        )
    return Scores(
        alphas=grid, accuracy=accuracy, brier=brier, paths=paths, lowest=lowest, status=status
    )


def _end_of_walk(
    folds: list[DiscriminantFold], growing: list[FoldPaths], alphas: np.ndarray, selection: str
) -> float:
    """Walk down these alphas by the held-out score, and return the one at which that stops."""

    def losses(solutions: list[list[csr_array]]) -> np.ndarray:
        accuracy, brier = _scored(folds, solutions)
        return (brier if selection == "brier" else -accuracy).mean(axis=1)

    empty = losses(
        [[csr_array((1, len(one.train.columns)))] * one.train.b.shape[1] for one in folds]
    )
    most = max(MOST_FOR_EACH_SAMPLE * len(folds[0].train.codes), LEAST_SUPPORT)
    steps = steps_along(
        growing, alphas, lambda solutions: empty - losses(solutions), len(folds[0].codes)
    )
    limited = (step._replace(is_last=step.size >= most) for step in steps)
    return walk(limited, LEAST_SUPPORT)[-1].alpha


def _scored(
    folds: list[DiscriminantFold], solutions: list[list[csr_array]]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the accuracy and the Brier score, each with the shape (alphas, folds)."""
    divisors = DIVISORS[: None if folds[0].is_wide else 1]
    found = np.stack(
        [fold.scores(own, divisors) for fold, own in zip(folds, solutions, strict=True)], axis=2
    )
    best_divisors = found[1:].mean(axis=2).argmin(axis=0)
    return found[0], found[1 + best_divisors, np.arange(found.shape[1])]


def _grid(paths: list[Path], count: int, top: float, lowest: float) -> np.ndarray:
    """Return so many alphas in a constant ratio from the top to the lowest, which may be zero."""
    if top <= lowest or count == 1:
        return np.array([max(top, lowest)])
    if lowest:
        return np.maximum(np.geomspace(top, lowest, count), lowest)
    # Below the last breakpoint the path is a line to its end, so one more decade covers it.
    knots = np.concatenate([[top], *(to_numpy(path.deltas) for path in paths)])
    return np.append(np.geomspace(top, knots[knots > 0].min() / 10, count - 1), 0.0)
