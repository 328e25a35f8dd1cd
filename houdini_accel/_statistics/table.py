"""Samples as users bring them: with blanks, and with weights."""

from typing import NamedTuple

import numpy as np

from .._model import tolerances
from .interruptible import interruptibly


class Table(NamedTuple):
    X: np.ndarray  # NaN where it is blank
    weights: np.ndarray | None = None

    def take(self, rows: np.ndarray) -> "Table":
        """Without those that have no weight."""
        if self.weights is None:
            return Table(self.X[rows])
        rows = np.arange(len(self.X))[rows]
        rows = rows[self.weights[rows] > 0]
        return Table(self.X[rows], self.weights[rows])

    @property
    def counts(self) -> np.ndarray:
        return np.ones(len(self.X)) if self.weights is None else self.weights

    @property
    def has_blanks(self) -> bool:
        return bool(np.isnan(self.X).any())

    @property
    def has_whole_weights(self) -> bool:
        return self.weights is not None and not (self.weights % 1).any()

    @property
    def samples(self) -> float:
        """Whole weights are repeated rows, and others have Kish's effective size.

        With blanks, it is that of the average pair of variables.
        """
        counts, p = self.counts, self.X.shape[1]
        size = counts.sum() if self.has_whole_weights else counts.sum() ** 2 / (counts @ counts)
        seen = np.count_nonzero(~np.isnan(self.X), axis=1)
        share = counts @ (seen * (seen - 1)) / (p * (p - 1) * counts.sum()) if p > 1 else 1
        return float(max(size * share, 2))

    @property
    def means(self) -> np.ndarray:
        return self._averaged(self.X)

    @property
    def deviations(self) -> np.ndarray:
        return np.sqrt(self._averaged((self.X - self.means) ** 2))

    def _averaged(self, values: np.ndarray) -> np.ndarray:
        """Over what was observed, and 0 for a column that never was."""
        if not self.has_blanks:
            return np.average(values, axis=0, weights=self.weights)
        totals = self.counts @ ~np.isnan(values)
        return self.counts @ np.nan_to_num(values) / np.where(totals > 0, totals, 1)

    def pair_counts(self) -> np.ndarray:
        """The weight of the rows in which both variables were observed."""
        seen = ~np.isnan(self.X) * np.sqrt(self.counts)[:, None]
        return interruptibly(np.matmul, seen.T, seen)


def cosines(table: Table, center: bool) -> np.ndarray:
    """Of each pair of columns, on the rows that have both. With `center`, Pearson's correlation."""
    roots = np.sqrt(table.counts)[:, None]
    Z = np.nan_to_num(table.X - table.means * center) * roots
    products = interruptibly(np.matmul, Z.T, Z)
    if not table.has_blanks:
        return normalised(products)
    seen = ~np.isnan(table.X)
    squares = interruptibly(np.matmul, (Z**2).T, seen * 1.0)
    if center:
        sums = interruptibly(np.matmul, Z.T, seen * roots)
        means = sums / np.maximum(table.pair_counts(), np.finfo(float).tiny)
        products -= means * sums.T
        varies = squares * (1 - tolerances.NO_VARIANCE) > means * sums
        squares = np.where(varies, squares - means * sums, 0)
    return normalised((products + products.T) / 2, squares)


def normalised(products: np.ndarray, squares: np.ndarray | None = None) -> np.ndarray:
    """squares[i, j] is that of variable i, on the rows of that pair. Where it is 0, so is this."""
    sizes = np.sqrt(products.diagonal()[:, None] if squares is None else squares)
    sizes = sizes * sizes.T
    return np.divide(products, sizes, out=np.zeros_like(products), where=sizes > 0)


def tempered(R: np.ndarray, table: Table) -> np.ndarray:
    """A pair that was seldom seen is shrunk, until its noise is that of half the usual count."""
    if table.has_blanks:
        counts = table.pair_counts()
        R = R * np.sqrt(np.minimum(2 * counts / (np.median(counts) or counts.max()), 1))
    np.fill_diagonal(R, 1)
    return R


def made_semidefinite(R: np.ndarray) -> np.ndarray:
    """Its negative eigenvalues become zero, and its diagonal becomes one again."""
    values, vectors = interruptibly(np.linalg.eigh, R)
    if values[0] >= 0:
        return R
    factor = vectors[:, values > 0] * np.sqrt(values[values > 0])
    return normalised(interruptibly(np.matmul, factor, factor.T))
