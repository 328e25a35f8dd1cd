"""Reads a covariance matrix, and says what is wrong with one."""

from typing import Any, cast

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import eye_array

from .._input.arrays import require_finite
from .._input.matrices import is_operator
from .._input.names import Names, label
from .._input.options import Options
from .._input.stacks import place_name
from .._matrices import Dense, Gram, GramStack, Matrix, Sparse, stack_size
from .._model import tolerances
from .._model.warning import warn
from .._placement.placed import Placed, place
from .._results.solution import Answers

#: The largest block that is tried for definiteness. A larger one would cost as much as the solve.
LARGEST_BLOCK = 384


def read_covariance(
    S: Any, options: Options, name: str, remedy: str, size: tuple[int, ...] | None = None
) -> Placed:
    """Place a covariance or a stack of them, if symmetric. `remedy` is how to pass samples."""
    if is_operator(S):
        raise TypeError(
            "S is an operator, whose variances are unknown. Pass a GramOperator, or call solve."
        )
    placed = place(S, options, name, size, may_stack=True)
    matrix = placed.matrix
    if matrix.shape[0] != matrix.shape[1] or not _is_symmetric(placed, name):
        subject = place_name(name, placed.stack_shape, _first_asymmetric(matrix))
        raise ValueError(
            f"{subject}, of shape {matrix.shape}, is not symmetric, so it is not a covariance. "
            f"If its rows are samples, pass {remedy}."
        )
    return placed


def _is_symmetric(placed: Placed, name: str) -> bool:
    """Say whether every matrix is symmetric but for rounding. One that is not finite is refused."""
    matrix, backend = placed.matrix, placed.matrix.backend
    if isinstance(matrix, Gram):
        return True
    limits = _symmetry_limits(matrix)
    if isinstance(matrix, Sparse):
        return bool(abs(matrix.by_rows - matrix.by_columns).max() <= limits[0])
    assert isinstance(matrix, Dense)
    with backend.scope():
        if np.isfinite(limits).all() and backend.is_symmetric(matrix.stack, limits):
            return True
        entries = backend.to_host(matrix.array)
    require_finite(entries.reshape(*placed.stack_shape, *matrix.shape), name)
    return False


def _symmetry_limits(matrix: Matrix) -> np.ndarray:
    """Return how far the mirrored entries of each matrix may differ."""
    return tolerances.SYMMETRY * np.abs(diagonal_of(matrix)).max(axis=1)


def _first_asymmetric(matrix: Matrix) -> int:
    """Return the place in the stack of the first matrix that is not symmetric."""
    if stack_size(matrix) == 1 or matrix.shape[0] != matrix.shape[1]:
        return 0
    entries = matrix.backend.to_host(cast(Dense, matrix).array)
    return int(np.argmax(np.abs(entries - entries.mT).max(axis=(1, 2)) > _symmetry_limits(matrix)))


def diagonal_of(matrix: Matrix) -> np.ndarray:
    """Return the variances on the host, with a row for each matrix of a stack."""
    if isinstance(matrix, Sparse):
        return matrix.by_rows.diagonal()[None]
    if isinstance(matrix, GramStack):
        return matrix.diagonal
    backend = matrix.backend
    with backend.scope():
        if isinstance(matrix, Gram):
            return backend.to_host(matrix.diagonal)[None]
        assert isinstance(matrix, Dense)
        return np.array(backend.to_host(backend.diagonal(matrix.stack)))


def with_ridge(matrix: Matrix, ridge: float) -> Matrix:
    """Return a new matrix of the same kind, with the ridge added to its diagonal."""
    backend, p = matrix.backend, matrix.shape[0]
    with backend.scope():
        if isinstance(matrix, Gram | GramStack):
            return matrix._replace(ridge=matrix.ridge + ridge, diagonal=matrix.diagonal + ridge)
        if isinstance(matrix, Sparse):
            return Sparse.of(backend, matrix.by_rows + ridge * eye_array(p))
        assert isinstance(matrix, Dense)
        return Dense(backend, backend.add_to_diagonal(matrix.array + 0, ridge))


def variance_noise(variances: np.ndarray, is_given: bool) -> np.ndarray:
    """Return the variance up to which a variable is constant.

    A covariance that the caller computed leaves a constant with its squared rounding error.
    """
    return is_given * tolerances.CONSTANT**2 * np.abs(variances).max(axis=-1, keepdims=True)


def require_variation(variances: np.ndarray, names: Names, argument: str, is_given: bool) -> None:
    """Raise an error that names any variable whose variance is negative or zero."""

    def subject(faulty: np.ndarray) -> str:
        first = [label(names, j) for j in np.flatnonzero(faulty)[:5]]
        return f"Variable {', '.join(first)}{', ...' * int(faulty.sum() > 5)} of {argument}"

    noise = variance_noise(variances, is_given)
    if (negative := variances < -noise).any():
        raise ValueError(
            f"{subject(negative)} has a negative variance, so {argument} is not a covariance. "
            "Check how its diagonal was computed."
        )
    if (constant := variances <= noise).any():
        raise ValueError(
            f"{subject(constant)} is constant, so it has no precision. Drop it, or add a ridge."
        )


def suspects(answers: Answers, chosen: np.ndarray) -> np.ndarray:
    """Return the variables in the order in which they are likeliest to make S indefinite.

    First come those of any column with a diagonal that is not positive, and then the most used.
    """
    x, count = answers.x, len(chosen)
    if x.width <= LARGEST_BLOCK:  # all are tried, so their order does not matter
        return np.arange(x.width)
    last = int(answers.delta.argmin()) * count
    columns = x.between(last, last + count)
    used, values, owner = columns.indices, columns.data, columns.numbers
    is_sound = np.bincount(owner, (used == chosen[owner]) & (values > 0), count) > 0
    rank = np.full(x.shape[1], 2)
    rank[used], rank[chosen] = 1, 1
    rank[used[~is_sound[owner]]], rank[chosen[~is_sound]] = 0, 0
    return np.lexsort((-np.bincount(used, minlength=len(rank)), rank))


def warn_if_indefinite(matrix: Matrix, variables: np.ndarray, name: str) -> None:
    """Warn if the block of the first of these variables is indefinite. It may miss a fault."""
    if isinstance(matrix, Gram):
        return
    backend, variables = matrix.backend, variables[:LARGEST_BLOCK]
    if isinstance(matrix, Sparse):
        block = matrix.by_rows[variables][:, variables].toarray()
    else:
        assert isinstance(matrix, Dense)
        with backend.scope():
            block = backend.to_host(backend.block(matrix.array, backend.from_host(variables)))
    warn_of_block(block, name)


def warn_of_block(block: np.ndarray, name: str) -> None:
    """Warn if this block of a covariance is indefinite by more than rounding."""
    variances = block.diagonal()
    block = block + np.diag(tolerances.INDEFINITE * variances)
    if lapack.dpotrf(block.T, clean=False)[1]:
        least = np.linalg.eigvalsh(block / np.sqrt(np.outer(variances, variances)))[0]
        warn(
            f"{name} is indefinite, so it is the covariance of no data: as correlations, it has an "
            f"eigenvalue of {least - tolerances.INDEFINITE:.2g} or less. Pairwise deletion of "
            "missing values can cause that. Make it positive definite, for example with a ridge, "
            "or the estimate may have negative variances."
        )
