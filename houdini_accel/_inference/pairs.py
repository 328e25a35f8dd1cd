"""The partial correlations of all pairs and their p-values, a block at a time."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse import csr_array

from .._model import tolerances
from .blocks import Lines
from .kurtosis import Kurtosis, shortened

#: The strongest correlation that rounding leaves apart from 1, where Fisher's z is infinite.
STRONGEST = 1 - tolerances.ROUNDOFF


@dataclass(frozen=True)
class Pairs:
    """Liu's partial correlations. Each is the product of two residuals, less its bias.

    The other two tests of an edge have the same form, and other variances.
    """

    residuals: np.ndarray  # (variables, any length)
    bias: csr_array
    freedoms: np.ndarray  # (variables,) a pair's variance is one over the mean of its two
    kurtosis: Kurtosis | None  # which raises the variances, unless the textbook test is wanted

    method = "Liu's test"

    @classmethod
    def without_pairs(cls, size: int) -> "Pairs":
        """Return the test of one variable or none, which finds nothing."""
        return cls(
            residuals=np.ones((size, 1)),
            bias=csr_array((size, size)),
            freedoms=np.ones(size),
            kurtosis=None,
        )

    @property
    def size(self) -> int:
        """The number of variables that are tested."""
        return len(self.residuals)

    @property
    def least_variance(self) -> float:
        """A bound below the variances of all pairs."""
        return (self.kurtosis.least if self.kurtosis else 1.0) / self.freedoms.max(initial=1)

    def statistics(self, rows: Lines, columns: Lines) -> np.ndarray:
        """Return the statistic of each of these pairs, which has the mean 0 if it is no edge."""
        block = self.residuals[rows] @ self.residuals[columns].T
        bias = self.bias[rows][:, columns].tocoo()
        block[bias.row, bias.col] -= bias.data
        return block

    def gaussian_variances(self, rows: Lines, columns: Lines) -> np.ndarray:
        """Return the variance that each of those statistics would have for Gaussian data."""
        return 2 / (self.freedoms[rows, None] + self.freedoms[columns])

    def variances(self, rows: Lines, columns: Lines) -> np.ndarray:
        """Return the variance of each of those statistics."""
        gaussian = self.gaussian_variances(rows, columns)
        return gaussian * self.kurtosis.factors(rows, columns) if self.kurtosis else gaussian

    def estimates(self, rows: Lines, columns: Lines) -> dict[str, np.ndarray]:
        """Return what the table of edges shows of each of these pairs."""
        return {"partial_correlation": self.statistics(rows, columns).clip(-1, 1)}

    def tails(self, statistics: np.ndarray, variances: Any) -> np.ndarray:
        """Return the two-sided p-values of statistics with these variances."""
        from scipy.special import ndtr

        return 2 * ndtr(-np.abs(statistics) / np.sqrt(variances))


@dataclass(frozen=True)
class ClassicalPairs(Pairs):
    """Partial correlations by least squares on all other variables, with Student's t."""

    method = "the classical test"

    def tails(self, statistics: np.ndarray, variances: Any) -> np.ndarray:
        from scipy.special import stdtr

        unexplained = np.maximum(1 - statistics**2, tolerances.ROUNDOFF**2)
        t = np.abs(statistics) / np.sqrt(variances * unexplained)
        return 2 * stdtr(self.freedoms.max(initial=1), -t)


@dataclass(frozen=True)
class DebiasedPairs(Pairs):
    """The entries of H = T + Tᵀ − TRTᵀ, where row j of T is γⱼ / (γⱼ·Rⱼ).

    The statistic is −Hᵢⱼ / √(TᵢᵢTⱼⱼ), whose variance is (1 + Tᵢⱼ² / TᵢᵢTⱼⱼ) / n.
    """

    units: np.ndarray  # (variables,) √(Tⱼⱼ / Hⱼⱼ), which makes partial correlations of them

    method = "debiased regressions"

    def variances(self, rows: Lines, columns: Lines) -> np.ndarray:
        variances, bias = super().variances(rows, columns), self.bias[rows][:, columns].tocoo()
        variances[bias.row, bias.col] *= 1 + (bias.data / 2) ** 2
        return variances

    def estimates(self, rows: Lines, columns: Lines) -> dict[str, np.ndarray]:
        values = self.statistics(rows, columns) * self.units[rows, None] * self.units[columns]
        return {"partial_correlation": values.clip(-1, 1)}


class Differences(NamedTuple):
    """The second group's partial correlations less the first's, with the methods of `Pairs`.

    They are compared as Fisher's z, whose variance at any correlation is about that at zero.
    """

    first: Pairs
    second: Pairs

    @property
    def size(self) -> int:
        """The number of variables that are tested."""
        return self.first.size

    @property
    def least_variance(self) -> float:
        return self.first.least_variance + self.second.least_variance

    def statistics(self, rows: Lines, columns: Lines) -> np.ndarray:
        first, second = (
            np.arctanh(group.statistics(rows, columns).clip(-STRONGEST, STRONGEST))
            for group in self
        )
        return second - first

    def variances(self, rows: Lines, columns: Lines) -> np.ndarray:
        """Return the sum of the groups' variances, each with at least their pooled kurtosis.

        A small group may lack the rare rows that would show it its own.
        """
        gaussian = [group.gaussian_variances(rows, columns) for group in self]
        variances = [group.variances(rows, columns) for group in self]
        factors = np.divide(variances, gaussian)
        pooled = np.average(factors, axis=0, weights=[group.freedoms.mean() for group in self])
        return (np.maximum(factors, pooled) * gaussian).sum(axis=0)

    def estimates(self, rows: Lines, columns: Lines) -> dict[str, np.ndarray]:
        return {
            "partial_correlation_x": self.first.statistics(rows, columns).clip(-1, 1),
            "partial_correlation_y": self.second.statistics(rows, columns).clip(-1, 1),
        }

    def tails(self, statistics: np.ndarray, variances: Any) -> np.ndarray:
        return Pairs.tails(self.first, statistics, variances)


class PlainDifferences(Differences):
    """The differences of the correlations themselves, which results of version 0.4 keep."""

    def statistics(self, rows: Lines, columns: Lines) -> np.ndarray:
        return self.second.statistics(rows, columns) - self.first.statistics(rows, columns)

    def variances(self, rows: Lines, columns: Lines) -> np.ndarray:
        return self.first.variances(rows, columns) + self.second.variances(rows, columns)


def p_values(test: Pairs | Differences, rows: Lines, columns: Lines) -> np.ndarray:
    """Return the p-value of each of these pairs."""
    return test.tails(test.statistics(rows, columns), test.variances(rows, columns))


def by_least_squares(
    Z: np.ndarray, tested: np.ndarray, samples: int, leverages: np.ndarray, robust: bool
) -> ClassicalPairs:
    """Return the classical test. `leverages` are the rows' in what was regressed out of Z."""
    Q, R = np.linalg.qr(Z)
    rows = solve_triangular(R, np.eye(len(R)))[tested]  # a root of the precision
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    kurtosis = Kurtosis.of(rows @ Q.T, leverages + np.square(Q).sum(axis=1)) if robust else None
    freedoms = np.full(len(tested), samples - len(R))
    return ClassicalPairs(rows, csr_array(2 * rows @ rows.T), freedoms, kurtosis)


def by_lius_correction(
    Z: np.ndarray, weights: csr_array, tested: np.ndarray, freedoms: np.ndarray, robust: bool
) -> Pairs:
    """Return Liu's test. Row j of `weights` is the γ of the variable tested[j]."""
    residuals = weights @ Z.T
    sizes = np.linalg.norm(residuals, axis=1)
    half = csr_array(weights[:, tested] * sizes / sizes[:, None])
    kurtosis = Kurtosis.of_regressions(Z, weights, tested) if robust else None
    return Pairs(
        residuals=shortened(residuals / sizes[:, None]),
        bias=csr_array(half + half.T),
        freedoms=freedoms,
        kurtosis=kurtosis,
    )


def by_debiasing(
    Z: np.ndarray, weights: csr_array, tested: np.ndarray, samples: int, robust: bool
) -> DebiasedPairs:
    """Return the test of H, from the same weights as Liu's."""
    residuals = weights @ Z.T
    squares = np.einsum("jn,jn->j", residuals, residuals)
    # It is γⱼ·Rⱼ. Shrinkage puts it above the residual's own variance, which is its least value.
    variances = np.maximum(np.einsum("jn,nj->j", residuals, Z[:, tested]), squares)
    sizes = np.sqrt(variances)
    half = csr_array(weights[:, tested] * sizes / sizes[:, None])
    return DebiasedPairs(
        residuals=shortened(residuals / sizes[:, None]),
        bias=csr_array(half + half.T),
        freedoms=np.full(len(tested), samples),
        kurtosis=Kurtosis.of_regressions(Z, weights, tested) if robust else None,
        units=(2 - squares / variances) ** -0.5,
    )
