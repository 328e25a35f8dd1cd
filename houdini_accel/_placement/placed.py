"""From the arguments of a call to a problem in the general form."""

from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from .._backends import HOST, backend_of, choose_backend
from .._input.arrays import (
    floats_on,
    host_floats,
    read_vector,
    require_finite,
    require_matrix_shape,
)
from .._input.matrices import (
    Placed,
    checked_scales,
    is_operator,
    is_sparse,
    read_matrix,
    read_sparse,
)
from .._input.names import Names, by_name, names_of, naming_columns
from .._input.options import Options
from .._input.stacks import Stack
from .._matrices import Dense, Matrix, stack_size
from .._model import Problem
from .gram_operator import placed_of

ONE_MATRIX = Stack()


def place_matrix(A: Any, where: Any, name: str = "A") -> Matrix:
    """Return A as one matrix on a backend, which `routed` has chosen or which is named."""
    backend, placed = choose_backend(where, **{name: A}), placed_of(A)
    with backend.scope():
        return read_matrix(backend, A, name) if placed is None else placed.matrix.moved(backend)


def place_stack(A: Any, where: Any, name: str = "A") -> Placed:
    """Do what `place_matrix` does, for an A that may be dense with leading axes.

    A stack that is too large for the GPU stays on the host, from where it is sent in parts.
    """
    if placed := placed_of(A):
        return (
            placed if placed.stack_shape else placed._replace(matrix=place_matrix(A, where, name))
        )
    if is_sparse(A) or is_operator(A):
        return Placed(matrix=place_matrix(A, where, name), rounding=0.0)
    backend, shape = choose_backend(where, **{name: A}), getattr(A, "shape", ())
    if (
        len(shape) > 2
        and backend_of(A) is HOST
        and backend.matrices_that_fit(shape) < prod(shape[:-2])
    ):
        backend = HOST
    with backend.scope():
        array = floats_on(backend, A, name)
        require_matrix_shape(array.shape, name, may_stack=True)
        return Placed(
            matrix=Dense.of_stack(backend, array),
            rounding=0.0,
            names=names_of(A),
            stack_shape=tuple(array.shape[:-2]),
        )


def known_rounding(A: Any) -> float:
    """Return the error in a matrix that was computed here. The caller's own counts as exact."""
    return placed.rounding if (placed := placed_of(A)) else 0.0


def column_names(A: Any) -> Names:
    """Return the names of A's columns, or None if it has none."""
    return placed.names if (placed := placed_of(A)) else names_of(A)


def read_right_sides(b: Any, m: int, name: str = "b") -> tuple[Any, bool]:
    """Return b for one matrix as (batch, m), dense or CSR, and whether it has a batch axis."""
    sides, shape = _read_sides(b, name)
    if len(shape) > 2:
        require_matrix_shape(shape, name)
    Stack.of((m, 1), shape, name)
    return sides, len(shape) == 2


def _read_sides(b: Any, name: str) -> tuple[Any, tuple[int, ...]]:
    """Return a copy of b with a row for each of its vectors, and the shape that it came in."""
    if is_sparse(b) and b.ndim == 2:
        return read_sparse(b, name).by_columns, b.shape
    array = require_finite(host_floats(b, name), name)
    vectors = np.array(array.mT if array.ndim > 1 else array, order="C", ndmin=2)
    return vectors.reshape(prod(vectors.shape[:-1]), vectors.shape[-1]), array.shape


def require_weight_shape(shape: tuple[int, ...], n: int, batch: int) -> None:
    """Raise an error unless weights of this shape suit n columns and so many right-hand sides."""
    if shape not in ((), (n,), (n, 1), (n, batch)):
        each = f", or shape ({n}, {batch}) for a column with each right-hand side" * (batch > 1)
        raise ValueError(
            f"weights has shape {shape}, but there are {n} columns. Pass one for each{each}."
        )


def read_weights(value: Any, n: int, batch: int) -> np.ndarray:
    """Return checked weights as (n,), or as (batch, n) if each right-hand side has its own."""
    weights = require_finite(host_floats(value, "weights"), "weights", allow_infinite=True)
    require_weight_shape(weights.shape, n, batch)
    if weights.min() < 0:
        where = np.argwhere(np.atleast_1d(weights) < 0)[0].tolist()
        raise ValueError(f"weights has a negative entry, at {where}. Pass 0 or more.")
    return np.array(weights.T, order="C") if weights.size > n else np.full(n, weights.ravel())


def read_form(
    shape: tuple[int, int], batch: int, options: Options
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the row weights, and the costs of positive and of negative values."""
    (m, n), weights, row_weights = shape, options.weights, options.row_weights
    cost = np.ones(n) if weights is None else read_weights(weights, n, batch)
    rows = np.ones(m) if row_weights is None else read_vector(row_weights, "row_weights", m, "rows")
    if row_weights is not None and rows.min() <= 0:
        raise ValueError(
            f"row_weights is not positive at [{rows.argmin()}]. Pass positive weights, "
            "or give equalities to solve_constrained."
        )
    if options.nonnegative is False:
        return rows, cost, cost
    signed = read_vector(options.nonnegative, "nonnegative", n, "columns")
    if not np.isin(signed, (0, 1)).all():
        raise ValueError(
            "nonnegative is not boolean. Pass True, False, or one of them for each column."
        )
    return rows, cost, np.where(signed, np.inf, cost)


def pose_call(A: Any, b: Any, options: Options, name: str = "b") -> tuple[Problem, bool]:
    """Return the problem for a user's A and b, and whether b has an axis for several columns."""
    matrix = place_matrix(A, options.backend)
    sides, batched = read_right_sides(b, matrix.shape[0], name)
    return pose(matrix, sides, sides, options, "A", known_rounding(A), column_names(A)), batched


def pose_stacked_call(A: Any, b: Any, options: Options) -> tuple[Problem, bool]:
    """Do what `pose_call` does, where A and b may have leading axes that broadcast."""
    matrix, rounding, names, leading = place_stack(A, options.backend)
    sides, shape = _read_sides(b, "b")
    stack, each = Stack.of((*leading, *matrix.shape), shape), prod(shape[1:][-1:])
    if sides.shape[0] < each * prod(stack.shape):
        columns = np.tile(np.arange(each), prod(stack.shape))
        sides = sides[each * stack.places_of(shape[:-2], each) + columns]
    return pose(matrix, sides, sides, options, "A", rounding, names, stack), len(shape) > 1


def pose(
    matrix: Matrix,
    lower: Any,
    upper: Any,
    options: Options,
    name: str = "A",
    rounding: float = 0.0,
    names: Names = None,
    stack: Stack = ONE_MATRIX,
    own_row_weights: np.ndarray | None = None,
) -> Problem:
    """Return the problem with these bounds, which have a row for each problem of the stack.

    `own_row_weights` need no check, and may have a row for each matrix.
    """
    labelled = {
        one: by_name(getattr(options, one), names, one) for one in ("weights", "nonnegative")
    }
    batch, each = lower.shape[0], lower.shape[0] // prod(stack.shape)
    columns = batch if options.maps_weights else each
    row_weights, positive, negative = read_form(matrix.shape, columns, replace(options, **labelled))
    if positive.ndim == 2 and len(positive) < batch:
        positive, negative = (np.tile(cost, (batch // each, 1)) for cost in (positive, negative))
    if own_row_weights is not None:
        row_weights = own_row_weights
    elif stack_size(matrix) > 1:
        row_weights = np.tile(row_weights, (stack_size(matrix), 1))
    with matrix.backend.scope(), naming_columns(names):
        scales = checked_scales(matrix, row_weights, options.threads, name, stack.of_matrices)
    return Problem(
        matrix=matrix,
        matrix_index=stack.places_of(stack.of_matrices, each),
        lower=lower,
        upper=upper,
        row_weights=row_weights,
        positive_cost=positive,
        negative_cost=negative,
        row_scale=scales[0],
        column_scale=scales[1],
        rounding=rounding,
        names=names,
        stack_shape=stack.shape,
    )
