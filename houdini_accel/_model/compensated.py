"""Sums and solves that are as accurate as if they had been worked in twice the precision.

Every product here is exact, so a compiler may fuse it with a sum without changing the result.
"""

from typing import Any, NamedTuple

from .._backends import Array


class Doubled(NamedTuple):
    """A vector as the unevaluated sum of two."""

    high: Array
    low: Array


def _halves(values: Array) -> tuple[Array, Array]:
    """Veltkamp's split into two numbers of 26 bits, whose products need no rounding."""
    widened = values * 2.0**27 + values
    high = widened - (widened - values)
    return high, values - high


def _extract(xp: Any, terms: Array) -> tuple[Array, Array]:
    """Rump's extraction: the exact sum of the terms' leading parts, and what is left of each."""
    anchor = 4 * xp.sum(xp.abs(terms), axis=0)
    leading = (anchor + terms) - anchor
    return xp.sum(leading, axis=0), terms - leading


def accurate_sum(xp: Any, weights: Array, lines: Array) -> Array:
    """The sum of weights * lines down each column, to 1e-30 of its terms and then rounded once."""
    (weight_high, weight_low), (high, low) = _halves(weights), _halves(lines)
    first, first_rest = _extract(xp, weight_high * high)
    second, second_rest = _extract(xp, weight_high * low + weight_low * high)
    return (first + second) + xp.sum(first_rest + second_rest + weight_low * low, axis=0)


def accurate_product(xp: Any, weights: Array, lines: Array) -> Array:
    return accurate_sum(xp, weights[:, None], lines)


def doubled_product(xp: Any, weights: Doubled, lines: Array) -> Array:
    return accurate_product(xp, weights.high, lines) + weights.low @ lines


def two_sum(left: Array, right: Array) -> Doubled:
    """Knuth's sum with its exact rounding error."""
    high = left + right
    share = high - left
    return Doubled(high, (left - (high - share)) + (right - share))
