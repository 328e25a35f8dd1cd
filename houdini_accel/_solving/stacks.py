"""`solve` on plain arrays that a `vmap` has stacked, in as few calls as they allow."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._backends import Array
from .._driver.derivatives import Answer
from .._model import Status
from .._results.solution import Answers


def solve_stacks(
    solve: Callable[..., Answers | None],
    A: Array,  # (..., m, n)
    b: np.ndarray,  # (..., batch, m)
    deltas: np.ndarray,  # (..., deltas)
    cost: np.ndarray,  # (..., batch or 1, n)
    row_weights: np.ndarray,  # (..., m)
) -> Answer:
    """All have the same number of leading axes, of length 1 where they are not mapped.

    Right-hand sides that share A become one batch, and values of delta that share their sides
    become one pass. Where `solve` returns None, the entries stay failures. What is unsolved is 0.
    """
    depth, (m, n) = A.ndim - 2, A.shape[-2:]

    def varies(*arrays: Array) -> np.ndarray:
        return np.any(np.array([array.shape[:depth] for array in arrays]) != 1, axis=0)

    lead = np.broadcast_shapes(*(one.shape[:depth] for one in (A, b, deltas, cost, row_weights)))
    looped = varies(A, row_weights) | (varies(deltas) & varies(b, cost))
    shape = *lead, deltas.shape[-1], b.shape[-2]
    answer = Answer(*(np.zeros((*shape, *last)) for last in ([n], [m], [], [], [3], [])))
    answer.status[...] = Status.NUMERICAL_FAILURE

    for index in np.ndindex(*np.where(looped, lead, 1)) if answer.status.size else ():
        part = partial(_part, np.where(looped, index, -1).tolist())
        stops = part(deltas)
        members = np.broadcast_shapes(part(b).shape[:-1], part(cost).shape[:-1])
        sides, costs = (
            np.broadcast_to(part(one), (*members, length)).reshape(-1, length).T
            for one, length in ((b, m), (cost, n))
        )
        answers = solve(
            part(A).reshape(m, n),
            sides,
            stops.ravel(),
            weights=costs if part(cost).size > n else costs[:, 0],
            row_weights=part(row_weights).ravel(),
        )
        if answers is not None:
            numbers = np.arange(answers.end.size).reshape(members)[..., None, :]
            cells = np.arange(stops.size).reshape(*stops.shape, 1) * numbers.size + numbers
            for stacked, field in zip(answer, by_entry(answers), strict=True):
                part(stacked)[...] = field[cells]
    return answer


def _part(index: list[int], array: Array) -> Array:
    """A view that keeps every axis, and all of those whose index is -1."""
    pairs = zip(index, array.shape, strict=False)
    return array[tuple(np.s_[:] if i < 0 or size == 1 else np.s_[i : i + 1] for i, size in pairs)]


def by_entry(answers: Answers) -> Answer:
    """With one leading axis, over the deltas and then the members. What is unsolved is 0."""
    status = answers.status.ravel()
    x, y, objective = answers.x.toarray(), answers.y.toarray(), answers.objective.flatten()
    for field in x, y, objective:
        field[status != Status.OPTIMAL] = 0
    pivots = np.broadcast_to(answers.pivots, answers.status.shape).flatten()
    return Answer(x, y, objective, status, answers.errors.reshape(-1, 3), pivots)
