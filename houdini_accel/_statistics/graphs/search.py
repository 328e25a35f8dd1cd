"""Chooses CLIME's alpha, ridge and threshold by a likelihood.

1. It walks down the alphas at a first ridge, and scores each graph.
2. It refits the best graph at other ridges, and walks again at a ridge that scores better.
3. It takes the largest threshold that keeps nearly all of the best graph's gain.
4. It takes the alpha with the fewest edges that keeps nearly all of the best gain,
5. or the empty graph, if that gain could be chance.
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from ..._model import Status
from ..tables.table import Table
from ..walk import CHEAP_WORK, FOR_NEARLY_THE_BEST, FOR_THE_BEST, PathEnd, Step, walk
from .covariance import GraphSettings
from .estimates import CovarianceStack
from .grid import Choice, Space, pairs
from .score import GraphFold, Scorer

#: The share of the best held-out gain that is given up for a sparser graph. On a questionnaire of
#: 25 items, the last 100 of 250 edges add less than that.
NEARLY_ALL = 0.005
#: A gain within this many of its standard errors could be chance, as in a test at about 2.5%.
CHANCE = 2
#: Another ridge must add this share to the gain to get a walk, which costs as much as the first.
NEW_RIDGE = 0.01
#: A ridge that adds less than this share to that of its neighbour ends the climb along the ridges.
NEXT_RIDGE = 0.002
#: A step multiplies about this many lines of a covariance for each edge: one for each of its two
#: ends, in some 25 sweeps of each of two refits.
LINES_OF_AN_EDGE = 100


class Curve:
    """The walk at one ridge: each fold's estimates at the alphas passed, and their scores."""

    def __init__(
        self, folds: list[GraphFold], settings: GraphSettings, size: int, ridge: float, space: Space
    ) -> None:
        self.folds, self.ridge, self.space = folds, ridge, space
        self.samples = CovarianceStack(
            (one.covariance.with_ridge(ridge) for one in folds), len(folds), size, settings
        )
        self.scorers = [*map(Scorer, folds, self.samples.covariances)]
        self.baseline = np.mean([scorer.baseline() for scorer in self.scorers])
        self.estimates: list[list[csr_array]] = []
        self.judgements: dict[tuple[int, float], np.ndarray] = {}
        if space.is_given:
            list(self._steps(size))
        else:
            patience = FOR_THE_BEST if folds[0].held_out is None else FOR_NEARLY_THE_BEST
            # With too few edges to link all variables, one outlier can outweigh them.
            walk(self._steps(size), least_size=size - 1, patience=patience)

    def _steps(self, size: int) -> Iterator[Step]:
        """Yield a step for each alpha, until some fold has no solution or no model."""
        for place, estimates in enumerate(self.samples.estimates(self.space.alphas)):
            self.estimates.append(estimates)
            alpha = self.space.alphas[place]
            if not np.isfinite(
                gain := max(self.gain(place, one) for one in self.space.walked_thresholds)
            ):
                self.samples.end = PathEnd(alpha=alpha, status=Status.INFEASIBLE)
                self.estimates.pop()
                return
            # A nearly complete graph has few edges left to add, so size goes by an edge's odds.
            edges = np.mean([one.nnz - np.count_nonzero(one.diagonal()) for one in estimates]) / 2
            possible = np.mean([pairs(one.shape[0]) for one in estimates])
            grown = edges / (1 - edges / possible) if edges < possible else np.inf
            # So does the work, since each of the last edges takes more steps to enter.
            work = len(estimates) * grown * LINES_OF_AN_EDGE * size
            yield Step(alpha=alpha, gain=gain, size=grown, is_cheap=work <= CHEAP_WORK)

    def judged(self, place: int, threshold: float) -> np.ndarray:
        """Return a row with each fold's score, and one with its number of edges."""
        if (place, threshold) not in self.judgements:
            each = zip(self.scorers, self.estimates[place], strict=True)
            self.judgements[place, threshold] = np.array(
                [one.judged(own, threshold) for one, own in each]
            ).T
        return self.judgements[place, threshold]

    def gain(self, place: int, threshold: float) -> float:
        """Return the folds' mean score, less that of independent variables."""
        return self.judged(place, threshold)[0].mean() - self.baseline

    @property
    def best(self) -> tuple[int, float]:
        """The alpha's place and the threshold of the best score so far, the sparser in a tie."""
        return max(self.judgements, key=lambda own: (self.gain(*own), -own[0], own[1]))

    @property
    def peak(self) -> float:
        """The best score so far, or minus infinity if there is none."""
        return self.baseline + self.gain(*self.best) if self.estimates else -np.inf


def search(folds: list[GraphFold], settings: GraphSettings, size: int, space: Space) -> Choice:
    """Return the choice for `size` variables. Of alphas that were given, it is the best."""
    curve = _at_best_ridge(folds, settings, size, space)
    if not curve.estimates:
        nothing = np.zeros(0)
        return Choice(
            alphas=nothing,
            values=np.zeros((0, len(folds))),
            best=0,
            ridge=curve.ridge,
            threshold=0.0,
            end=curve.samples.end,
            edges=nothing,
        )
    prefers_sparse = folds[0].held_out is not None and not space.is_given
    share = NEARLY_ALL if prefers_sparse else 0.0
    threshold = _largest_threshold(curve, share)

    judged = np.array([curve.judged(place, threshold) for place in range(len(curve.estimates))])
    (places,) = np.isfinite(judged[:, 0]).all(axis=1).nonzero()
    scores, edges = judged[places, 0], judged[places, 1].mean(axis=1)
    means = scores.mean(axis=1)
    is_good = means >= min(curve.peak - share * abs(curve.peak - curve.baseline), means.max())
    chosen = int(np.where(is_good, edges, np.inf).argmin())
    if prefers_sparse and _could_be_chance(curve):
        chosen = 0  # that of the first edge, at which there is none yet
    return Choice(
        alphas=space.alphas[places],
        values=scores,
        best=chosen,
        ridge=curve.ridge,
        threshold=threshold,
        end=curve.samples.end,
        edges=edges,
    )


def _at_best_ridge(
    folds: list[GraphFold], settings: GraphSettings, size: int, space: Space
) -> Curve:
    """Return the best of the walks: one at each given ridge, or at those that look promising."""
    best, walked = Curve(folds, settings, size, space.first_ridge, space), {space.first_ridge}
    while ridges := [one for one in _promising_ridges(best) if one not in walked]:
        walked.add(ridges[0])
        curve = Curve(folds, settings, size, ridges[0], space)
        best = curve if curve.peak > best.peak or not best.estimates else best
    return best


def _promising_ridges(curve: Curve) -> list[float]:
    """Return the ridges that deserve a walk of their own."""
    ridges, own = curve.space.ridges, curve.space.ridges.index(curve.ridge)
    if curve.space.has_given_ridges or not curve.estimates:
        return ridges[own:]
    peak, ridge = max(_climbed(curve, others) for others in (ridges[own + 1 :], ridges[:own][::-1]))
    return [ridge] if peak - curve.peak > NEW_RIDGE * max(peak - curve.baseline, 0) else []


def _climbed(curve: Curve, ridges: list[float]) -> tuple[float, float]:
    """Try the best graph at these ridges while its score rises, and return that score and ridge."""
    found = curve.peak, curve.ridge
    for ridge in ridges:
        score = _score_at(curve, ridge)
        if score - found[0] <= NEXT_RIDGE * max(score - curve.baseline, 0):
            break
        found = score, ridge
    return found


def _score_at(curve: Curve, ridge: float) -> float:
    """Return the score of the best graph at another ridge. Only without a refit is that a solve."""
    (place, threshold), settings = curve.best, curve.samples.settings
    covariances = [one.covariance.with_ridge(ridge) for one in curve.folds]
    if settings.refit:
        each = zip(curve.scorers, curve.estimates[place], strict=True)
        estimates, threshold = [one.thresholded(own, threshold) for one, own in each], 0.0
    else:
        samples = CovarianceStack(covariances, *curve.samples.stack.shape[:2], settings)
        estimates = next(samples.estimates(curve.space.alphas[[place]]), [])
    scorers = map(Scorer, curve.folds, covariances)
    scores = [one.judged(own, threshold)[0] for one, own in zip(scorers, estimates, strict=False)]
    return float(np.mean(scores)) if scores else -np.inf


def _largest_threshold(curve: Curve, share: float) -> float:
    """Return the largest that loses at most this share of the gain, at the best alpha."""
    place, thresholds = curve.best[0], curve.space.thresholds
    gains = np.array([curve.gain(place, threshold) for threshold in thresholds])
    return thresholds[np.flatnonzero(gains >= gains.max() - share * abs(gains.max()))[-1]]


def _could_be_chance(curve: Curve) -> bool:
    """Say whether the best gain is within `CHANCE` of its standard error over the held-out rows."""
    place, threshold = curve.best
    each = zip(curve.scorers, curve.estimates[place], strict=True)
    found = [one.gains_by_row(one.thresholded(own, threshold)) for one, own in each]
    gains, weights = map(np.concatenate, zip(*found, strict=True))
    rows = Table(gains[:, None], weights)
    return bool(curve.gain(place, threshold) <= CHANCE * rows.deviations[0] / np.sqrt(rows.samples))
