"""Samples as users bring them: with blanks, and with weights."""

from typing import NamedTuple

import numpy as np

from ..._model import tolerances
from ..interruptible import interruptibly


class Table(NamedTuple):
    """A matrix of samples that may have blanks, and a weight for each row."""

    X: np.ndarray  # NaN where it is blank
    weights: np.ndarray | None = None

    def take(self, rows: np.ndarray) -> "Table":
        """Return these rows, without those that have no weight."""
        if self.weights is None:
            return Table(self.X[rows])
        rows = np.arange(len(self.X))[rows]
        rows = rows[self.weights[rows] > 0]
        return Table(self.X[rows], self.weights[rows])

    @property
    def counts(self) -> np.ndarray:
        """The weight of each row, which is 1 if none were given."""
        return np.ones(len(self.X)) if self.weights is None else self.weights

    @property
    def has_blanks(self) -> bool:
        """Whether any value is missing."""
        return bool(np.isnan(self.X).any())

    @property
    def has_whole_weights(self) -> bool:
        """Whether weights were given and are whole numbers, which count as repeated rows."""
        return self.weights is not None and not (self.weights % 1).any()

    @property
    def samples(self) -> float:
        """The number of independent samples that the table is worth for a correlation.

        Whole weights are repeated rows, and others have Kish's effective size. With blanks, it is
        the number for the average pair of variables.
        """
        counts, p = self.counts, self.X.shape[1]
        size = counts.sum() if self.has_whole_weights else counts.sum() ** 2 / (counts @ counts)
        seen = np.count_nonzero(~np.isnan(self.X), axis=1)
        share = counts @ (seen * (seen - 1)) / (p * (p - 1) * counts.sum()) if p > 1 else 1
        return float(max(size * share, 2))

    @property
    def means(self) -> np.ndarray:
        """The weighted mean of each column's observed values."""
        return self._averaged(self.X)

    @property
    def deviations(self) -> np.ndarray:
        """The weighted standard deviation of each column's observed values."""
        return np.sqrt(self._averaged((self.X - self.means) ** 2))

    def _averaged(self, values: np.ndarray) -> np.ndarray:
        """Return each column's weighted mean where it was observed, or 0 if it never was."""
        if not self.has_blanks:
            return np.average(values, axis=0, weights=self.weights)
        totals = self.counts @ ~np.isnan(values)
        return self.counts @ np.nan_to_num(values) / np.where(totals > 0, totals, 1)

    def pair_counts(self) -> np.ndarray | None:
        """Return the weight of the rows that have both of two variables, or None without blanks."""
        if not self.has_blanks:
            return None
        seen = ~np.isnan(self.X) * np.sqrt(self.counts)[:, None]
        return interruptibly(np.matmul, seen.T, seen)


def cosines(table: Table, center: bool, pair_counts: np.ndarray | None) -> np.ndarray:
    """Return the cosine of each pair of columns, on the rows that have both.

    With `center`, it is Pearson's correlation. `pair_counts` are those of the table.
    """
    roots = np.sqrt(table.counts)[:, None]
    Z = np.nan_to_num(table.X - table.means * center) * roots
    products = interruptibly(np.matmul, Z.T, Z)
    if pair_counts is None:
        return normalised(products)
    seen = ~np.isnan(table.X)
    squares = interruptibly(np.matmul, (Z**2).T, seen * 1.0)
    if center:
        sums = interruptibly(np.matmul, Z.T, seen * roots)
        means = sums / np.maximum(pair_counts, np.finfo(float).tiny)
        products -= means * sums.T
        varies = squares * (1 - tolerances.NO_VARIANCE) > means * sums
        squares = np.where(varies, squares - means * sums, 0)
    return normalised((products + products.T) / 2, squares)


def normalised(products: np.ndarray, squares: np.ndarray | None = None) -> np.ndarray:
    """Return the products divided by the lengths of their two variables, or 0 where one is 0.

    With blanks, squares[i, j] is the squared length of variable i on the rows of that pair.
    """
    sizes = np.sqrt(products.diagonal()[:, None] if squares is None else squares)
    sizes = sizes * sizes.T
    return np.divide(products, sizes, out=np.zeros_like(products), where=sizes > 0)


def shrunk_where_seldom_seen(R: np.ndarray, pair_counts: np.ndarray | None) -> np.ndarray:
    """Return the correlations with ones on the diagonal, and those of rare pairs shrunk.

    A pair that was seldom seen is shrunk until its noise is that of half the usual count.
    """
    if pair_counts is not None:
        usual = np.median(pair_counts) or pair_counts.max()
        R = R * np.sqrt(np.minimum(2 * pair_counts / usual, 1))
    np.fill_diagonal(R, 1)
    return R


def made_semidefinite(R: np.ndarray) -> np.ndarray:
    """Return correlations with any negative eigenvalue set to zero, and a diagonal of ones."""
    values, vectors = interruptibly(np.linalg.eigh, R)
    if values[0] >= 0:
        return R
    factor = vectors[:, values > 0] * np.sqrt(values[values > 0])
    return normalised(interruptibly(np.matmul, factor, factor.T))
