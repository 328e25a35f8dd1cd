"""The policy on rounding of the fast engines. kernels/rounding.hpp states the same.

Each step adds rounding to x and y, in proportion to delta and to how far x moves. Before that could
show, a problem waits for them to be solved afresh. `fresh_delta` is where they last were.
"""

from .._backends import Array
from .._model import STALE, State, tolerances
from .iterate import Direction, Iterate, Round
from .ratio_test import Block


def needs_solving_afresh(at: Iterate | State) -> Array:
    """Say for each problem whether delta has fallen far, or x has strayed, since it was fresh."""
    return (at.delta < tolerances.FALL * at.fresh_delta) | (at.has_strayed != 0)


def is_passed_over(iterate: Iterate, delta: Array, stop: Array) -> Array:
    """Say whether a block at this delta is only rounding beside the last stop.

    It must be `near` that stop. Rounding also comes out of the blue, after a long fall. A block
    that follows closely on the last pivot is one of a run of true ones, unless it is within noise.
    """
    gap, noise = delta - stop, iterate.near * (tolerances.NOISE / tolerances.MARGIN)
    is_sudden = gap <= tolerances.FALL * (iterate.pivot_delta - stop)
    return (gap <= iterate.near) & (is_sudden | (gap <= noise))


def lower_delta(
    round_: Round, iterate: Iterate, d: Direction, block: Block, stop: Array
) -> tuple[Iterate, Block]:
    """Lower delta to the block or the stop. In two cases, the block returned is then nothing.

    A block that `is_passed_over` ends nothing. And where delta would fall far below
    `fresh_delta`, it pauses short of the block, which is then found again from a fresh x.
    """
    backend, xp, nothing = round_.backend, round_.backend.xp, round_.columns.nothing
    delta = iterate.delta - block.step
    is_near = (iterate.reached == round_.stops.shape[0] - 2) & is_passed_over(iterate, delta, stop)
    arrives = (block.code == nothing) | is_near
    if backend.maybe(unblocked := arrives | (2 * delta < tolerances.FALL * iterate.fresh_delta)):
        delta = xp.where(arrives, stop, xp.where(unblocked, 2 * delta, delta))
        pairs = zip(Block(code=nothing, step=iterate.delta - delta, speed=1.0), block, strict=True)
        block = Block._make(xp.where(unblocked, *pair) for pair in pairs)
    pivots = block.code != nothing
    leaps = pivots & (block.step * d.length > tolerances.LEAP * delta)
    return iterate._replace(
        delta=delta,
        pivot_delta=xp.where(pivots, delta, iterate.pivot_delta),
        has_strayed=xp.where(leaps, 1, iterate.has_strayed),
    ), block


def watch_drift(round_: Round, iterate: Iterate, e: Direction, pivoting: Array) -> Iterate:
    """Mark as STALE each problem whose large refinement of e shows that its inverse has drifted."""
    xp = round_.backend.xp
    drifted = xp.sum(xp.abs(e.correction), axis=1, keepdims=True) > tolerances.DRIFT * e.length
    return iterate._replace(status=xp.where(pivoting & drifted, STALE, iterate.status))
