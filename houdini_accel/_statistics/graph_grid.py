"""The values that CLIME's searches go through."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .._applications.precision import symmetric_matrices
from .._model import Status
from .._results.solution import answers_of
from .covariance import Covariance

RIDGES = np.outer(10.0 ** np.arange(-6, 2), [1, 3]).ravel().round(6)  # in the least variance
THRESHOLDS = np.array([0, 1, 1.5, 2, 2.5, 3, 4])  # in standard errors of a partial correlation
DEEPEST = 1e-5  # the share of its first alpha down to which a grid may extend itself


class Space(NamedTuple):
    alphas: np.ndarray  # descending
    is_given: bool  # then every alpha is tried, and otherwise only the start of them
    ridges: list[float]  # ascending
    has_given_ridges: bool  # then every ridge is tried
    first_ridge: float
    thresholds: list[float]  # a selection that cannot choose takes the first

    @classmethod
    def of(
        cls,
        whole: Covariance,
        samples: float,
        alphas: int | np.ndarray,
        ridges: np.ndarray | None,
        threshold: float | None,
    ) -> "Space":
        """`alphas` may be a count, and None leaves the others to be chosen."""
        if is_count := isinstance(alphas, int):
            # The noise in a correlation, which alpha has to exceed, is about sqrt(log p / n).
            noise = np.sqrt(np.log(max(len(whole.S), 2)) / samples)
            top = min(max(whole.first_alpha(), 0.01), 0.9)
            ratio = np.clip(noise / 4 / top, 0.01, 0.25) ** (1 / max(alphas - 1, 1))
            alphas = top * ratio ** np.arange(np.log(DEEPEST) / np.log(ratio))
        values = RIDGES * whole.S.diagonal().min() if ridges is None else ridges
        first = values[np.abs(values - likely_ridge(whole, samples)).argmin() * (ridges is None)]
        errors = THRESHOLDS[samples > THRESHOLDS**2] if whole.recipe.refit else np.zeros(1)
        levels = errors / np.sqrt(samples)
        thresholds = levels.tolist() if threshold is None else [threshold]
        of_ridges = values.tolist(), ridges is not None, float(first)
        return cls(np.asarray(alphas), not is_count, *of_ridges, thresholds)


@dataclass
class Floor:
    """Where the solutions of some sample have ended."""

    status: Status = Status.OPTIMAL
    alpha: float = 0.0
    pivots: float = 0.0  # for each column, in the last solve

    def estimates(self, covariance: Covariance, alphas: np.ndarray) -> list[csr_array]:
        """At the leading alphas that lie above the floor, which may rise."""
        if not len(alphas := alphas[alphas >= self.alpha]):
            return []
        fit = covariance.solve(alphas)
        self.pivots = float(answers_of(fit).pivots.mean())
        if (solved := int(answers_of(fit).is_solved.sum())) < len(alphas):
            _, status, end = answers_of(fit).first_failure
            if status == Status.INFEASIBLE and (relaxed := covariance.relaxed()):
                return symmetric_matrices(fit)[:solved] + self.estimates(relaxed, alphas[solved:])
            self.status, self.alpha = status, end
        return symmetric_matrices(fit)[:solved]


class Choice(NamedTuple):
    """What a search found. The values are those at its ridge and threshold."""

    alphas: np.ndarray
    values: np.ndarray  # (alphas,) or (alphas, folds)
    best: int
    ridge: float
    threshold: float
    floor: Floor
    edges: np.ndarray  # (alphas,) on average


def likely_ridge(covariance: Covariance, samples: float) -> float:
    share = np.clip(len(covariance.S) / (10 * samples), 0.003, 0.3)
    return float(share * covariance.S.diagonal().min())


def pairs(features: int) -> int:
    return max(features * (features - 1) // 2, 1)
