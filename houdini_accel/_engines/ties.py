"""The choice among constraints that all block at once. kernels/ties.hpp does the same.

In a stall many constraints on y hold with equality at once, so pivots can go on for ever without
moving it. Imagine each cost raised by its own random multiple of an infinitesimal, and y moved by
that infinitesimal times a `perturbation`. In that problem nothing ties, and each pivot improves the
objective, so no basis comes twice. Its ratio test only chooses among the constraints that tie in
the real one. x and y never change, so there is nothing to take out afterwards.

The perturbation is held in units of the tie's tolerance.
"""

from typing import Any

from .._backends import Array, Backend
from .._model import tolerances
from .iterate import Iterate, Lines
from .ratio_test import Block

#: The largest prime below 2²⁴, so that the square of a remainder is exact on every engine, and a
#: prime multiplier that sends neighbouring codes far apart.
PRIME, MULTIPLIER = 16777213, 9999991


def fastest_for_kind(
    lines: Lines, iterate: Iterate, speed: Array, length: Array, block: Block
) -> Block:
    """Return the fastest for its kind, of the rows and the entries of x that block at once.

    A row's speed is a sum over the basis, so it differs from an entry's by about the length of a
    line of the basis. Allowing for that halves the pivots through a tie. One entry of each line
    gives the length.
    """
    backend, xp, columns = lines.backend, lines.backend.xp, iterate.columns
    if not backend.maybe(is_tie := (block.step == 0) & (block.code != lines.nothing)):
        return block
    batch, capacity = columns.sign.shape
    below_diagonal = xp.reshape(iterate.basis, (batch, -1))[:, capacity :: capacity + 1]
    sample = below_diagonal * iterate.rows.sign[:, 1:] * columns.sign[:, :-1]
    squares = xp.sum(sample**2, axis=1, keepdims=True)
    tied = (columns.slack <= lines.tolerance) & (speed > lines.pivot * length)
    score = xp.where(tied, speed * xp.where(lines.bound == 0, squares**0.5, 1.0), 0.0)
    code = xp.argmax(score, axis=1, keepdims=True)
    applies = is_tie & (squares > 0) & backend.gather(tied, code)
    return _replaced(backend, block, code, speed, applies)


def count_pivot(
    backend: Backend, iterate: Iterate, primal: Block, dual: Block, pivoting: Array
) -> Iterate:
    """Count a pivot for each problem that made one, and a stall if it moved neither x nor y."""
    xp, pivot = backend.xp, backend.xp.astype(pivoting, backend.xp.int64)
    stalls = xp.where(pivoting & (primal.step + dual.step > 0), 0, iterate.stalls + pivot)
    return iterate._replace(pivots=iterate.pivots + pivot, stalls=stalls)


def jitter(xp: Any, code: Array) -> Array:
    """Return a number between 1 and 2 for each code, which looks random and is always the same."""
    mixed = (code % PRIME + 1) * MULTIPLIER % PRIME
    return 1 + xp.astype(mixed * mixed % PRIME, xp.float64) / PRIME


def first_perturbation(xp: Any, rows: Array, size: Array, value_tie: Array) -> Array:
    """Return each y's perturbation at the start of a stall, times its sign and scale.

    It is positive, and too small to reach the perturbation of any cost.
    """
    return value_tie / (4 * (size + 1)) * jitter(xp, rows)


def first_met(
    backend: Backend,
    perturbation: Array,
    product: Array,
    tied: Array,
    speed: Array,
    tolerance: Array,
) -> tuple[Array, Array]:
    """Return the code of the tied constraint that the perturbation meets first, and its new value.

    `product` is its product with the rows. Each constraint may be overstepped a little, which keeps
    a tiny pivot from winning by a slack of zero.
    """
    xp, bounds = backend.xp, 2 * product.shape[1]
    costs = tolerance[:, :bounds] * jitter(xp, backend.arange(bounds))
    slack = xp.concat([costs - xp.concat([product, -product], axis=1), perturbation], axis=1)
    slack = xp.maximum(slack, 0.0)
    score = xp.where(tied, speed / (slack + tolerances.SMALL_PIVOT * tolerance), 0.0)
    code = xp.argmax(score, axis=1, keepdims=True)
    step = backend.gather(slack, code) / backend.gather(speed, code)
    return code, perturbation - step * speed[:, bounds:]


def break_tie(
    lines: Lines,
    iterate: Iterate,
    speed: Array,
    length: Array,
    entering: Array,
    block: Block,
    pivoting: Array,
) -> tuple[Iterate, Block]:
    """Choose by the perturbation among the constraints that block a stalled problem at once.

    The perturbation moves to the one that it meets. `speed` and `length` are those of e, and
    `entering` is the new row's slot.
    """
    backend, xp, rows, tolerance = lines.backend, lines.backend.xp, iterate.rows, lines.tolerance
    if not backend.maybe(stalled := pivoting & (iterate.stalls >= tolerances.PATIENCE)):
        return iterate, block
    is_live = xp.where(backend.arange(rows.sign.shape[1]) != entering, xp.abs(rows.sign), 0.0)
    size, slots = xp.sum(is_live, axis=1, keepdims=True), speed.shape[1] - is_live.shape[1]
    first = first_perturbation(xp, rows.active, size, tolerance[:, slots:])
    perturbation = is_live * xp.where(
        iterate.stalls == tolerances.PATIENCE, first, iterate.perturbation
    )

    tied = (rows.slack <= tolerance) & (speed > lines.pivot * length)
    product = lines.combine(rows, perturbation)
    code, moved = first_met(backend, perturbation, product, tied, speed, tolerance)

    applies = stalled & (block.step == 0) & backend.gather(tied, code)
    iterate = iterate._replace(perturbation=xp.where(applies, moved, iterate.perturbation))
    return iterate, _replaced(backend, block, code, speed, applies)


def _replaced(backend: Backend, block: Block, code: Array, speed: Array, applies: Array) -> Block:
    """Return the block with this code and its speed, for the problems to which that applies."""
    where, pivot = backend.xp.where, backend.gather(speed, code)
    return Block(
        code=where(applies, code, block.code),
        step=block.step,
        speed=where(applies, pivot, block.speed),
    )
