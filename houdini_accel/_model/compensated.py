"""Sums and solves that are as accurate as if they had been worked in twice the precision.

Every product here is exact, so a compiler may fuse it with a sum without changing the result.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .._backends import Array

Total = Callable[[Array], Array]


class Doubled(NamedTuple):
    """A vector as the unevaluated sum of two."""

    high: Array
    low: Array

    def kept(self, xp: Any, is_kept: Array) -> "Doubled":
        """Return the vector with zeros for the entries that are not kept."""
        return Doubled(high=xp.where(is_kept, self.high, 0.0), low=xp.where(is_kept, self.low, 0.0))


def _halves(values: Array) -> tuple[Array, Array]:
    """Return Veltkamp's split of each value into two of 26 bits, whose products are exact."""
    widened = values * 2.0**27 + values
    high = widened - (widened - values)
    return high, values - high


def _extract(xp: Any, terms: Array, total: Total, of_each: Total) -> tuple[Array, Array]:
    """Return the exact sum of the terms' leading parts, and each one's rest, by Rump's method."""
    anchor = of_each(4 * total(xp.abs(terms)))
    leading = (anchor + terms) - anchor
    return total(leading), terms - leading


def accurate_sums(xp: Any, weights: Array, lines: Array, total: Total, of_each: Total) -> Array:
    """Return sums of weights * lines, right to 1e-30 of their terms and then rounded once.

    `total` adds up the terms of each sum, and `of_each` gives each term the value of its sum.
    """
    (weight_high, weight_low), (high, low) = _halves(weights), _halves(lines)
    first, first_rest = _extract(xp, weight_high * high, total, of_each)
    second, second_rest = _extract(xp, weight_high * low + weight_low * high, total, of_each)
    return (first + second) + total(first_rest + second_rest + weight_low * low)


def accurate_column_sums(xp: Any, weights: Array, lines: Array) -> Array:
    """Return the accurate sum of weights * lines down each column."""
    return accurate_sums(xp, weights, lines, partial(xp.sum, axis=0), lambda sums: sums)


def accurate_product(xp: Any, weights: Array, lines: Array) -> Array:
    """Return weights @ lines, as if it had been worked in twice the precision."""
    return accurate_column_sums(xp, weights[:, None], lines)


def doubled_product(xp: Any, weights: Doubled, lines: Array) -> Array:
    """Return that accurate product, for weights that have twice the precision themselves."""
    return accurate_product(xp, weights.high, lines) + weights.low @ lines


def two_sum(left: Array, right: Array) -> Doubled:
    """Return the rounded sum and its exact rounding error, by Knuth's method."""
    high = left + right
    share = high - left
    return Doubled(high, (left - (high - share)) + (right - share))


def sparse_product(z: Doubled, lines: csr_array) -> np.ndarray:
    """Return z times sparse lines, as if it had been worked in twice the precision."""
    columns, counts = lines.indices.astype(np.intp), np.diff(lines.indptr)
    total = partial(np.bincount, columns, minlength=lines.shape[1])
    weights = np.repeat(z.high, counts)
    high = accurate_sums(np, weights, lines.data, total, lambda sums: sums[columns])
    return high + total(np.repeat(z.low, counts) * lines.data)
