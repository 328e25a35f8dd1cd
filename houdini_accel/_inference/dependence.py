"""Finds the variables that repeat others, or are combinations of them."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from .._backends.numpy import narrow_product
from .blocks import row_blocks

#: The correlation from which a sparse fit cannot tell two variables apart.
REPEATED = 0.9995
#: What is left of a variable at that correlation. Only a smaller rest can be put down to rounding.
NEARLY_NOTHING = (1 - REPEATED**2) ** 0.5
#: A rest of up to this many times the expected rounding is rounding. Chance adds less than that.
ROUNDING_ROOM = 1.5
#: The most decimals that a value is taken to have been rounded to. A float32 holds about as many.
MOST_DECIMALS = 6


class Dependence(NamedTuple):
    """Two masks of the variables."""

    is_spare: np.ndarray  # it adds nothing to the others, and is left out of the model
    is_involved: np.ndarray  # it takes part in a dependence, so its own effect is unknown

    @classmethod
    def none_among(cls, count: int) -> "Dependence":
        """Return the masks for so many variables, of which none is known to depend on others."""
        return cls(is_spare=np.zeros(count, bool), is_involved=np.zeros(count, bool))


def repeats(Z: np.ndarray) -> Dependence:
    """Return the pairs of columns, of unit length, that are nearly the same but for their sign."""
    found, rough = Dependence.none_among(Z.shape[1]), Z.astype(np.float32)
    for rows in row_blocks(Z.shape[1]):
        cosines = narrow_product(rough[:, rows].T, rough[:, rows.start :])
        first, second = (np.abs(cosines) >= REPEATED).nonzero()
        pairs = np.array([first, second])[:, first < second] + rows.start
        found.is_involved[pairs], found.is_spare[pairs[1]] = True, True
    return found


def combinations(Z: np.ndarray, tolerance: float, roundings: np.ndarray) -> Dependence:
    """Return the columns that others explain, exactly or but for the `roundings` of them all.

    The columns have unit length, and are fewer than the rows' degrees of freedom.
    """
    found = Dependence.none_among(Z.shape[1])
    triangle, order = qr(Z, mode="r", pivoting=True)
    triangle, rests = triangle[: len(order)], np.abs(triangle.diagonal())
    is_kept = rests > max(NEARLY_NOTHING, tolerance)
    for place in np.flatnonzero(~is_kept):
        kept, column = order[is_kept], triangle[:, place]
        mix = np.linalg.lstsq(triangle[:, is_kept], column)[0]
        rest = np.linalg.norm(column - triangle[:, is_kept] @ mix)
        rounding = np.linalg.norm(np.append(mix * roundings[kept], roundings[order[place]]))
        if rest > max(tolerance, ROUNDING_ROOM * rounding):
            is_kept[place] = True
            continue
        found.is_spare[order[place]] = found.is_involved[order[place]] = True
        # A column with no part in it still gets a coefficient, of less than the rest's own size.
        found.is_involved[kept] |= np.abs(mix) > max(100 * tolerance, 3 * rest)
    return found


def decimal_roundings(X: np.ndarray) -> np.ndarray:
    """Return the standard deviation of each column's error, if it was rounded to some decimals."""
    steps = np.zeros(X.shape[1])
    for step in 10.0 ** np.arange(-MOST_DECIMALS, 1):
        units = X / step
        # A thousandth of a step is more than the type's rounding, and no continuous column fits it.
        steps[(np.abs(units - units.round()) < 1e-3).all(axis=0)] = step
    return steps / 12**0.5  # that of a uniform error
