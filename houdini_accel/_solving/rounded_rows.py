"""Finds rows that are nothing but rounding, and says so where they decide an answer.

The imaginary part of a real number is such a row: it should be zero, and is 1e-16 instead. Units
are free, so it is enforced like any other. Only the caller can know that it means nothing.
"""

from collections.abc import Callable

import numpy as np

from .._matrices import Boxed, Gram, GramStack
from .._model import Problem, Status, tolerances
from .._model.outcome import Outcome, Points, is_last_of
from .._model.warning import warn
from .._results.errors import Wording

#: The members whose answer is solved again without such rows, and the rows that a message names.
MOST_TRIED, MOST_NAMED = 4, 5
#: It takes this many other rows to show what an ordinary one looks like.
LEAST_OTHERS = 3
REMEDY = "If so, drop {them}, or set {them} to zero in both the matrix and the right-hand side."


def warn_of_rounded_rows(
    problem: Problem,
    outcome: Outcome,
    m: int,
    wording: Wording,
    solve_again: Callable[[Problem, float], Outcome],
) -> None:
    """Warn once if a member's last point would be cheaper without rows that look like rounding.

    The first `m` rows are the caller's. `solve_again` solves another problem at one delta.
    """
    if not problem.setup.has_tiny_rows or not (is_rounded := _rounded_rows(problem, m)).any():
        return
    points = outcome.points
    last = np.flatnonzero(is_last_of(points.owner))
    rests_on_one = np.zeros(problem.batch, bool)
    y = points.y.take(last)
    owner = points.owner[last].repeat(y.counts)
    rests_on_one[owner[is_rounded[problem.matrix_index[owner], y.indices]]] = True
    for point in last[rests_on_one[points.owner[last]]][:MOST_TRIED].tolist():
        member, objective = int(points.owner[point]), outcome.objectives[point]
        if outcome.status[member] == Status.INFEASIBLE:  # which has its own message
            continue
        own, rows = problem.restricted(slice(member, member + 1)), problem.own(is_rounded, member)
        lower, upper = own.bounds(slice(1))
        lower, upper = np.where(rows, -np.inf, lower), np.where(rows, np.inf, upper)
        other = solve_again(Problem(own.setup, lower, upper, own.matrix_index), points.delta[point])
        if (other.objectives < (1 - 2 * tolerances.OBJECTIVE) * objective).any():
            active = points.y.between(point, point + 1).indices
            warn(
                _looks_like_rounding(np.sort(active[rows[active]]), wording)
                + f" That decides the answer: the objective is {objective:.6g}, and would "
                f"otherwise be {other.objectives[0]:.6g}."
            )
            return


def advice_on_rows(problem: Problem, proof: Points, m: int, wording: Wording) -> str:
    """Return sentences to add if one problem is infeasible by no more than rounding, and else "".

    `proof` has its last x and its ray. The rows that carry the ray are then tiny beside others.
    """
    setup, ray, (lower, upper) = problem.setup, proof.y, problem.bounds(slice(1))
    sizes = np.abs(np.concatenate([lower[0, :m], upper[0, :m]]))
    noise = tolerances.rounded_row(problem.matrix.shape[1]) * sizes.max(
        where=sizes < np.inf, initial=0
    )
    own = np.abs(np.where(ray.data > 0, upper[0, ray.indices], lower[0, ray.indices]))
    misses = proof.delta[0] * setup.row_weights[0, ray.indices]
    is_faint = (ray.indices < m) & (own <= noise) & (misses <= noise)
    weights = np.abs(ray.data) * setup.row_weights[0, ray.indices]
    if weights[is_faint].sum() < weights.sum() / 2:
        return ""
    return " " + _looks_like_rounding(np.sort(ray.indices[is_faint]), wording)


def row_name(row: int, wording: Wording) -> str:
    """Return how a message refers to one of the caller's rows."""
    first = wording.equalities_from
    return f"row {row}" if first is None or row < first else f"row {row - first} of D"


def listing(parts: list[str], most: int) -> str:
    """Return the parts as a phrase, with only the number of those beyond the first few."""
    if len(parts) > most + 1:
        parts = [*parts[:most], f"{len(parts) - most} more"]
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def _looks_like_rounding(rows: np.ndarray, wording: Wording) -> str:
    """Return the sentences that name these rows, and give the remedy."""
    named = listing([row_name(row, wording) for row in rows.tolist()], MOST_NAMED)
    verb, them = (
        ("is so small that it looks", "it")
        if len(rows) == 1
        else ("are so small that they look", "them")
    )
    return f"Beside the others, {named} {verb} like mere rounding. {REMEDY.format(them=them)}"


def _rounded_rows(problem: Problem, m: int) -> np.ndarray:
    """Say for each row of each matrix whether it looks like rounding.

    In every column it must be as small as the rounding of that column's largest entry. Such rows
    must be few, and a wide gap must part them from the rest, which mixed units would fill.
    """
    matrix, is_rounded = problem.matrix, np.zeros(problem.setup.row_scale.shape, bool)
    top = matrix.top if isinstance(matrix, Boxed) else matrix
    if isinstance(top, Gram | GramStack):
        return is_rounded
    sizes = top.scales(np.ones((len(is_rounded), top.shape[0])), 1)[0][:, :m]
    is_tiny = sizes <= tolerances.rounded_row(matrix.shape[1])
    smallest_other = sizes.min(axis=1, keepdims=True, where=~is_tiny, initial=1.0)
    is_apart = sizes.max(axis=1, keepdims=True, where=is_tiny, initial=0) <= (
        tolerances.ROUNDED_GAP * smallest_other
    )
    count = is_tiny.sum(axis=1, keepdims=True)
    are_few = m - count >= np.maximum(count, LEAST_OTHERS)
    is_rounded[:, :m] = is_tiny & is_apart & are_few & (sizes >= tolerances.FAINTEST_ROUNDING)
    return is_rounded
