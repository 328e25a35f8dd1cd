"""A rough x and y for a whole batch, by restarted Halpern PDHG. It is all products with A.

Each iteration is a proximal step in x and then in y, reflected and drawn towards an anchor.
A restart moves the anchor, and weighs the two steps anew. The host waits only there.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._backends import Array
from .._model import Limits, Problem
from .equilibrated import Equilibrated

#: The product of the two step sizes is the square of this, just below the one that is stable.
STEP = 0.99
#: A restart comes after so many iterations, or after this share of all so far if that is more.
LEAST_RUN, RUN_SHARE = 20, 0.2
#: No guess gets more iterations.
MOST_ITERATIONS = 1500
#: A guess may be ready at the first error if the sizes of its supports agree, else at the second.
NEAR_ENOUGH, FINE_ENOUGH = 3e-3, 2e-4
#: They agree if they differ by this share, which a start mends in few pivots.
AGREEMENT = 0.04
#: If y has so many times the nonzeros of x, the answer is taken to be an exact recovery.
RECOVERY = 1.5
#: A guess is hopeless if its error times its iterations is above this, once it has made so many.
HOPELESS, FAIR_TRIAL = 2.0, 80


#: From the size of a basis, to the iterations that cost as much as mending one of its signs.
Worth = Callable[[np.ndarray], np.ndarray]


class Guess(NamedTuple):
    """A rough answer for each member, on the host and in the caller's units."""

    x: np.ndarray  # (batch, n)
    y: np.ndarray  # (batch, m)
    is_promising: np.ndarray  # (batch,)


class Scaled(NamedTuple):
    """The batch on the equilibrated A. Its bounds and its costs each have a length of one."""

    lower: Array  # (batch, m)
    upper: Array
    dual_lower: Array  # (batch, n)
    dual_upper: Array


class Run(NamedTuple):
    """Where the iterations between two restarts have led."""

    x: Array
    y: Array
    #: (batch, 7) how far x and y have moved, how far in the last step, their nonzeros, and how many
    #: signs have changed.
    facts: Array


def guess(
    problem: Problem, matrix: Equilibrated, delta: float, limits: Limits, worth: Worth
) -> Guess:
    """Iterate until each member is ready or hopeless.

    The signs that still change become fewer in proportion to the iterations. So the whole is
    cheapest if these go on until they have cost as much as a start would need to mend those signs.
    """
    backend, (m, n), batch = matrix.matrix.backend, problem.setup.shape, problem.batch
    scaled, bound_unit, cost_unit = _scaled(problem, matrix, delta)
    x, y = matrix.placed(np.zeros((batch, n))), matrix.placed(np.zeros((batch, m)))
    found = Guess(np.zeros((batch, n)), np.zeros((batch, m)), np.zeros(batch, bool))
    members, balance, done = np.arange(batch), np.ones(batch), 0
    while len(members) and limits.seconds_left > 0:
        count = max(LEAST_RUN, int(RUN_SHARE * done))
        x, y, facts = _iterated(matrix, scaled, x, y, matrix.placed(balance[:, None]), count)
        table = backend.to_host(facts).T.astype(float)
        moved_x, moved_y, step_x, step_y, columns, rows, changes = table
        done += count
        # The last steps are the amounts by which the costs and the bounds are violated.
        error = np.maximum(step_x * balance, step_y / balance)
        agree = np.abs(rows - columns) <= AGREEMENT * columns
        is_ready = error <= np.where(agree, NEAR_ENOUGH, FINE_ENOUGH)
        is_ready &= has_no_basis(rows, columns) | (done >= changes * worth(columns))
        is_hopeless = ~(error * done <= HOPELESS) & (done >= FAIR_TRIAL)
        ends = is_ready | is_hopeless | (done >= MOST_ITERATIONS)
        has_moved = (moved_x > 0) & (moved_y > 0)
        balance = np.where(has_moved, np.sqrt(balance * moved_y / moved_x), balance)
        if ends.any():
            ended, staying = (backend.from_host(np.flatnonzero(one)) for one in (ends, ~ends))
            found.x[members[ends]] = backend.to_host(backend.xp.take(x, ended, axis=0))
            found.y[members[ends]] = backend.to_host(backend.xp.take(y, ended, axis=0))
            found.is_promising[members[ends]] = (error <= NEAR_ENOUGH)[ends]
            x, y, *rest = (backend.xp.take(one, staying, axis=0) for one in (x, y, *scaled))
            scaled, members, balance = Scaled(*rest), members[~ends], balance[~ends]
    x, y = found.x * bound_unit * matrix.column_factors, found.y * cost_unit * matrix.row_factors
    return found._replace(x=x, y=y)


def has_no_basis(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Say whether a y and an x with so many nonzeros are far from making a square basis."""
    return rows > RECOVERY * columns


def _iterated(
    matrix: Equilibrated, scaled: Scaled, x: Array, y: Array, balance: Array, count: int
) -> Run:
    """Make so many iterations from the anchor x, y."""
    xp, anchor_x, anchor_y = matrix.matrix.backend.xp, x, y
    tau, sigma = STEP / balance, STEP * balance
    least_x, most_x = -tau * scaled.dual_upper, -tau * scaled.dual_lower
    least_y, most_y = sigma * scaled.lower, sigma * scaled.upper
    for number in range(1, count + 1):
        new_x = _beyond(xp, x - tau * matrix.adjoint(y), least_x, most_x)
        step_x = new_x - x
        reflected_x = new_x + step_x
        new_y = _beyond(xp, y + sigma * matrix.forward(reflected_x), least_y, most_y)
        step_y = new_y - y
        x = anchor_x + number / (number + 1) * (reflected_x - anchor_x)
        y = anchor_y + number / (number + 1) * (new_y + step_y - anchor_y)
    moves = new_x - anchor_x, new_y - anchor_y, step_x, step_y
    facts = [xp.sqrt(xp.sum(move * move, axis=1)) for move in moves]
    facts += [xp.sum(xp.abs(xp.sign(one)), axis=1) for one in (new_x, new_y)]
    pairs = (new_x, anchor_x), (new_y, anchor_y)
    facts.append(sum(xp.sum(xp.abs(xp.sign(new) - xp.sign(old)), axis=1) for new, old in pairs))
    return Run(new_x, new_y, xp.stack(facts, axis=1))


def _beyond(xp: Any, values: Array, least: Array, most: Array) -> Array:
    """Return how far each value lies beyond its interval, which is both proximal steps."""
    return values - xp.minimum(xp.maximum(values, least), most)


def _scaled(
    problem: Problem, matrix: Equilibrated, delta: float
) -> tuple[Scaled, np.ndarray, np.ndarray]:
    """Return the batch at this delta as it is iterated, and the units of its bounds and costs."""
    (lower, upper), width = problem.bounds(slice(None)), delta * problem.setup.row_weights
    lower, upper = (lower - width) * matrix.row_factors, (upper + width) * matrix.row_factors
    costs, shape = problem.setup.costs.rows(problem.cost_row), (problem.batch, 1)
    below, above = (matrix.column_factors * one for one in (costs.dual_lower, costs.dual_upper))
    cheaper = np.minimum(-below, above)
    bound_unit, cost_unit = (
        np.linalg.norm(sizes, axis=1).reshape(shape)
        for sizes in (np.maximum(lower, -upper).clip(0), np.where(cheaper < np.inf, cheaper, 0))
    )
    bound_unit[bound_unit == 0] = 1  # x = 0 is feasible, and the iterations stay there
    parts = lower / bound_unit, upper / bound_unit, below / cost_unit, above / cost_unit
    return Scaled._make(map(matrix.placed, parts)), bound_unit, cost_unit
