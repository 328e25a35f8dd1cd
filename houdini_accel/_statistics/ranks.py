"""Correlations from ranks, which no outlier and no monotone transformation can move far.

Each is turned into the Pearson correlation of the Gaussian variables that would have these ranks.
"""

from functools import partial
from itertools import combinations

import numpy as np
from scipy.stats import kendalltau, rankdata

from .interruptible import interruptibly

SORTING_SAMPLES = 5000  # from this many, sorting each pair of variables is quicker than a product


def rank_correlation(X: np.ndarray, kind: str) -> np.ndarray:
    """It may be indefinite. A constant variable is uncorrelated with the others."""
    ranks = interruptibly(partial(rankdata, axis=0), X) - (len(X) + 1) / 2
    if kind == "spearman":
        R = 2 * np.sin(np.pi / 6 * _normalised(interruptibly(np.matmul, ranks.T, ranks)))
    else:
        R = np.sin(np.pi / 2 * (_tau_by_sorting if len(X) >= SORTING_SAMPLES else _tau)(ranks))
    np.fill_diagonal(R, 1)
    return R


def made_semidefinite(R: np.ndarray) -> np.ndarray:
    """Its negative eigenvalues become zero, and its diagonal becomes one again."""
    values, vectors = interruptibly(np.linalg.eigh, R)
    if values[0] >= 0:
        return R
    factor = vectors[:, values > 0] * np.sqrt(values[values > 0])
    return _normalised(interruptibly(np.matmul, factor, factor.T))


def _normalised(products: np.ndarray) -> np.ndarray:
    sizes = np.sqrt(np.where(products.diagonal() > 0, products.diagonal(), 1))
    return products / np.outer(sizes, sizes)


def _tau(ranks: np.ndarray) -> np.ndarray:
    """Kendall's tau-b is the cosine between the signs of differences. float32 holds each sum."""
    ranks, products = ranks.astype(np.float32), np.zeros((ranks.shape[1],) * 2)
    for lag in range(1, len(ranks) // 2 + 1):
        signs = np.sign(ranks - np.roll(ranks, lag, axis=0))
        signs = signs[:lag] if 2 * lag == len(ranks) else signs
        products += interruptibly(np.matmul, signs.T, signs)
    return _normalised(products)


def _tau_by_sorting(ranks: np.ndarray) -> np.ndarray:
    tau = np.zeros((ranks.shape[1],) * 2)
    for i, j in combinations(np.flatnonzero(ranks.any(axis=0)), 2):
        tau[i, j] = tau[j, i] = kendalltau(ranks[:, i], ranks[:, j]).statistic
    return tau
