"""From the arguments of a call to a problem in the general form."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._backends import choose_backend
from .._matrices import Matrix
from .._model import Problem
from .arrays import host_floats, read_vector, require_finite
from .gram_operator import placed_of
from .matrices import checked_scales, is_sparse, read_matrix, read_sparse
from .names import Names, by_name, names_of, naming_columns
from .options import Options


def place_matrix(A: Any, where: Any, name: str = "A") -> Matrix:
    """A on a backend, which `routed` has chosen or which is named."""
    backend, placed = choose_backend(where, **{name: A}), placed_of(A)
    with backend.scope():
        return read_matrix(backend, A, name) if placed is None else placed.matrix.moved(backend)


def known_rounding(A: Any) -> float:
    """The error in a matrix that was computed here. One that the caller brings counts as exact."""
    return placed.rounding if (placed := placed_of(A)) else 0.0


def column_names(A: Any) -> Names:
    return placed.names if (placed := placed_of(A)) else names_of(A)


def read_right_sides(b: Any, m: int, name: str = "b") -> tuple[Any, bool]:
    """As (batch, m), dense or CSR, and whether they came with a batch axis."""
    if is_sparse(b) and b.ndim == 2:
        sides, shape = read_sparse(b, name).by_columns, b.shape
    else:
        array = require_finite(host_floats(b, name), name)
        sides, shape = np.array(array.T, order="C", ndmin=2), array.shape
    require_side_shape(shape, m, name)
    return sides, len(shape) == 2


def require_side_shape(shape: tuple[int, ...], m: int, name: str) -> None:
    if len(shape) not in (1, 2) or shape[0] != m:
        raise ValueError(
            f"{name} has shape {shape}, but the matrix has {m} rows. Pass shape ({m},), or "
            f"({m}, r) for r right-hand sides."
        )
    if 0 in shape:
        raise ValueError(f"{name} is empty, with shape {shape}. Pass at least one column.")


def require_weight_shape(shape: tuple[int, ...], n: int, batch: int) -> None:
    if shape not in ((), (n,), (n, 1), (n, batch)):
        each = f", or shape ({n}, {batch}) for a column with each right-hand side" * (batch > 1)
        raise ValueError(
            f"weights has shape {shape}, but there are {n} columns. Pass one for each{each}."
        )


def read_weights(value: Any, n: int, batch: int) -> np.ndarray:
    """As (n,), or as (batch, n) if each right-hand side has its own."""
    weights = require_finite(host_floats(value, "weights"), "weights", allow_infinite=True)
    require_weight_shape(weights.shape, n, batch)
    if weights.min() < 0:
        where = np.argwhere(np.atleast_1d(weights) < 0)[0].tolist()
        raise ValueError(f"weights has a negative entry, at {where}. Pass 0 or more.")
    return np.array(weights.T, order="C") if weights.size > n else np.full(n, weights.ravel())


def read_form(
    shape: tuple[int, int], batch: int, options: Options
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The row weights, and the costs of positive and of negative values."""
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
    """From A and right-hand sides as users bring them. Also whether those have a batch axis."""
    matrix = place_matrix(A, options.backend)
    sides, batched = read_right_sides(b, matrix.shape[0], name)
    return pose(matrix, sides, sides, options, "A", known_rounding(A), column_names(A)), batched


def pose(
    matrix: Matrix,
    lower: Any,
    upper: Any,
    options: Options,
    name: str = "A",
    rounding: float = 0.0,
    names: Names = None,
) -> Problem:
    labelled = {
        one: by_name(getattr(options, one), names, one) for one in ("weights", "nonnegative")
    }
    form = read_form(matrix.shape, lower.shape[0], replace(options, **labelled))
    with matrix.backend.scope(), naming_columns(names):
        scales = checked_scales(matrix, form[0], options.threads, name)
    return Problem(matrix, lower, upper, *form, *scales, rounding, names)
