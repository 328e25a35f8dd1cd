"""The partial correlations of all pairs and their p-values, a block at a time."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .design import row_blocks

BINS = 1 << 12  # of the size of a partial correlation, in which discoveries are first counted


class Pairs(NamedTuple):
    """A partial correlation is the product of two residuals, less its bias."""

    residuals: np.ndarray  # (variables, any length), of unit length
    bias: csr_array
    samples: int
    freedom: int  # the degrees of the classical test, or 0 for Liu's

    @classmethod
    def of(cls, Z: np.ndarray, B: csr_array, chosen: np.ndarray) -> "Pairs":
        """Row j of B holds the weights of the residual of variable chosen[j]."""
        residuals = B @ Z.T
        sizes = np.linalg.norm(residuals, axis=1)
        half = csr_array(B[:, chosen] * sizes / sizes[:, None])
        return cls(residuals / sizes[:, None], csr_array(half + half.T), len(Z), 0)

    def block(self, rows: slice, first: int = 0) -> np.ndarray:
        """With the variables from `first` on."""
        block = self.residuals[rows] @ self.residuals[first:].T
        bias = self.bias[rows, first:].tocoo()
        block[bias.row, bias.col] -= bias.data
        return block

    def p_values(self, correlations: np.ndarray) -> np.ndarray:
        from scipy.special import ndtr, stdtr

        sizes = np.abs(correlations)
        if not self.freedom:
            return 2 * ndtr(-np.sqrt(self.samples) * sizes)
        t = sizes * np.sqrt(self.freedom / np.maximum(1 - sizes**2, 1e-30))
        return 2 * stdtr(self.freedom, -t)

    def discoveries(self, fdr: float) -> tuple[np.ndarray, ...]:
        """Benjamini and Hochberg's: both variables, the partial correlation, and p and q.

        A first pass counts the pairs by size, which bounds the threshold, so that the second keeps
        little more than the discoveries.
        """
        size, counts = len(self.residuals), np.zeros(BINS + 1, int)
        tests, highest = max(size * (size - 1) // 2, 1), self.p_values(np.arange(BINS + 1) / BINS)
        least = np.append(highest[1:], 0)  # the p-value in each bin

        def above(rows: slice, bins: int) -> tuple[np.ndarray, ...]:
            block = self.block(rows, rows.start)
            first, second = (np.abs(block) >= bins / BINS).nonzero()
            first, second = first[first < second], second[first < second]
            return first + rows.start, second + rows.start, block[first, second]

        for rows in row_blocks(size):
            sizes = np.abs(above(rows, int(np.argmax(least <= fdr)))[2])
            counts += np.bincount(np.minimum(BINS * sizes, BINS).astype(int), minlength=BINS + 1)
        bound = int(np.argmax(least <= fdr * counts[::-1].cumsum()[::-1] / tests))
        parts = [above(rows, bound) for rows in row_blocks(size) or [slice(0, 0)]]
        first, second, correlations = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(-np.abs(correlations), kind="stable")
        q = q_values(p := self.p_values(correlations[order]), tests)
        order = order[: np.count_nonzero(q <= fdr)]
        p, q = p[: len(order)], q[: len(order)]
        return first[order], second[order], correlations[order].clip(-1, 1), p, q


def q_values(p: np.ndarray, tests: int) -> np.ndarray:
    """The least false discovery rate at which each would be one. `p` are the smallest of all."""
    order, q = np.argsort(p, kind="stable"), np.empty(len(p))
    q[order] = np.minimum.accumulate((p[order] * tests / np.arange(1, len(p) + 1))[::-1])[::-1]
    return np.minimum(q, 1)
