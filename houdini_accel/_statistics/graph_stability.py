"""Chooses CLIME's alpha by its graphs alone: their stability, or their number of edges."""

from collections.abc import Callable
from functools import reduce
from operator import add

import numpy as np
from scipy.sparse import csr_array

from .covariance import Covariance
from .graph_grid import Choice, Floor, Space, pairs
from .graph_model import final_graph
from .refit import entry_rows
from .table import Table

PILOT_SUBSAMPLES = 3  # that find where the instability reaches its limit, before all are solved
ZOOM = 24  # values between two of the grid, in each closer look for a density


def subsample_rows(table: Table, generator: np.random.RandomState) -> np.ndarray:
    """Whole weights are repeated rows, so with them a row may come more than once."""
    counts = table.counts if table.has_whole_weights else table.counts > 0
    samples = int(counts.sum())
    size = max(2, int(10 * np.sqrt(samples) if samples > 144 else 0.8 * samples))
    places = generator.choice(samples, size, replace=samples > 10**7)  # which would be shuffled
    return np.searchsorted(counts.cumsum(), places, "right")


def by_stability(
    subsample: Callable[[int], Covariance],
    count: int,
    features: int,
    space: Space,
    limit: float,
) -> tuple[Choice, list[csr_array]]:
    """StARS: the last alpha before the mean of 4θ(1 − θ) reaches the limit.

    θ is an edge's share of the subsamples. Those at each alpha are returned too.
    """
    floor, ridge, threshold = Floor(), space.first_ridge, space.thresholds[0]

    def graphs(number: int, alphas: np.ndarray) -> list[csr_array]:
        covariance = subsample(number).with_ridge(ridge)
        own, estimates = covariance.variables, floor.estimates(covariance, alphas)
        found = (final_graph(covariance, one, threshold) for one in estimates)
        return [
            csr_array((one.data, (own[entry_rows(one)], own[one.indices])), (features, features))
            for one in found
        ]

    def descend(count: int, first: int, step: int, limit: float) -> list[csr_array]:
        """The shares at the `first` alphas, and then at `step` more until one is unstable."""
        shares: list[csr_array] = []
        while len(alphas := space.alphas[len(shares) :][: step if shares else first]):
            rows = [graphs(number, alphas) for number in range(count)]
            shares += (new := [reduce(add, each) / count for each in zip(*rows, strict=False)])
            has_ended = len(new) < len(alphas) or new[-1].sum() >= 2 * pairs(features)
            if has_ended or _before_noise(new, limit) < len(new):
                break
        return shares

    depth = len(space.alphas)
    if not space.is_given:
        pilots = min(count, PILOT_SUBSAMPLES)
        # Fewer subsamples disagree less, by this factor in expectation.
        pilot_limit = limit * (1 - 1 / pilots) / max(1 - 1 / count, 0.5)
        depth = _before_noise(descend(pilots, 2, 2, pilot_limit), pilot_limit) + 1
    shares = descend(count, depth, 1, limit)
    values = np.array([*map(_instability, shares)])
    best = int(np.flatnonzero(values[: _before_noise(shares, limit)] < limit).max(initial=0))
    edges = np.array([one.sum() / 2 for one in shares])
    return Choice(space.alphas[: len(values)], values, best, ridge, threshold, floor, edges), shares


def _instability(shares: csr_array) -> float:
    return 2 * shares.data @ (1 - shares.data) / pairs(shares.shape[0])


def _before_noise(shares: list[csr_array], limit: float) -> int:
    """How many come before the first that reaches the limit, with enough edges to link all.

    Among few variables, the true edges can reach it as they enter, and then settle.
    """
    ends = [_instability(one) >= limit and one.sum() >= 2 * (one.shape[0] - 1) for one in shares]
    return [*ends, True].index(True)


def by_density(whole: Covariance, space: Space, wanted: float) -> Choice:
    """Its values are shares of all possible edges, closely spaced around the wanted one."""
    ridge, threshold = space.first_ridge, space.thresholds[0]
    covariance, possible, floor = whole.with_ridge(ridge), pairs(len(whole.S)), Floor()

    def measured(alphas: np.ndarray) -> list[float]:
        estimates = floor.estimates(covariance, alphas)
        return [final_graph(covariance, one, threshold).nnz / 2 / possible for one in estimates]

    found: list[float] = []
    while len(found) < len(space.alphas) and max(found, default=-1) < wanted and not floor.status:
        found += measured(space.alphas[len(found) :][: None if space.is_given else 2])
    alphas, shares = space.alphas[: len(found)], np.array(found)
    for _ in range(0 if space.is_given or not found else 2):
        crossing = int(np.argmax(shares >= wanted))
        if not crossing or np.abs(shares - wanted).min() * possible < 0.5:
            break
        closer = np.linspace(alphas[crossing - 1], alphas[crossing], ZOOM + 2)[1:-1]
        alphas = np.insert(alphas, crossing, closer)
        shares = np.insert(shares, crossing, measured(closer))
    best = int(np.abs(shares - wanted).argmin()) if found else 0
    return Choice(alphas, shares, best, ridge, threshold, floor, shares * possible)
