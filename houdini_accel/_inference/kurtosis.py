"""How much more a pair's statistic varies than it would for Gaussian data."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, triu

from .._model import tolerances
from .blocks import BLOCK_ENTRIES, Lines

#: The variables whose pairs give the mean. That is 180,000 pairs, or all that there are.
AVERAGED = 600


class Kurtosis(NamedTuple):
    """For residuals e of unit length, kᵢⱼ = n Σₜ eₜᵢ² eₜⱼ² / (1 + 2 (eᵢ·eⱼ)²).

    That is about 1 for Gaussian data. Heavy tails raise it for all pairs, and rare events for the
    pairs in which they happen to coincide.
    """

    residuals: np.ndarray  # (variables, any length) whose products are eᵢ·eⱼ
    squares: np.ndarray  # (variables, any length) whose products are the numerators
    least: float  # the larger of 1 and the mean of k over all pairs
    of_neighbours: csr_array  # k again for some pairs: see `of_regressions`

    @classmethod
    def of(cls, residuals: np.ndarray, leverages: np.ndarray | None = None) -> "Kurtosis":
        """Take a row of residuals for each variable, and the rows' leverages in least squares.

        Least squares bends towards an extreme row and so hides its residuals, which is undone here.
        """
        residuals = _unit_rows(residuals)
        squares = np.sqrt(residuals.shape[1]) * residuals**2
        if leverages is not None:
            is_free = leverages < 1 - tolerances.EXPLAINED  # other rows are fitted exactly
            squares *= (
                is_free * (1 - leverages[is_free].mean()) / np.where(is_free, 1 - leverages, 1)
            )
        kurtosis = cls(
            shortened(residuals),
            shortened(squares),
            least=0.0,
            of_neighbours=csr_array((len(squares),) * 2),
        )
        sample = np.random.default_rng(0).permutation(len(residuals))[:AVERAGED]
        values = kurtosis.factors(sample, sample)[np.triu_indices(len(sample), 1)]
        return kurtosis._replace(least=max(1.0, values.mean()) if len(values) else 1.0)

    @classmethod
    def of_regressions(cls, Z: np.ndarray, weights: csr_array, tested: np.ndarray) -> "Kurtosis":
        """Take a row γ for each tested variable, whose residual is Zγ.

        Where two variables share a wild row by chance, each becomes the other's neighbour, and that
        hides the row from their residuals. So k is also taken with that neighbour left out.
        """
        residuals, among = weights @ Z.T, csr_array(weights[:, tested])
        first, second = triu(abs(among) + abs(among.T), 1).nonzero()
        values, height = np.zeros(len(first)), max(BLOCK_ENTRIES // len(Z), 1)
        for part in (slice(top, top + height) for top in range(0, len(first), height)):
            ends = first[part], second[part]
            left, right = (
                _unit_rows(residuals[own] - among[own, other][:, None] * Z.T[tested[other]])
                for own, other in (ends, ends[::-1])
            )
            products = left * right
            values[part] = np.square(products).sum(axis=1) / (1 + 2 * products.sum(axis=1) ** 2)
        upper = csr_array((len(Z) * values, (first, second)), among.shape)
        return cls.of(residuals)._replace(of_neighbours=csr_array(upper + upper.T))

    def factors(self, rows: Lines, columns: Lines) -> np.ndarray:
        """Return what the variance of each of these pairs is multiplied by."""
        cosines = self.residuals[rows] @ self.residuals[columns].T
        own = self.squares[rows] @ self.squares[columns].T / (1 + 2 * cosines**2)
        again = self.of_neighbours[rows][:, columns].tocoo()
        own[again.row, again.col] = np.maximum(own[again.row, again.col], again.data)
        return np.maximum(own, self.least)


def _unit_rows(rows: np.ndarray) -> np.ndarray:
    """Return the rows scaled to unit length."""
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def shortened(rows: np.ndarray) -> np.ndarray:
    """Return rows with the same products with each other, which are no longer than their number."""
    return np.transpose(np.linalg.qr(rows.T, "r")) if rows.shape[1] > len(rows) > 0 else rows
