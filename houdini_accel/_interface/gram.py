"""The Gram or covariance matrix of a data matrix, as an input that is never formed."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from .._backends import HOST, Array, Backend, choose_backend
from .._matrices import Dense, Gram, Matrix, Operator, Sparse
from .._model import tolerances
from .arrays import floats_on, host_floats, read_table, require_finite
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
    ) -> None:
        divisor, ridge = _number(divisor, "divisor"), _number(ridge, "ridge")
        if divisor == 0:
            raise ValueError("divisor is 0. Pass a positive number, such as the number of samples.")
        backend = HOST if is_sparse(X) else choose_backend(None, X=X)
        with backend.scope():
            if is_sparse(X):
                factor, squares = _sparse_factor(read_sparse(X, "X"), center, scale, divisor)
            else:
                factor, squares = _dense_factor(backend, read_table(backend, X, "X"), center, scale, divisor)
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
                    f"The right operand has shape {array.shape}. Pass one with {self.shape[1]} rows."
                )
            if array.ndim == 1:
                return self._matrix.combine(array[None, :])[0, :]
            return self._matrix.combine(array.T).T

    def __getstate__(self) -> dict[str, Any]:
        return {"_matrix": self._matrix.moved(HOST)}

    def __repr__(self) -> str:
        samples, features = self._matrix.factor.shape
        return f"GramOperator({features} x {features}, from {samples} samples)"


def _number(value: Any, name: str) -> float:
    number = require_finite(host_floats(value, name), name)
    if number.ndim or number < 0:
        raise ValueError(f"{name} is {value!r}. Pass one number that is not negative.")
    return float(number)


def _multipliers(xp: Any, squares: Array, raw_squares: Array, scale: bool, divisor: float) -> Array:
    """For each centred column. What is left of a constant column is rounding, and is dropped."""
    varies = squares > tolerances.CONSTANT**2 * raw_squares
    return xp.where(varies, 1 / xp.sqrt(squares if scale else 0 * squares + divisor), 0.0)


def _dense_factor(backend: Backend, X: Array, center: bool, scale: bool, divisor: float) -> tuple[Matrix, Array]:
    xp = backend.xp
    if not (center or scale or divisor != 1):
        return Dense(backend, X), _column_squares(X)
    Z = X - (xp.mean(X, axis=0) if center else 0.0)
    squares = _column_squares(Z)
    multipliers = _multipliers(xp, squares, _column_squares(X), scale, divisor)
    Z *= multipliers
    return Dense(backend, Z), squares * multipliers**2


def _column_squares(X: Array) -> Array:
    if isinstance(X, np.ndarray):
        return np.einsum("ij,ij->j", X, X)  # with no temporary the size of X
    return (X.T[:, None, :] @ X.T[:, :, None])[:, 0, 0]


class Centred(NamedTuple):
    """A sparse matrix less a row of means, which would fill it."""

    sparse: scipy.sparse.csr_array
    means: np.ndarray

    def forward(self, x: np.ndarray) -> np.ndarray:
        return self.sparse @ x - self.means @ x

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        return y @ self.sparse - y.sum() * self.means


def _sparse_factor(X: Sparse, center: bool, scale: bool, divisor: float) -> tuple[Matrix, Array]:
    (samples, features), entries = X.shape, X.by_rows

    def column_sums(values: np.ndarray | None) -> np.ndarray:
        return np.bincount(entries.indices, values, features)

    means = column_sums(entries.data) / samples * center
    squares = column_sums((entries.data - means[entries.indices]) ** 2)
    squares = squares + (samples - column_sums(None)) * means**2
    multipliers = _multipliers(np, squares, column_sums(entries.data**2), scale, divisor)
    scaled = Sparse.of(HOST, entries * multipliers)
    centred = Centred(scaled.by_rows, means * multipliers)
    factor: Matrix = Operator(X.shape, centred.forward, centred.adjoint) if center else scaled
    return factor, squares * multipliers**2
