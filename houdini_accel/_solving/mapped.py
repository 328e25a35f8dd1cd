"""Arranges the inputs of `solve` for derivatives, and solves those that a `vmap` has stacked."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._backends import Array
from .._driver.derivatives import Answer, Inputs
from .._input.arrays import require_delta_shape, require_matrix_shape, require_vector_shape
from .._input.form import require_weight_shape
from .._input.options import Options
from .._input.stacks import Stack
from .._model import Status
from .._results.solution import Answers

#: The keywords that may have derivatives.
WEIGHTS = "weights", "row_weights"


def arranged(
    xp: Any, A: Array, b: Array, delta: Array, weights: Array, row_weights: Array
) -> Inputs:
    """Check the shapes of a call's arguments, and give them all the same number of leading axes."""
    require_matrix_shape(tuple(A.shape), "A", may_stack=True)
    depth, (m, n) = len(Stack.of(tuple(A.shape), tuple(b.shape)).shape), A.shape[-2:]
    b = b.mT if b.ndim > 1 else b[None, :]
    require_delta_shape(tuple(delta.shape), several=True)
    require_weight_shape(tuple(weights.shape), n, b.shape[-2])
    require_vector_shape(tuple(row_weights.shape), "row_weights", m, "rows")
    cost = weights.mT if weights.ndim == 2 else xp.broadcast_to(weights, (1, n))
    row_weights = row_weights[:, 0] if row_weights.ndim == 2 else xp.broadcast_to(row_weights, (m,))

    def padded(array: Array, own_axes: int) -> Array:
        return array[(None,) * (depth + own_axes - array.ndim)]

    return Inputs(
        A=padded(A, 2),
        b=padded(b, 2),
        deltas=padded(delta, 1),
        cost=padded(cost, 2),
        row_weights=padded(row_weights, 1),
    )


def solve_mapped(solve: Callable[..., Answers | None], inputs: Inputs, options: Options) -> Answer:
    """Return the answer on the host. Only A need not be there already.

    All the leading axes make one stack, or one pass where only delta is mapped. The exceptions
    take a call for each index: an axis of the row weights, and one that delta shares with others.
    Where `solve` returns None, the entries stay failures.
    """
    depth, (m, n) = inputs.A.ndim - 2, inputs.A.shape[-2:]

    def varies(*arrays: Array) -> np.ndarray:
        return np.any(np.array([array.shape[:depth] for array in arrays]) != 1, axis=0)

    leading = np.broadcast_shapes(*(one.shape[:depth] for one in inputs))
    shapes = Answer.shapes((*leading, inputs.deltas.shape[-1], inputs.b.shape[-2]), m, n)
    answer = Answer._make(map(np.zeros, shapes))
    answer.status[...], answer.errors[...] = Status.NUMERICAL_FAILURE, np.nan
    is_looped = varies(inputs.deltas) & varies(inputs.A, inputs.b, inputs.cost)
    is_looped |= varies(inputs.row_weights)
    for index in (
        np.ndindex(*np.where(is_looped, leading, 1).astype(int)) if answer.status.size else ()
    ):
        part = partial(_part, np.where(is_looped, index, -1).tolist())
        if found := _solve_stack(solve, Inputs._make(map(part, inputs)), options):
            for whole, field in zip(answer, found, strict=True):
                part(whole)[...] = field
    return answer


def _part(index: list[int], array: Array) -> Array:
    """Return a view that keeps every axis, and the whole of those whose index is -1."""
    pairs = zip(index, array.shape, strict=False)
    return array[tuple(np.s_[:] if i < 0 or size == 1 else np.s_[i : i + 1] for i, size in pairs)]


def _solve_stack(
    solve: Callable[..., Answers | None], inputs: Inputs, options: Options
) -> Answer | None:
    """Make one call, for inputs whose deltas vary only along axes that no other input has."""
    A, b, deltas, cost, row_weights = inputs
    n, members = A.shape[-1], np.broadcast_shapes((*A.shape[:-2], 1), b.shape[:-1], cost.shape[:-1])
    weights = (
        cost.ravel() if cost.size == n else np.broadcast_to(cost, (*members, n)).reshape(-1, n).T
    )
    options = replace(options, weights=weights, row_weights=row_weights.ravel())
    answers = solve(A, np.broadcast_to(b, (*members, b.shape[-1])).mT, deltas.ravel(), options)
    if answers is None:
        return None
    return by_entry(answers, np.arange(deltas.size).reshape(deltas.shape), members)


def by_entry(answers: Answers, stops: np.ndarray, members: tuple[int, ...]) -> Answer:
    """Return the answers as dense arrays. `stops` numbers the deltas, and `members` is (..., r)."""
    numbers = np.arange(answers.end.size).reshape(members)
    entries = stops[..., :, None] * numbers.size + numbers[..., None, :]
    status, (row_signs, column_signs) = answers.status.ravel(), answers.basis_signs
    flat = Answer(
        x=answers.x.toarray(),
        y=answers.y.toarray(),
        column_signs=column_signs,
        row_signs=row_signs,
        objective=np.where(status == Status.OPTIMAL, answers.objective.ravel(), 0.0),
        status=status,
        errors=answers.errors.reshape(-1, 3),
        pivots=np.tile(answers.pivots.ravel(), stops.size),
    )
    if np.array_equal(entries.ravel(), np.arange(entries.size)):  # which saves a copy
        return Answer._make(field.reshape(entries.shape + field.shape[1:]) for field in flat)
    return Answer._make(field[entries] for field in flat)
