"""The decisions of the careful engine's dual ratio test. Each rests on one tolerance.

Unlike the fast engines, it judges every constraint on the terms of its own sum, so that no row or
column is lost beside one in larger units.
"""

from typing import Any, NamedTuple

import numpy as np

from .._backends import Array
from .._model import tolerances


class DualLimits(NamedTuple):
    """The constraints on a step of y: each column's two bounds, and then the sign of each entry."""

    slack: Array  # (codes,)
    speed: Array  # (codes,) the slack that is lost in a step of one
    pivot: Array  # (codes,) the speed relative to the terms that made it
    scaled_speed: Array  # (codes,) the speed relative to the scale of its line of A
    tolerance: Array  # (codes,) a slack this small counts as none
    is_free: Array  # (codes,) whether it is a bound of a column that costs nothing


def approaching(xp: Any, limits: DualLimits, size: Array, rounding: float) -> Array:
    """Say which constraints the step moves towards by more than rounding, on a basis of this size.

    A column that costs nothing is always on its bound, so its own rounding would block every step.
    It is passed over up to a quarter of the residual that the certificate will allow it.
    """
    free_noise = tolerances.free_residual(xp, size, rounding) / 4
    noise = xp.where(limits.is_free, free_noise, tolerances.ROUNDOFF)
    return (limits.pivot > noise) & (limits.slack < np.inf)


def overstep(xp: Any, limits: DualLimits) -> Array:
    """Return how far each constraint may be overstepped. One that costs nothing may not be."""
    return xp.where(limits.is_free, 0.0, limits.tolerance)


def tied_for_first(xp: Any, limits: DualLimits, approaches: Array) -> Array:
    """Say which constraints block within the longest step that oversteps none too far.

    That is the first pass of Harris's rule.
    """
    room = xp.maximum(limits.slack + overstep(xp, limits), 0.0)
    longest = xp.min(xp.where(approaches, room / limits.speed, np.inf))
    return approaches & (limits.slack / limits.speed <= longest)


def without_tiny_pivots(xp: Any, limits: DualLimits, tied: Array) -> Array:
    """Return the tied constraints, less those that are far slower than the fastest of them.

    A column with a single term has a perfect relative pivot, even if that term is only rounding.
    """
    fastest = xp.max(xp.where(tied, limits.scaled_speed, 0.0))
    return tied & (limits.scaled_speed >= tolerances.SMALL_PIVOT * fastest)


def is_stalled(stalls: Array, blocks_at_once: Array) -> Array:
    """Say whether so many steps have moved nothing that the perturbation must choose this one."""
    return (stalls >= tolerances.PATIENCE) & blocks_at_once
