"""Correlations from ranks, which no outlier and no monotone transformation can move far.

Each is turned into the Pearson correlation of the Gaussian variables that would have these ranks.
"""

from functools import partial
from itertools import combinations

import numpy as np

from ..._backends.numpy import narrow_product
from ..interruptible import interruptibly
from .table import Table, cosines, normalised, shrunk_where_seldom_seen

#: From this many samples, sorting each pair of variables is quicker than comparing all pairs of
#: rows.
SORTING_SAMPLES = 5000


def rank_correlation(table: Table, kind: str) -> np.ndarray:
    """Return the correlations that Kendall's or Spearman's ranks imply. They may be indefinite.

    A constant variable is uncorrelated with the others.
    """
    ranks = table._replace(X=interruptibly(partial(_ranks, weights=table.weights), table.X))
    pair_counts = table.pair_counts()
    if kind == "spearman":
        R = 2 * np.sin(np.pi / 6 * cosines(ranks, center=True, pair_counts=pair_counts))
    elif len(table.X) >= SORTING_SAMPLES and table.weights is None:
        R = np.sin(np.pi / 2 * _tau_by_sorting(ranks.X))
    else:
        R = np.sin(np.pi / 2 * _tau(ranks))
    return shrunk_where_seldom_seen(R, pair_counts)


def normal_scores(X: np.ndarray) -> np.ndarray:
    """Return the Gaussian quantile of each value's rank in its column. Ties share their rank."""
    from scipy.special import ndtri

    return ndtri(0.5 + _ranks(X, None) / (np.count_nonzero(~np.isnan(X), axis=0) + 1))


def _ranks(X: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    """Return each value's centred rank among its column's observed values.

    A row takes as many places as its weight.
    """
    from scipy.stats import rankdata  # which is slow to import

    seen = ~np.isnan(X)
    ranked = partial(rankdata, np.where(seen, X, np.inf), axis=0)
    if weights is None:
        return np.where(seen, ranked() - (seen.sum(axis=0) + 1) / 2, np.nan)
    below = np.pad(weights[X.argsort(axis=0)].cumsum(axis=0), [(1, 0), (0, 0)])
    ends = (ranked(method="min").astype(int) - 1, ranked(method="max").astype(int))
    middles = sum(np.take_along_axis(below, end, axis=0) for end in ends) / 2
    middles = np.where(seen, middles - weights @ seen / 2, np.nan)
    return middles * (np.fmax.reduce(X) > np.fmin.reduce(X))


def _tau(table: Table) -> np.ndarray:
    """Return Kendall's tau-b of all pairs, as the cosines between the signs of differences.

    float32 holds each count exactly.
    """
    weights, has_blanks = table.weights, table.has_blanks
    ranks = table.X.astype(np.float32 if weights is None else float)
    products, squares = np.zeros((2, ranks.shape[1], ranks.shape[1]))
    for lag in range(1, len(ranks) // 2 + 1):
        rows = slice(lag if 2 * lag == len(ranks) else None)
        signs = np.sign(ranks - np.roll(ranks, lag, axis=0))[rows]
        if has_blanks:
            seen, signs = (~np.isnan(signs)).astype(signs.dtype), np.nan_to_num(signs)
        if weights is not None:
            signs *= np.sqrt(weights * np.roll(weights, lag))[rows, None]
        products += interruptibly(narrow_product, signs.T, signs)
        if has_blanks:
            squares += interruptibly(np.matmul, (signs**2).T, seen)
    return normalised(products, squares if has_blanks else None)


def _tau_by_sorting(ranks: np.ndarray) -> np.ndarray:
    """Return Kendall's tau-b of all pairs, by sorting each pair of variables."""
    from scipy.stats import kendalltau

    tau, seen = np.zeros((ranks.shape[1],) * 2), ~np.isnan(ranks)
    for i, j in combinations(range(len(tau)), 2):
        if np.count_nonzero(both := seen[:, i] & seen[:, j]) > 1:
            tau[i, j] = tau[j, i] = kendalltau(ranks[both, i], ranks[both, j]).statistic
    return np.nan_to_num(tau)
