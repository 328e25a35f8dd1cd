"""The values that CLIME's searches go through."""

from typing import NamedTuple

import numpy as np

from ..walk import PathEnd
from .covariance import Covariance

#: The ridges, as shares of the least variance. The score changes little within a factor of three.
RIDGES = np.outer(10.0 ** np.arange(-6, 2), [1, 3]).ravel().round(6)
#: The thresholds, in standard errors of a partial correlation. Hardly any noise is beyond four.
THRESHOLDS = np.array([0, 1, 1.5, 2, 2.5, 3, 4])
#: A walk on folds scores each graph whole, and without the edges under this many standard errors.
WALKED_THRESHOLD = 2
#: A grid goes on down to this share of its first alpha. By then every graph is complete.
DEEPEST = 1e-5
#: The first alpha lies in this range, since at 1 the estimate is zero, and near 0 there is no grid.
FIRST_ALPHAS = 0.01, 0.9
#: The given number of alphas reaches a quarter of the noise in a correlation, √(log p / n), since
#: few searches choose less. They span a factor between these two in any case.
NOISE_SHARE, SPANS = 0.25, (0.01, 0.25)
#: The first ridge is p / n times this, within the range. Searches most often ended there.
RIDGE_RATE, LIKELY_RIDGES = 0.1, (0.003, 0.3)


class Space(NamedTuple):
    """The alphas, ridges and thresholds among which one search chooses."""

    alphas: np.ndarray  # descending
    is_given: bool  # then every alpha is tried, and otherwise only the start of them
    ridges: list[float]  # ascending
    has_given_ridges: bool  # then every ridge is tried
    first_ridge: float
    thresholds: list[float]  # ascending. A selection that cannot choose takes the first
    walked_thresholds: list[float]

    @classmethod
    def of(
        cls,
        whole: Covariance,
        samples: float,
        alphas: int | np.ndarray,
        ridges: np.ndarray | None,
        threshold: float | None,
    ) -> "Space":
        """Return the alphas, ridges and thresholds that a search of this sample may choose from.

        `alphas` may be a count. Where `ridges` or `threshold` is None, the usual ones are offered.
        """
        values = RIDGES * whole.S.diagonal().min() if ridges is None else ridges
        nearest = np.abs(values - likely_ridge(whole, samples)).argmin() if ridges is None else 0
        errors = THRESHOLDS[samples > THRESHOLDS**2] if whole.settings.refit else np.zeros(1)
        walked = errors[np.isin(errors, (0, WALKED_THRESHOLD))]
        thresholds, walked_thresholds = (
            (own / np.sqrt(samples)).tolist() if threshold is None else [threshold]
            for own in (errors, walked)
        )
        return cls(
            alphas=_grid(whole, samples, alphas) if isinstance(alphas, int) else alphas,
            is_given=not isinstance(alphas, int),
            ridges=values.tolist(),
            has_given_ridges=ridges is not None,
            first_ridge=float(values[nearest]),
            thresholds=thresholds,
            walked_thresholds=walked_thresholds,
        )


def _grid(whole: Covariance, samples: float, count: int) -> np.ndarray:
    """Return alphas in a constant ratio, from that of the first edge."""
    noise = np.sqrt(np.log(max(len(whole.S), 2)) / samples)
    top = np.clip(whole.first_alpha(), *FIRST_ALPHAS)
    ratio = np.clip(NOISE_SHARE * noise / top, *SPANS) ** (1 / max(count - 1, 1))
    return top * ratio ** np.arange(np.log(DEEPEST) / np.log(ratio))


class Choice(NamedTuple):
    """What a search found. The values are those at its ridge and threshold."""

    alphas: np.ndarray
    values: np.ndarray  # (alphas,) or (alphas, folds)
    best: int
    ridge: float
    threshold: float
    end: PathEnd
    edges: np.ndarray  # (alphas,) on average


def likely_ridge(covariance: Covariance, samples: float) -> float:
    """Return the ridge that a search starts from, and that one without folds keeps."""
    share = np.clip(RIDGE_RATE * len(covariance.S) / samples, *LIKELY_RIDGES)
    return float(share * covariance.S.diagonal().min())


def pairs(features: int) -> int:
    """Return the number of possible edges among so many variables, and at least 1."""
    return max(features * (features - 1) // 2, 1)
