"""The Gaussian likelihood of held-out rows, on the cells that were observed."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._backends import to_numpy
from ..interruptible import interruptibly
from ..tables.ranks import rank_correlation
from ..tables.table import Table, made_semidefinite
from .covariance import RANKS
from .refit import Refit

#: The entries of the blocks of a precision that are gathered at once, which take 16 MB.
ENTRIES = 1 << 21


class Scatter(NamedTuple):
    """All that a Gaussian likelihood needs to know of the rows that a model is scored on."""

    squares: np.ndarray  # the mean products about the location, with zeros for the blanks
    incomplete: np.ndarray = np.zeros((0, 0))  # the centred rows that have blanks
    shares: np.ndarray = np.zeros(0)  # their shares of all the weight

    @classmethod
    def of(cls, table: Table, kind: str | None, location: np.ndarray, scale: Any) -> "Scatter":
        """Return the scatter of a table about `location`, without the rows that are all blank.

        Rank correlations take the `scale` of the training data.
        """
        if not len((table := table.take(~np.isnan(table.X).all(axis=1))).X):
            raise ValueError("X is all blank in the rows to be scored. Pass rows that have values.")
        if kind not in RANKS:
            centred, shares = table.X - location, table.counts / table.counts.sum()
            Z, rows = np.nan_to_num(centred) * np.sqrt(shares)[:, None], np.isnan(centred).any(1)
            return cls(
                squares=interruptibly(np.matmul, Z.T, Z),
                incomplete=centred[rows],
                shares=shares[rows],
            )
        if len(table.X) < 2:
            raise ValueError(
                f"covariance is {kind!r}, and one held-out sample has no ranks. "
                "Score several at once, with a cv of fewer folds."
            )
        R = rank_correlation(table, kind)
        return cls((made_semidefinite(R) if table.has_blanks else R) * np.outer(scale, scale))

    def for_blanks(self, precision: Any, scale: Any = 1.0) -> float:
        """Return what integrating the blanks out adds to the mean log-likelihood with zeros there.

        The precision is that of the variables divided by `scale`.
        """
        if not len(self.shares):
            return 0.0
        explained, log_determinants = marginal_terms(self.incomplete / scale, precision)
        constants = (np.isnan(self.incomplete) * np.log(2 * np.pi * scale**2)).sum(axis=1)
        return float(self.shares @ (explained - log_determinants + constants)) / 2


def row_likelihoods(centred: np.ndarray, model: Refit) -> np.ndarray:
    """Return the log-likelihood of what each row has, but for a constant that no model changes."""
    filled = np.nan_to_num(centred)
    explained, log_determinants = marginal_terms(centred, model.precision)
    distances = (filled @ model.precision * filled).sum(axis=1) - explained
    return (model.log_determinant - log_determinants - distances) / 2


def marginal_terms(centred: np.ndarray, precision: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the two terms by which each row's blanks M change its likelihood.

    They are u'Ω[M, M]⁻¹u, with u = (Ωz)[M] for the row z with zeros in M, and log det Ω[M, M].
    """
    used = np.flatnonzero(np.isnan(centred).any(axis=0))
    pulls, dense = np.nan_to_num(centred) @ precision[:, used], to_numpy(precision[used][:, used])
    explained, log_determinants = np.zeros((2, len(centred)))
    for rows, blanks in _alike(np.isnan(centred[:, used])):
        blocks, own = dense[blanks[:, :, None], blanks[:, None, :]], pulls[rows[:, None], blanks]
        explained[rows] = (own * np.linalg.solve(blocks, own[:, :, None])[:, :, 0]).sum(axis=1)
        log_determinants[rows] = np.linalg.slogdet(blocks)[1]
    return explained, log_determinants


def _alike(is_blank: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield groups of rows that have the same number of blanks, with the columns of those."""
    counts = is_blank.sum(axis=1)
    for count in np.unique(counts[counts > 0]):
        every = np.flatnonzero(counts == count)
        for rows in np.array_split(every, min(1 + len(every) * count**2 // ENTRIES, len(every))):
            yield rows, is_blank[rows].nonzero()[1].reshape(-1, count)
