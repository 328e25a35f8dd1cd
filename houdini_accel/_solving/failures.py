"""Makes the error for a call that has left something unsolved, and names what conflicts."""

import numpy as np

from .._input.names import Names, label
from .._input.stacks import place_name
from .._model import Problem, Status, tolerances
from .._model.outcome import Outcome, Points
from .._results.errors import InfeasibleError, SolveError, Wording, error_for, explain
from .._results.solution import Answers, Solution, answers_of
from .noise import InputRounding, advice_on_sides
from .rounded_rows import advice_on_rows, listing, row_name

#: A message names at most this many of the constraints that conflict.
MOST_NAMED = 5


def error_of(
    solution: Solution,
    problem: Problem,
    outcome: Outcome,
    rounding: InputRounding,
    wording: Wording,
) -> SolveError:
    """Return the error of the member that ended soonest."""
    answers = answers_of(solution)
    member, status, end = answers.first_failure
    is_infeasible = status == Status.INFEASIBLE
    message = explain(_subject(answers, member, wording), status, end, wording)
    if is_infeasible and wording.if_infeasible:
        message = wording.if_infeasible.format(delta=end)
        if answers.stack_shape:
            matrix = place_name("matrix ", answers.stack_shape, member // answers.each)
            message = f"In {matrix}, {message}"
    # No delta below the end of an infeasible path can be met, whatever was asked for.
    unmet = end if is_infeasible else float(answers.delta.min())
    message += advice_on_sides(problem, rounding, wording, unmet)
    if not is_infeasible:
        return error_for(status, message, end, solution)

    own, proof = problem.restricted(slice(member, member + 1)), ray_of(outcome, member)
    ray, m = proof.y.toarray()[0], answers.callers_y.width
    if rounding.has_callers_rows:
        with own.matrix.backend.scope():
            conflict = _conflict(own, proof, answers.boxed, solution.names, wording)
        column = f" for column {member % answers.each}" * (
            bool(wording.if_infeasible) and answers.each > 1
        )
        message += f" The conflict{column} is among {conflict}."
        message += advice_on_rows(own, proof, m, wording)
    error = InfeasibleError(message, status, end, solution)
    error.ray, error.nearest = ray[:m], proof.x.toarray()[0]
    return error


def ray_of(outcome: Outcome, member: int) -> Points:
    """Return the last x and the ray of an infeasible member. The ray's largest weight is one."""
    rays = outcome.restricted(member, member + 1).rays
    assert rays is not None
    return rays._replace(y=rays.y.with_data(rays.y.data / np.abs(rays.y.data).max()))


def _subject(answers: Answers, member: int, wording: Wording) -> str:
    """Return the start of an error's message: how many members failed, and which this one is."""
    batch, (place, column) = answers.end.size, divmod(member, answers.each)
    failed = np.count_nonzero(answers.status.reshape(-1, batch).any(axis=0))
    if answers.stack_shape:
        matrix = place_name("matrix ", answers.stack_shape, place)
        which = f"Column {column} for {matrix}" if answers.has_columns else f"That of {matrix}"
        return f"{failed} of the stack's {batch} problems are unsolved. {which}"
    if batch > 1:
        return f"{failed} of {batch} right-hand sides are unsolved. Column {member}"
    return "The path" if wording.has_delta else "The solve"


def _conflict(
    problem: Problem, proof: Points, boxed: np.ndarray | None, names: Names, wording: Wording
) -> str:
    """Return the constraints that a ray combines: rows, bounds and signs, each heaviest first."""
    ray, (rows, _) = proof.y, problem.matrix.shape
    m = rows - (0 if boxed is None else len(boxed))
    sizes = np.abs(ray.data) * problem.setup.row_weights[0, ray.indices]
    named = []
    for entry in np.lexsort((ray.indices, -sizes, ray.indices >= m)).tolist():
        row, side = int(ray.indices[entry]), "upper" if ray.data[entry] > 0 else "lower"
        if boxed is None or row < m:
            is_two_sided = problem.upper is problem.lower or (
                problem.lower[0, row] == problem.upper[0, row]
            )
            named.append(row_name(row, wording) + ("" if is_two_sided else f" ({side})"))
        else:
            named.append(f"the {side} bound on x[{label(names, int(boxed[row - m]))}]")
    named += [f"the sign of x[{label(names, j)}]" for j in _held_by_signs(problem, proof).tolist()]
    return listing(named, MOST_NAMED)


def _held_by_signs(problem: Problem, proof: Points) -> np.ndarray:
    """Return the variables that could undo the conflict, but for a sign or an infinite weight."""
    matrix, costs = problem.matrix, problem.setup.costs
    if np.isfinite(costs.dual_lower).all() and np.isfinite(costs.dual_upper).all():
        return np.zeros(0, np.int64)
    backend = matrix.backend
    ray, rows = map(backend.from_host, (proof.y.data[None], proof.y.indices.astype(np.int64)))
    product = backend.to_host(matrix.combine(ray, rows))[0]
    terms = backend.to_host(matrix.magnitudes(backend.xp.abs(ray), rows))[0]
    return np.flatnonzero(np.abs(product) > tolerances.nearly_a_ray(problem.setup.rounding) * terms)
