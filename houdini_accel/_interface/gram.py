"""The Gram or covariance matrix of a data matrix, as an input that is never formed."""

from typing import Any, NamedTuple, cast

import numpy as np

from .._backends import HOST, Array, Backend, choose_backend
from .._matrices import Centred, Dense, Gram, Matrix, Sparse
from .._model import tolerances
from . import storage
from .arrays import floats_on, read_number, read_table, read_vector
from .matrices import is_sparse, read_sparse


class GramOperator:
    """A = ZᵀZ / divisor + ridge·I, where Z is X with its columns centred and scaled as asked.

    Pass it wherever a matrix A is expected. Memory follows X, and not the square of its width.

    Parameters
    ----------
    X : array_like or sparse matrix, shape (samples, features)
        It is not changed. A sparse X stays sparse, even when centred, and needs the CPU.
    center : bool
        Subtract each column's mean.
    scale : bool
        Give ZᵀZ / divisor a diagonal of ones. A constant column stays zero.
    divisor : float
        The number of samples, with `center`, gives the covariance.
    ridge : float
        Added to the diagonal.
    sample_weight : array_like, shape (samples,), optional
        How many times each row of X counts.

    Examples
    --------
    >>> import numpy as np
    >>> import houdini_accel as ha
    >>> X = np.random.default_rng(0).standard_normal((20, 5000))
    >>> correlation = ha.GramOperator(X, center=True, scale=True)
    >>> correlation.shape
    (5000, 5000)
    >>> ha.solve(correlation, np.eye(5000, 1), 0.9).status
    array([0])
    """

    __module__ = "houdini_accel"

    def __init__(
        self,
        X: Any,
        *,
        center: bool = False,
        scale: bool = False,
        divisor: float = 1.0,
        ridge: float = 0.0,
        sample_weight: Any = None,
    ) -> None:
        divisor, ridge = read_number(divisor, "divisor"), read_number(ridge, "ridge")
        if divisor == 0:
            raise ValueError("divisor is 0. Pass a positive number, such as the number of samples.")
        backend = HOST if is_sparse(X) else choose_backend(None, X=X)
        with backend.scope():
            data = read_sparse(X, "X") if is_sparse(X) else read_table(backend, X, "X")
            form = Form(center, scale, divisor, _read_sample_weight(sample_weight, data.shape[0]))
            factor, squares = (
                _sparse_factor(data, form) if is_sparse(X) else _dense_factor(backend, data, form)
            )
            self._matrix = Gram(factor, ridge, squares + ridge)

    @property
    def shape(self) -> tuple[int, int]:
        """(features, features)."""
        return self._matrix.shape

    def __matmul__(self, other: Any) -> Array:
        """The product with a vector or a matrix, on the backend of X."""
        backend = self._matrix.backend
        with backend.scope():
            array = floats_on(backend, other, "The right operand")
            if array.ndim not in (1, 2) or array.shape[0] != self.shape[1]:
                raise ValueError(
                    f"The right operand has shape {array.shape}. Give it {self.shape[1]} rows."
                )
            if array.ndim == 1:
                return self._matrix.combine(array[None, :])[0, :]
            return self._matrix.combine(array.T).T

    def __getstate__(self) -> dict[str, Any]:
        return {"format": storage.FORMAT, "matrix": storage.store_matrix(self._matrix.moved(HOST))}

    def __setstate__(self, state: dict[str, Any]) -> None:
        storage.require_known_format(state)
        self._matrix = cast(Gram, storage.restore_matrix(state["matrix"]))

    def __repr__(self) -> str:
        samples, features = self._matrix.factor.shape
        return f"GramOperator({features} x {features}, from {samples} samples)"


class Form(NamedTuple):
    center: bool
    scale: bool
    divisor: float
    weights: np.ndarray  # (samples,)


def _read_sample_weight(value: Any, samples: int) -> np.ndarray:
    if value is None:
        return np.ones(samples)
    weights = read_vector(value, "sample_weight", samples, "samples")
    if weights.min() < 0 or not weights.any():
        raise ValueError(
            "sample_weight is negative somewhere, or all zero. Pass weights of 0 or more."
        )
    return weights


def _multipliers(xp: Any, squares: Array, raw_squares: Array, form: Form) -> Array:
    """For each centred column. What is left of a constant column is rounding, and is dropped."""
    varies = squares > tolerances.CONSTANT**2 * raw_squares
    return xp.where(varies, 1 / xp.sqrt(squares if form.scale else 0 * squares + form.divisor), 0.0)


def _column_squares(X: Array) -> Array:
    if isinstance(X, np.ndarray):
        return np.einsum("ij,ij->j", X, X)  # with no temporary the size of X
    return (X.T[:, None, :] @ X.T[:, :, None])[:, 0, 0]


def _dense_factor(backend: Backend, X: Array, form: Form) -> tuple[Matrix, Array]:
    """Z over the root of the divisor, and the squared norms of its columns."""
    if not (form.center or form.scale or form.divisor != 1 or (form.weights != 1).any()):
        return Dense(backend, X), _column_squares(X)
    total = float(form.weights.sum())
    means = backend.from_host(form.weights / total * form.center) @ X
    Z = X - means
    Z *= backend.from_host(np.sqrt(form.weights)[:, None])
    squares = _column_squares(Z)
    multipliers = _multipliers(backend.xp, squares, squares + total * means**2, form)
    Z *= multipliers
    return Dense(backend, Z), squares * multipliers**2


def _sparse_factor(X: Sparse, form: Form) -> tuple[Matrix, Array]:
    entries, total, roots = X.by_rows.tocoo(), form.weights.sum(), np.sqrt(form.weights)

    def column_sums(values: np.ndarray | float) -> np.ndarray:
        return np.bincount(entries.col, form.weights[entries.row] * values, X.shape[1])

    means = column_sums(entries.data) / total * form.center
    is_full = np.bincount(entries.col, minlength=X.shape[1]) == X.shape[0]
    squares = column_sums((entries.data - means[entries.col]) ** 2)
    squares = squares + np.where(is_full, 0, total - column_sums(1.0)) * means**2
    multipliers = _multipliers(np, squares, squares + total * means**2, form)
    scaled = Sparse.of(HOST, entries * multipliers * roots[:, None])
    factor = (
        Centred(scaled.by_rows, roots, means * multipliers).operator() if form.center else scaled
    )
    return factor, squares * multipliers**2
