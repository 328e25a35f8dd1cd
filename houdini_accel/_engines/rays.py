"""Tells the ray of a matrix that is singular but for rounding from an edge with small pivots."""

from typing import Any

import numpy as np

from .._backends import Array
from .._model import Terms, tolerances
from .._model.compensated import accurate_product


def proves_nothing_blocks(
    xp: Any, ray: Array, lines: Array, terms: Terms, rounding: float
) -> Array:
    """Say whether A'e is near enough to zero for e to be a ray.

    It allows half of what the certificate will, whose own product is rounded.
    """
    product, sizes = accurate_product(xp, ray, lines), xp.abs(ray) @ xp.abs(lines)
    meets_cost = xp.where(product > 0, terms.dual_upper < np.inf, terms.dual_lower > -np.inf)
    residual = xp.max(xp.where(meets_cost & (sizes > 0), xp.abs(product) / sizes, 0.0))
    spare = xp.count_nonzero(sizes) - xp.count_nonzero(ray) + 1
    return (residual <= tolerances.ray_residual(xp, spare, rounding) / 2) & xp.any(ray != 0)


def polished(xp: Any, ray: Array, lines: Array, terms: Terms) -> Array:
    """Return the nearby ray whose A'e is nearest to zero, by least squares.

    An edge of the basis is exact in the active columns, and magnifies their rounding in the rest.
    """
    product, sizes = accurate_product(xp, ray, lines), xp.abs(ray) @ xp.abs(lines)
    is_free = (terms.dual_lower > -np.inf) & (terms.dual_upper < np.inf)
    counts = (sizes > 0) & (is_free | (xp.abs(product) <= tolerances.NEARLY_A_RAY * sizes))
    weights = xp.where(counts, 1 / sizes, 0.0)
    shares = ray[:, None] * lines * weights
    # The largest entry stays, or the answer would be zero.
    moves = xp.arange(len(ray)) != xp.argmax(xp.sum(xp.abs(shares), axis=1))
    shares, residual = (
        xp.nan_to_num(part) for part in (shares * moves[:, None], product * weights)
    )
    change = xp.linalg.lstsq(shares.T, -residual, rcond=None)[0]
    return xp.where(change > -1, ray + ray * change, 0.0)
