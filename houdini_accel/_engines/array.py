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
from .afresh import solve_afresh
from .ratio_test import Block, Candidates
from .rounding import lower_delta, needs_solving_afresh, watch_drift
from .ties import break_tie, count_pivot, fastest_for_kind
from .walk import Direction, Lines, PaddedLog, Round, Side, Walk, close_walk, open_round, open_walk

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
    walk = open_walk(round_, terms, state, log_length)
    step, busy = partial(take_step, round_, plan, test), partial(may_step, round_, plan)
    return close_walk(round_, plan, round_.backend.loop(step, walk, plan.steps, busy))


def may_step(round_: Round, plan: Plan, walk: Walk) -> Array:
    """A step needs a free slot besides the last, and room in the log."""
    has_slot = round_.backend.xp.any(walk.rows.sign[:, :-1] == 0, axis=1, keepdims=True)
    has_room = walk.log.filled < walk.log.lines.shape[1] - 1
    may_go = (walk.status == RUNNING) & ~needs_solving_afresh(walk)
    return may_go & has_slot & has_room & (walk.pivots < plan.max_pivots)


def take_step(round_: Round, plan: Plan, test: RatioTest, walk: Walk, alive: Array) -> Walk:
    """A pivot, or the move to a stop or a pause."""
    backend, turned = round_.backend, round_.backend.xp.matrix_transpose

    walk, primal = primal_update(round_, test, walk, alive)
    pivoting = primal.code != round_.columns.nothing
    walk = record(round_, plan, walk, primal, alive)

    walk, freed = free_edge(round_, walk, primal, is_primal=True)
    e = solve(backend, turned(walk.basis), turned(walk.inverse), freed.target, freed.entering)
    walk, dual = dual_update(round_, test, walk, e, freed, pivoting)

    walk, answer = free_edge(round_, walk, dual, is_primal=False)
    if backend.maybe(unbounded := pivoting & (dual.code == round_.rows.nothing)):
        walk, freed, answer = end_infeasible(round_, walk, e, freed, answer, unbounded)
        pivoting = pivoting ^ unbounded
    walk = update_basis(backend, walk, freed, answer, e.vector / dual.speed)
    walk = count_pivot(backend, walk, primal, dual, pivoting)
    return watch_drift(round_, walk, e, pivoting)


def primal_update(round_: Round, test: RatioTest, walk: Walk, alive: Array) -> tuple[Walk, Block]:
    """Lower delta, moving x along d, until a row or an entry of x blocks or a stop is reached."""
    backend, xp, growth = round_.backend, round_.backend.xp, round_.growth
    d = solve(backend, walk.basis, walk.inverse, -backend.lookup(growth, walk.rows.active))
    rate = round_.columns.combine(walk.columns, d.vector)
    speed = xp.concat([growth + rate, growth - rate, -d.vector], axis=1)
    stop = backend.take(round_.stops, walk.reached)
    stop = xp.where(alive & (stop < walk.delta), stop, walk.delta)

    block = _find_block(test, round_.columns, walk.columns, speed, d, walk.delta - stop)
    block = fastest_for_kind(round_.columns, walk, speed, d.length, block)
    walk, block = lower_delta(round_, walk, d, block, stop)
    return walk._replace(columns=_move(backend, walk.columns, speed, block)), block


def dual_update(
    round_: Round, test: RatioTest, walk: Walk, e: Direction, freed: Change, pivoting: Array
) -> tuple[Walk, Block]:
    """Move y along e until a column or an entry of y blocks."""
    backend, rate = round_.backend, round_.rows.combine(walk.rows, e.vector)
    speed = backend.xp.concat([rate, -rate, -e.vector], axis=1)
    block = _find_block(test, round_.rows, walk.rows, speed, e, e.length + np.inf)
    walk, block = break_tie(round_.rows, walk, speed, e.length, freed.entering, block, pivoting)
    return walk._replace(rows=_move(backend, walk.rows, speed, block)), block


def _find_block(
    test: RatioTest, lines: Lines, side: Side, speed: Array, along: Direction, reach: Array
) -> Block:
    candidates = Candidates(side.slack, speed, lines.tolerance)
    return test(lines.backend, candidates, lines.pivot * along.length, reach)


def _move(backend: Backend, side: Side, speed: Array, block: Block) -> Side:
    slack = backend.put(side.slack - block.step * speed, block.code, 0.0)
    return Side(side.active, side.sign, slack, side.panel)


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


def free_edge(round_: Round, walk: Walk, block: Block, is_primal: bool) -> tuple[Walk, Change]:
    """Let a blocking line into a slot, and pose the edge that keeps all else active.

    After a primal block that edge is e, which is the multiplier of the primal update: the link of
    the paper's section 3.3. A dual block mirrors it, with rows and columns exchanged.
    """
    backend, xp, last = round_.backend, round_.backend.xp, walk.basis.shape[1] - 1
    lines, crossing = (round_.rows, round_.columns) if is_primal else (round_.columns, round_.rows)
    limited, moving = (walk.rows, walk.columns) if is_primal else (walk.columns, walk.rows)
    leaving = backend.take(crossing.freed, block.code)
    sign = lines.orientation * backend.take(crossing.bound, block.code)
    target = backend.put(backend.zeros(*limited.sign.shape), leaving, lines.orientation)
    if not backend.maybe(sign):
        return walk, Change(0 * leaving + last, leaving, target)

    entering = xp.where(sign != 0, xp.argmin(xp.abs(limited.sign), axis=1, keepdims=True), last)
    position = backend.take(crossing.position, block.code)
    line = lines.fetch(position, sign)
    entries = backend.gather(line[:, 0, :], moving.active) * moving.sign
    limited = Side(
        backend.put(limited.active, entering, position),
        backend.put(limited.sign, entering, sign),
        limited.slack,
        None if limited.panel is None else backend.put(limited.panel, entering, line),
    )
    change = Change(entering, leaving, target - entries)
    if is_primal:
        basis = backend.put(walk.basis, entering, entries[:, None, :])
        return walk._replace(rows=limited, basis=basis), change
    basis = backend.put(walk.basis, entering, entries[:, :, None], axis=2)
    return walk._replace(columns=limited, basis=basis), change


def update_basis(backend: Backend, walk: Walk, freed: Change, answer: Change, e: Array) -> Walk:
    """Growing, shrinking and both swaps are one rank-one update. `e` comes over the pivot."""
    xp, last = backend.xp, e.shape[1] - 1
    edge = (walk.inverse @ answer.target[:, :, None])[:, :, 0]
    edge = backend.put(edge, answer.entering, xp.astype(answer.entering != last, xp.float64))
    inverse = walk.inverse - edge[:, :, None] * e[:, None, :]
    inverse = backend.put(backend.put(inverse, freed.leaving, 0.0), answer.leaving, 0.0, axis=2)
    rows, columns = _vacate(backend, walk.rows, answer), _vacate(backend, walk.columns, freed)
    return walk._replace(rows=rows, columns=columns, inverse=inverse)


def _vacate(backend: Backend, side: Side, change: Change) -> Side:
    return Side(side.active, backend.put(side.sign, change.leaving, 0.0), side.slack, side.panel)


def end_infeasible(
    round_: Round, walk: Walk, e: Direction, freed: Change, answer: Change, ended: Array
) -> tuple[Walk, Change, Change]:
    """Nothing blocks e, so it proves that no smaller delta is feasible. Undo the primal block."""
    xp, counts = round_.backend.xp, e.vector > round_.rows.pivot * e.length
    ray = xp.where(ended & counts, e.vector * walk.rows.sign, xp.where(ended, 0.0, walk.ray))
    return (
        walk._replace(ray=ray, status=xp.where(ended, int(Status.INFEASIBLE), walk.status)),
        freed._replace(leaving=xp.where(ended, ray.shape[1] - 1, freed.leaving)),
        answer._replace(leaving=xp.where(ended, freed.entering, answer.leaving)),
    )


def record(round_: Round, plan: Plan, walk: Walk, primal: Block, alive: Array) -> Walk:
    """Write the point into the log's next entry, and count it if it is a stop or is traced."""
    backend, xp, log = round_.backend, round_.backend.xp, walk.log
    pivoting = primal.code != round_.columns.nothing
    if backend.maybe(at_stop := (alive ^ pivoting) & ~needs_solving_afresh(walk)):
        reached = walk.reached + xp.astype(at_stop, xp.int64)
        finished = at_stop & (reached == round_.stops.shape[0] - 1)
        status = xp.where(finished, int(Status.OPTIMAL), walk.status)
        walk = walk._replace(reached=reached, status=status)
    has_moved = (primal.step > 0) | (walk.delta == walk.level)  # or has paused
    if not backend.maybe(wanted := at_stop | (pivoting & has_moved & plan.trace)):
        return walk

    rows, columns, delta = walk.rows, walk.columns, backend.to_column(walk.delta)
    numbers = xp.concat([rows.value, columns.value, rows.sign, columns.sign, delta], axis=1)
    lines = xp.concat([rows.active, columns.active], axis=1)
    log = PaddedLog(
        log.filled + xp.astype(wanted, xp.int64),
        backend.put(log.lines, log.filled, lines[:, None, :]),
        backend.put(log.numbers, log.filled, numbers[:, None, :]),
    )
    return walk._replace(log=log)
