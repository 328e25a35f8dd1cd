"""Chooses CLIME's alpha, ridge and threshold by a likelihood.

Dense graphs cost by far the most, so a walk down the grid of alpha goes only as far as it must. It
ends after three new graphs that are no better than its best, or when half as much work again has
added less than 1% to the gain over independent variables, or 3% for the costliest solves. Refits of
the best graph, which need no solve, then show which ridge to walk next.
"""

import numpy as np

from .._model import Status
from .graph_grid import Choice, Floor, Space
from .graph_score import Fold, Scorer

MISSES, GROWTH, WORTHWHILE, STEEP = 3, 1.5, 0.01, 0.03
FREE_PIVOTS = 16  # for each column, below which the work is not worth counting
COSTLY_SOLVE = 3e6  # pivots squared times variables, from which up to three times the gain is asked
AT_ONCE = 400  # alphas times variables in one solve, which is mostly Python if it has fewer


class Curve:
    """The scores of some folds at one ridge, by place in the grid and level of the threshold."""

    def __init__(self, folds: list[Fold], ridge: float, space: Space) -> None:
        self.scorers, self.ridge, self.space = [Scorer(one, ridge) for one in folds], ridge, space
        self.baseline = np.mean([scorer.baseline() for scorer in self.scorers])
        self.features, self.refits = len(folds[0].covariance.S), folds[0].covariance.recipe.refit
        self.estimates: dict[int, tuple] = {}
        self.scores: dict[tuple[int, int], np.ndarray] = {}
        self.edges: dict[tuple[int, int], float] = {}
        self.floor, self.best, self.peak = Floor(), (0, 0), -np.inf

    def walk(self, first: int, level: int) -> None:
        """From that place, until the score has turned on both sides of its best."""
        if self.space.is_given:
            for place in self.solve(range(len(self.space.alphas))):
                self._best_at(place, self.best[1])
            return
        self._descend(first, level)
        self._best_at(*self.best)
        while self.scores and 0 < (place := self.best[0]) == min(self.scores)[0]:
            if self._best_at(place - 1, self.best[1]) == -np.inf:
                return

    def _descend(self, first: int, level: int) -> None:
        misses, edges, mark, pivots_at_mark = 0, -1.0, -np.inf, 0.0
        ahead = least = min(max(AT_ONCE // self.features, 1), 12)
        while places := range(first, min(first + ahead, len(self.space.alphas))):
            pivots_before, first = self.floor.pivots, places.stop
            self.solve(places)
            for place in places:
                peak, level = self.peak, self.best[1] if self.scores else level
                if (score := self.score(place, level)) == -np.inf:
                    return
                score = score if self._gains(score, peak) else self._best_at(place, level)
                before = edges
                edges = np.mean([one.nnz - one.shape[0] for one in self.estimates[place]]) / 2
                # Too few edges to link all variables say little: one outlier can outweigh them.
                counts = (edges != before or not self.refits) and edges >= self.features - 1
                misses = 0 if score > peak else misses + counts
                is_complete = 2 * edges >= self.features * (self.features - 1)
                if misses == MISSES or (self.refits and is_complete):
                    return
            pivots = self.floor.pivots
            price = np.clip(pivots**2 * self.features / COSTLY_SOLVE, 1, 3)
            if self._gains(self.peak, mark, price * WORTHWHILE):
                mark, pivots_at_mark = self.peak, pivots
            elif pivots >= max(GROWTH * pivots_at_mark, FREE_PIVOTS):
                return
            is_costly = pivots >= 4 * FREE_PIVOTS and not self.space.has_given_ridges
            if is_costly and self._gains(self.best_refit()[0], self.peak):
                return  # the work is better spent at another ridge
            if pivots_before >= 4 and least < MISSES:  # one solve serves while the work grows
                steps = ahead * np.log(GROWTH) / np.log(max(pivots / pivots_before, 1.01))
                ahead = int(np.clip(round(steps), least, min(2 * ahead, MISSES)))

    def climbed(self, places: range, level: int) -> int:
        """The last of those places, or a later one if the score still rises steeply there."""
        while len(solved := self.solve(places)) == len(places) > 1:
            before, last = (self.score(place, level) for place in solved[-2:])
            if places.stop == len(self.space.alphas) or not self._gains(last, before, STEEP):
                break
            places = range(places.start, min(places.stop + 2, len(self.space.alphas)))
        return places.stop - 1

    def solve(self, places: range) -> list[int]:
        """Returns those that every fold has a solution at."""
        if unsolved := [place for place in places if place not in self.estimates]:
            alphas = self.space.alphas[unsolved]
            rows = [self.floor.estimates(scorer.covariance, alphas) for scorer in self.scorers]
            self.estimates |= zip(unsolved, zip(*rows, strict=False), strict=False)
        return [place for place in places if place in self.estimates]

    def score(self, place: int, level: int) -> float:
        """The mean over the folds, or minus infinity if one has no model."""
        if (key := (place, level)) not in self.scores and self.solve(range(place, place + 1)):
            each = zip(self.scorers, self.estimates[place], strict=True)
            threshold = self.space.thresholds[level]
            scores, edges = np.array([one.judged(own, threshold) for one, own in each]).T
            if not np.isfinite(scores).all():
                self.floor.status, self.floor.alpha = Status.INFEASIBLE, self.space.alphas[place]
                return -np.inf
            self.scores[key], self.edges[key] = scores, edges.mean()
            if (-scores.mean(), key) < (-self.peak, self.best):  # a tie goes to the simpler
                self.best, self.peak = key, scores.mean()
        return self.scores[key].mean() if key in self.scores else -np.inf

    def best_refit(self) -> tuple[float, float]:
        """The highest score that its best graphs reach at any ridge, and that ridge."""
        (place, level), ridges = self.best, self.space.ridges
        each = zip(self.scorers, self.estimates[place], strict=True)
        threshold = self.space.thresholds[level]
        graphs = [(one.fold, one.thresholded(own, threshold)) for one, own in each]
        own, found = ridges.index(self.ridge), (self.peak, self.ridge)
        for others in ridges[own + 1 :], ridges[:own][::-1]:
            for ridge in others if self.refits and found[1] == self.ridge else ():
                total = sum(Scorer(fold, ridge).judged(one)[0] for fold, one in graphs)
                score = total / len(graphs)
                if not self._gains(score, found[0], WORTHWHILE / 5):
                    break
                found = score, ridge
        return found

    def _gains(self, score: float, before: float, share: float = WORTHWHILE) -> bool:
        return score > before + share * max(score - self.baseline, 0)

    def _best_at(self, place: int, level: int) -> float:
        """Moves the threshold from that level for as long as that helps, or changes nothing."""
        best = first = self.score(place, level)
        for levels in range(level + 1, len(self.space.thresholds)), range(level - 1, -1, -1):
            for other in levels if best == first > -np.inf else ():
                if (score := self.score(place, other)) < best:
                    break
                best = score
        return best


def search(folds: list[Fold], space: Space, walkers: int | None = None) -> Choice:
    """The first `walkers` folds make the walks, and then all choose among the alphas passed."""
    best, tried = Curve(folds[:walkers], space.first_ridge, space), {space.first_ridge}
    best.walk(0, 0)
    while untried := [ridge for ridge in _next_ridges(best) if ridge not in tried]:
        tried.add(untried[0])
        curve, (place, level) = Curve(folds[:walkers], untried[0], space), best.best
        # The same alpha gives a denser and far costlier graph at a smaller ridge.
        is_costlier = curve.ridge < best.ridge and best.floor.pivots >= FREE_PIVOTS
        curve.walk(max(place - (4 if is_costlier else 1), 0), level)
        best = curve if curve.peak > best.peak else best

    (place, level), passed = best.best, [one for one, _ in best.scores]
    first, last = min(passed, default=0), max(passed, default=-1)
    if len(best.scorers) < len(folds):
        best = Curve(folds, best.ridge, space)
        last = best.climbed(range(first, place + 1), level)
    kept = [one for one in best.solve(range(first, last + 1)) if best.score(one, level) > -np.inf]
    scores = np.array([best.scores[one, level] for one in kept]).reshape(len(kept), len(folds))
    chosen = int(scores.mean(axis=1).argmax()) if kept else 0
    edges, threshold = np.array([best.edges[one, level] for one in kept]), space.thresholds[level]
    return Choice(space.alphas[kept], scores, chosen, best.ridge, threshold, best.floor, edges)


def _next_ridges(best: Curve) -> list[float]:
    ridges, own = best.space.ridges, best.space.ridges.index(best.ridge)
    if best.space.has_given_ridges or not best.scores:
        return ridges[own:]
    if best.refits and not best.space.is_given:
        return [best.best_refit()[1]]
    return ridges[max(own - 1, 0) : own + 2][::-1]
