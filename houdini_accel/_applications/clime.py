"""CLIME: sparse estimation of an inverse covariance."""

from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from scipy.sparse import csr_array, eye_array

from .._interface.arrays import (
    read_deltas,
    read_number,
    read_table,
    require_matrix_shape,
    rounding_of,
)
from .._interface.factor import gram_of
from .._interface.matrices import Placed, is_operator, is_sparse
from .._interface.options import Keywords, Options
from .._interface.posing import known_rounding, place_matrix, pose
from .._interface.solving import solution_of
from .._matrices import Dense, Gram, Matrix, Sparse
from .._model import tolerances
from .data import formed_if_small, place_data
from .precision import Precision

SINGLE = 2.0**-24  # a covariance in a still narrower type is too rough to be called singular
SINGULAR = (
    "delta is too small for this covariance, which is singular. The smallest delta that works is "
    "{delta:.12g}. Pass at least that, or add a ridge."
)


def clime(
    S: Any,
    delta: Any,
    *,
    from_data: bool = False,
    columns: Any = None,
    ridge: float = 0.0,
    positive_definite: bool = False,
    throw: bool = True,
    **keywords: Unpack[Keywords],
) -> Precision:
    """Solve min ‖ω‖₁ subject to ‖Sω − eⱼ‖∞ ≤ δ for each unit vector eⱼ, and symmetrise.

    Parameters
    ----------
    S : array_like, sparse matrix or GramOperator
        A covariance of shape (p, p), or with `from_data` the data, of shape (samples, p).
    delta : float or array_like, shape (D,)
        All columns and all values go in one batch.
    from_data : bool
        Use the covariance of the data, centred and divided by the number of samples. It is not
        formed when there are more variables than samples.
    columns : array_like of int, optional
        Solve only these.
    ridge : float
        Added to the diagonal of the covariance. Any ridge makes every δ feasible.
    positive_definite : bool
        Where the estimate is not, raise its diagonal until it is. The graph stays the same.
    throw, **keywords
        As for `solve`, without the general form.

    Returns
    -------
    Precision

    Raises
    ------
    InfeasibleError
        If the covariance is singular and δ is too small. It names the smallest δ that works.

    Examples
    --------
    >>> import houdini_accel as ha
    >>> ha.clime([[2.0, 0.0], [0.0, 4.0]], 0.2).precision
    array([[0.4, 0. ],
           [0. , 0.2]])
    """
    options = Options.read(keywords, "weights", "row_weights", "nonnegative")
    names, ridge = getattr(S, "columns", None), read_number(ridge, "ridge")
    if from_data:
        backend, X = place_data(S, options.backend, "S")
        with backend.scope():
            X = X if is_sparse(X) else read_table(backend, X, "S")
        require_matrix_shape(X.shape, "S")
        S = formed_if_small(gram_of(X, rounding_of(S), center=True, divisor=X.shape[0]))
        options = replace(options, backend=backend)
    matrix = _read_covariance(S, options)
    rounding = max(known_rounding(S), min(rounding_of(S), SINGLE) / 4, tolerances.GRAM_ROUNDING)
    matrix = _with_ridge(matrix, ridge) if ridge else matrix
    variances = _diagonal(matrix)
    require_variation(variances, names, "S", not known_rounding(S))

    p = matrix.shape[0]
    chosen = np.arange(p) if columns is None else _read_columns(columns, p)
    units = csr_array((np.ones(len(chosen)), chosen, np.arange(len(chosen) + 1)), (len(chosen), p))
    problem = pose(matrix, units, units, options, "S", rounding)
    fit = solution_of(problem, read_deltas(delta, True), True, options, rounding_of(S))
    result = Precision(fit._answers, fit._origin)
    result._chosen, result._variances = chosen, variances[chosen] if positive_definite else None
    return result._checked(throw, SINGULAR)


def _read_covariance(S: Any, options: Options) -> Matrix:
    if is_operator(S):
        raise TypeError(
            "S is an operator, whose variances are unknown. Pass a GramOperator, or call solve."
        )
    matrix = place_matrix(S, options.backend, "S")
    if isinstance(S, Placed):
        return matrix
    if matrix.shape[0] != matrix.shape[1] or not _is_symmetric(matrix):
        raise ValueError(
            f"S, of shape {matrix.shape}, is not symmetric, so it is not a covariance. "
            "If its rows are samples, pass from_data=True."
        )
    return matrix


def _is_symmetric(matrix: Matrix) -> bool:
    if isinstance(matrix, Gram):
        return True
    backend, limit = matrix.backend, tolerances.SYMMETRY * np.abs(_diagonal(matrix)).max()
    if isinstance(matrix, Sparse):
        return bool(abs(matrix.by_rows - matrix.by_columns).max() <= limit)
    assert isinstance(matrix, Dense)
    with backend.scope():
        if np.isfinite(limit) and backend.is_symmetric(matrix.array, float(limit)):
            return True
        read_table(backend, matrix.array, "S")  # raises for an entry that is not finite
    return False


def _diagonal(matrix: Matrix) -> np.ndarray:
    if isinstance(matrix, Sparse):
        return matrix.by_rows.diagonal()
    backend = matrix.backend
    with backend.scope():
        if isinstance(matrix, Gram):
            return backend.to_host(matrix.diagonal)
        assert isinstance(matrix, Dense)
        index = backend.arange(matrix.shape[0])[:, None]
        return backend.to_host(backend.gather(matrix.array, index))[:, 0]


def _with_ridge(matrix: Matrix, ridge: float) -> Matrix:
    backend, p = matrix.backend, matrix.shape[0]
    with backend.scope():
        if isinstance(matrix, Gram):
            return Gram(matrix.factor, matrix.ridge + ridge, matrix.diagonal + ridge)
        if isinstance(matrix, Sparse):
            return Sparse.of(backend, matrix.by_rows + ridge * eye_array(p))
        assert isinstance(matrix, Dense)
        index, array = backend.arange(p)[:, None], matrix.array
        return Dense(backend, backend.xp.where(index == index.T, array + ridge, array))


def require_variation(variances: np.ndarray, names: Any, argument: str, is_given: bool) -> None:
    # A covariance that the caller computed leaves a constant with its squared rounding error.
    constant = np.flatnonzero(variances <= is_given * tolerances.CONSTANT**2 * variances.max())
    if len(constant):
        named = [repr(names[j]) if names is not None else str(j) for j in constant[:5]]
        raise ValueError(
            f"Variable {', '.join(named)}{', ...' * (len(constant) > 5)} of {argument} is "
            "constant, so it has no precision. Drop it, or add a ridge."
        )


def _read_columns(columns: Any, p: int) -> np.ndarray:
    chosen = np.atleast_1d(columns)
    if chosen.dtype == bool and chosen.shape == (p,):
        chosen = np.flatnonzero(chosen)
    is_valid = chosen.ndim == 1 and chosen.dtype.kind in "iu" and len(chosen)
    if not (
        is_valid and chosen.min() >= -p and chosen.max() < p and len(set(chosen % p)) == len(chosen)
    ):
        raise ValueError(f"columns is {columns!r}. Pass distinct positions from 0 to {p - 1}.")
    return chosen.astype(np.int64) % p
