"""The ratio test of the array engine, for the primal and the dual update alike.

kernels/harris.hpp states the same rule for one candidate.
"""

import sys
from typing import NamedTuple

from .._backends import Array, Backend


class Candidates(NamedTuple):
    """Constraints that each lose `speed` of their `slack` per unit of step.

    A candidate's code is its place along the last axis. The last never blocks.
    """

    slack: Array  # (batch, codes)
    speed: Array  # (batch, codes)
    tolerance: Array  # (batch, codes) how far a constraint may be overstepped


class Block(NamedTuple):
    """What ends a step. Where nothing does, the last code, with a step of 0 and a speed of 1."""

    code: Array  # (batch, 1)
    step: Array  # (batch, 1)
    speed: Array  # (batch, 1)


def ratio_test(backend: Backend, candidates: Candidates, least_speed: Array, reach: Array) -> Block:
    """Find what blocks first within `reach`, by Harris's two passes.

    A speed at or below `least_speed` is noise, which masks every constraint that the direction
    keeps active. Both are (batch, 1).
    """
    xp, (slack, speed, tolerance) = backend.xp, candidates
    speed = xp.where(speed > least_speed, speed, 0.0)
    # The longest step that oversteps nothing by more than its tolerance.
    room = xp.maximum(slack + tolerance, sys.float_info.min)
    bound = xp.min(room / speed, axis=1, keepdims=True)
    # Of all that block within it, the largest pivot wins, and then the lowest code.
    score = xp.where(slack / speed <= bound, speed, 0.0)
    blocked = bound < reach
    code = xp.where(blocked, xp.argmax(score, axis=1, keepdims=True), slack.shape[1] - 1)

    gap, pivot = backend.gather(slack, code), xp.where(blocked, backend.gather(speed, code), 1.0)
    # A tie makes a step of exactly zero, so that it leaves no breakpoint.
    return Block(
        code=code,
        step=xp.where(gap > backend.gather(tolerance, code), gap / pivot, 0.0),
        speed=pivot,
    )
