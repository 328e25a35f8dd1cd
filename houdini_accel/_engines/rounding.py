"""The policy on rounding of the fast engines. kernels/rounding.hpp states the same.

Each step adds rounding to x and y, in proportion to delta and to how far x moves. Before that could
show, a problem waits for them to be solved afresh. Its `level` is the delta at which they were.
"""

from .._backends import Array
from .._model import STALE, State, tolerances
from .ratio_test import Block
from .walk import Direction, Round, Walk


def needs_solving_afresh(at: Walk | State) -> Array:
    return (at.delta < tolerances.FALL * at.level) | (at.has_strayed != 0)


def lower_delta(
    round_: Round, walk: Walk, d: Direction, block: Block, stop: Array
) -> tuple[Walk, Block]:
    """To the block or the stop, with two exceptions, after which nothing blocks the step.

    A block that is `near` the last stop is passed over. And where delta would fall far below its
    level, it pauses short of the block, which is then found again from a fresh x.
    """
    backend, xp, nothing = round_.backend, round_.backend.xp, round_.columns.nothing
    delta = walk.delta - block.step
    is_near = (walk.reached == round_.stops.shape[0] - 2) & (delta - stop <= walk.near)
    arrives = (block.code == nothing) | is_near
    if backend.maybe(unblocked := arrives | (2 * delta < tolerances.FALL * walk.level)):
        delta = xp.where(arrives, stop, xp.where(unblocked, 2 * delta, delta))
        pairs = zip(Block(nothing, walk.delta - delta, 1.0), block, strict=True)
        block = Block(*(xp.where(unblocked, *pair) for pair in pairs))
    leaps = (block.code != nothing) & (block.step * d.length > tolerances.LEAP * delta)
    return walk._replace(delta=delta, has_strayed=xp.where(leaps, 1, walk.has_strayed)), block


def watch_drift(round_: Round, walk: Walk, e: Direction, pivoting: Array) -> Walk:
    """A large refinement shows that the inverse has drifted. The driver then recomputes it."""
    xp = round_.backend.xp
    drifted = xp.sum(xp.abs(e.correction), axis=1, keepdims=True) > tolerances.DRIFT * e.length
    return walk._replace(status=xp.where(pivoting & drifted, STALE, walk.status))
