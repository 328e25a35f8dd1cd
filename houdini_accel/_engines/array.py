"""The array engine: the paper's Algorithm 1 with the active-set updates of its section 3.

Shapes never depend on the data, and the host never waits. A problem that sits a step out is
blocked by the last slot, which is always free, so its pivot changes nothing.
kernels/homotopy.hpp states the same steps under the same names.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from .._backends import Array, Backend
from .._matrices import Matrix
from .._model import RUNNING, Log, Plan, State, Status, Terms
from .afresh import active_growth, solve_afresh
from .iterate import (
    Direction,
    Iterate,
    Lines,
    PaddedLog,
    Round,
    Side,
    close_iterate,
    open_iterate,
    open_round,
)
from .ratio_test import Block, Candidates
from .rounding import lower_delta, needs_solving_afresh, watch_drift
from .ties import break_tie, count_pivot, fastest_for_kind

RatioTest = Callable[[Backend, Candidates, Array, Array], Block]


class Change(NamedTuple):
    """What a block does to the basis. Either slot is the last where there is no such change."""

    entering: Array  # (batch, 1) the slot that a line of the limited side takes
    leaving: Array  # (batch, 1) the slot that the moving side frees
    target: Array  # (batch, capacity) the right-hand side of the edge that this opens


def advance(
    test: RatioTest, matrix: Matrix, terms: Terms, state: State, plan: Plan, log_length: int
) -> tuple[State, Log]:
    """Take each problem at most `plan.steps` steps further down its path."""
    terms = terms.looked_up(matrix.backend.xp)
    state = solve_afresh(matrix.backend, terms, state)
    round_ = open_round(matrix, terms, state)
    iterate = open_iterate(round_, terms, state, log_length)
    step, busy = partial(take_step, round_, plan, test), partial(may_step, round_, plan)
    return close_iterate(round_, plan, round_.backend.loop(step, iterate, plan.steps, busy))


def may_step(round_: Round, plan: Plan, iterate: Iterate) -> Array:
    """Say for each problem whether it is running, and has a free slot and room in the log."""
    has_slot = round_.backend.xp.any(iterate.rows.sign[:, :-1] == 0, axis=1, keepdims=True)
    has_room = iterate.log.filled < iterate.log.lines.shape[1] - 1
    may_go = (iterate.status == RUNNING) & ~needs_solving_afresh(iterate)
    return may_go & has_slot & has_room & (iterate.pivots <= plan.max_pivots)


def take_step(
    round_: Round, plan: Plan, test: RatioTest, iterate: Iterate, alive: Array
) -> Iterate:
    """Make one pivot for each problem, or move it to a stop, or to where it is solved afresh."""
    backend, turned = round_.backend, round_.backend.xp.matrix_transpose

    iterate, primal = primal_update(round_, test, iterate, alive)
    pivoting = primal.code != round_.columns.nothing
    iterate = record(round_, plan, iterate, primal, alive)

    iterate, freed = free_edge(round_, iterate, primal, is_primal=True)
    e = solve(backend, turned(iterate.basis), turned(iterate.inverse), freed.target, freed.entering)
    iterate, dual = dual_update(round_, test, iterate, e, freed, pivoting)

    iterate, answer = free_edge(round_, iterate, dual, is_primal=False)
    if backend.maybe(unbounded := pivoting & (dual.code == round_.rows.nothing)):
        iterate, freed, answer = end_infeasible(round_, iterate, e, freed, answer, unbounded)
        pivoting = pivoting ^ unbounded
    iterate = update_basis(backend, iterate, freed, answer, e.vector / dual.speed)
    iterate = count_pivot(backend, iterate, primal, dual, pivoting)
    return watch_drift(round_, iterate, e, pivoting)


def primal_update(
    round_: Round, test: RatioTest, iterate: Iterate, alive: Array
) -> tuple[Iterate, Block]:
    """Lower delta, moving x along d, until a row or an entry of x blocks or a stop is reached."""
    backend, xp, rows = round_.backend, round_.backend.xp, iterate.rows
    lower, upper = round_.lower_growth, round_.upper_growth
    d = solve(
        backend,
        iterate.basis,
        iterate.inverse,
        -active_growth(backend, rows.active, rows.sign, lower, upper),
    )
    rate = round_.columns.combine(iterate.columns, d.vector)
    speed = xp.concat([upper + rate, lower - rate, -d.vector], axis=1)
    stop = backend.take(round_.stops, iterate.reached)
    stop = xp.where(alive & (stop < iterate.delta), stop, iterate.delta)

    block = _find_block(test, round_.columns, iterate.columns, speed, d, iterate.delta - stop)
    block = fastest_for_kind(round_.columns, iterate, speed, d.length, block)
    iterate, block = lower_delta(round_, iterate, d, block, stop)
    return iterate._replace(columns=_move(backend, iterate.columns, speed, block)), block


def dual_update(
    round_: Round, test: RatioTest, iterate: Iterate, e: Direction, freed: Change, pivoting: Array
) -> tuple[Iterate, Block]:
    """Move y along e until a column or an entry of y blocks."""
    backend, rate = round_.backend, round_.rows.combine(iterate.rows, e.vector)
    speed = backend.xp.concat([rate, -rate, -e.vector], axis=1)
    block = _find_block(test, round_.rows, iterate.rows, speed, e, e.length + np.inf)
    iterate, block = break_tie(
        round_.rows, iterate, speed, e.length, freed.entering, block, pivoting
    )
    return iterate._replace(rows=_move(backend, iterate.rows, speed, block)), block


def _find_block(
    test: RatioTest, lines: Lines, side: Side, speed: Array, along: Direction, reach: Array
) -> Block:
    """Return the constraint of this side that first blocks a step along the direction."""
    candidates = Candidates(side.slack, speed, lines.tolerance)
    return test(lines.backend, candidates, lines.pivot * along.length, reach)


def _move(backend: Backend, side: Side, speed: Array, block: Block) -> Side:
    """Return the side after the block's step, with the slack of the block exactly zero."""
    return side._replace(slack=backend.put(side.slack - block.step * speed, block.code, 0.0))


def solve(
    backend: Backend, basis: Array, inverse: Array, target: Array, entering: Array | None = None
) -> Direction:
    """Solve basis @ z = target, refined once. A slot that is entering gets the value 1."""
    xp, target = backend.xp, target[:, :, None]
    guess = inverse @ target
    correction = (inverse @ (target - basis @ guess))[:, :, 0]
    z = guess[:, :, 0] + correction
    if entering is not None:
        z = backend.put(z, entering, xp.astype(entering != z.shape[1] - 1, xp.float64))
    length = xp.sum(xp.abs(z), axis=1, keepdims=True)
    return Direction(z, length, correction)


def free_edge(
    round_: Round, iterate: Iterate, block: Block, is_primal: bool
) -> tuple[Iterate, Change]:
    """Let a blocking line into a slot, and pose the edge that keeps all else active.

    After a primal block that edge is e, which is the multiplier of the primal update: the link of
    the paper's section 3.3. A dual block mirrors it, with rows and columns exchanged.
    """
    backend, xp, last = round_.backend, round_.backend.xp, iterate.basis.shape[1] - 1
    lines, crossing = (round_.rows, round_.columns) if is_primal else (round_.columns, round_.rows)
    limited, moving = (
        (iterate.rows, iterate.columns) if is_primal else (iterate.columns, iterate.rows)
    )
    leaving = backend.take(crossing.freed, block.code)
    sign = lines.orientation * backend.take(crossing.bound, block.code)
    target = backend.put(backend.zeros(*limited.sign.shape), leaving, lines.orientation)
    if not backend.maybe(sign):
        return iterate, Change(0 * leaving + last, leaving, target)

    entering = xp.where(sign != 0, xp.argmin(xp.abs(limited.sign), axis=1, keepdims=True), last)
    position = backend.take(crossing.position, block.code)
    line = lines.fetch(position, sign)
    entries = backend.gather(line[:, 0, :], moving.active) * moving.sign
    limited = Side(
        active=backend.put(limited.active, entering, position),
        sign=backend.put(limited.sign, entering, sign),
        slack=limited.slack,
        copies=None if limited.copies is None else backend.put(limited.copies, entering, line),
    )
    change = Change(entering, leaving, target - entries)
    if is_primal:
        basis = backend.put(iterate.basis, entering, entries[:, None, :])
        return iterate._replace(rows=limited, basis=basis), change
    basis = backend.put(iterate.basis, entering, entries[:, :, None], axis=2)
    return iterate._replace(columns=limited, basis=basis), change


def update_basis(
    backend: Backend, iterate: Iterate, freed: Change, answer: Change, e: Array
) -> Iterate:
    """Update the inverse, and free the slots of the lines that leave.

    Growing, shrinking and both swaps are one rank-one update. `e` is already divided by the pivot.
    """
    xp, last = backend.xp, e.shape[1] - 1
    edge = (iterate.inverse @ answer.target[:, :, None])[:, :, 0]
    edge = backend.put(edge, answer.entering, xp.astype(answer.entering != last, xp.float64))
    inverse = iterate.inverse - edge[:, :, None] * e[:, None, :]
    inverse = backend.put(backend.put(inverse, freed.leaving, 0.0), answer.leaving, 0.0, axis=2)
    rows, columns = _vacate(backend, iterate.rows, answer), _vacate(backend, iterate.columns, freed)
    return iterate._replace(rows=rows, columns=columns, inverse=inverse)


def _vacate(backend: Backend, side: Side, change: Change) -> Side:
    """Return the side with the slot free that this change has a line leave."""
    return side._replace(sign=backend.put(side.sign, change.leaving, 0.0))


def end_infeasible(
    round_: Round, iterate: Iterate, e: Direction, freed: Change, answer: Change, ended: Array
) -> tuple[Iterate, Change, Change]:
    """End the problems in which nothing blocks e, and undo their primal block.

    That e is the ray which proves that no smaller delta is feasible.
    """
    xp, counts = round_.backend.xp, e.vector > round_.rows.pivot * e.length
    ray = xp.where(ended & counts, e.vector * iterate.rows.sign, xp.where(ended, 0.0, iterate.ray))
    return (
        iterate._replace(ray=ray, status=xp.where(ended, int(Status.INFEASIBLE), iterate.status)),
        freed._replace(leaving=xp.where(ended, ray.shape[1] - 1, freed.leaving)),
        answer._replace(leaving=xp.where(ended, freed.entering, answer.leaving)),
    )


def record(round_: Round, plan: Plan, iterate: Iterate, primal: Block, alive: Array) -> Iterate:
    """Write the point into the log's next entry, and count it if it is a stop or is traced."""
    backend, xp, log = round_.backend, round_.backend.xp, iterate.log
    pivoting = primal.code != round_.columns.nothing
    if backend.maybe(at_stop := (alive ^ pivoting) & ~needs_solving_afresh(iterate)):
        reached = iterate.reached + xp.astype(at_stop, xp.int64)
        finished = at_stop & (reached == round_.stops.shape[0] - 1)
        status = xp.where(finished, int(Status.OPTIMAL), iterate.status)
        iterate = iterate._replace(reached=reached, status=status)
    has_moved = (primal.step > 0) | (iterate.delta == iterate.fresh_delta)  # or has paused
    if not backend.maybe(wanted := at_stop | (pivoting & has_moved & plan.trace)):
        return iterate

    rows, columns, delta = iterate.rows, iterate.columns, backend.to_column(iterate.delta)
    numbers = xp.concat([rows.value, columns.value, rows.sign, columns.sign, delta], axis=1)
    lines = xp.concat([rows.active, columns.active], axis=1)
    log = PaddedLog(
        filled=log.filled + xp.astype(wanted, xp.int64),
        lines=backend.put(log.lines, log.filled, lines[:, None, :]),
        numbers=backend.put(log.numbers, log.filled, numbers[:, None, :]),
    )
    return iterate._replace(log=log)
