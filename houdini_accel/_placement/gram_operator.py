"""The Gram or covariance matrix of a data matrix, as an input that need not be formed."""

from typing import Any, cast

from .._backends import HOST, Array
from .._input.arrays import floats_on
from .._input.lists import gathered
from .._input.names import naming_columns
from .._matrices import Gram, storage
from .._model import tolerances
from .gram_factor import gram_of
from .placed import HoldsMatrix, Placed


class GramOperator(HoldsMatrix):
    """A = ZᵀZ / divisor + ridge·I, where Z is X with its columns centred and scaled as asked.

    Pass it wherever a matrix A is expected. It is formed, or copied at 16 bits, only for a large
    batch or on a GPU, and only where that fits.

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

    Attributes
    ----------
    names : tuple of str, or None
        The column names of X, if it is a table.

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
        form: dict[str, Any] = {"center": center, "scale": scale, "divisor": divisor}
        X, rounding, self.names = gathered(X, "X")
        with naming_columns(self.names):
            placed = gram_of(X, rounding, ridge=ridge, sample_weight=sample_weight, **form)
        self._matrix, self._rounding = cast(Gram, placed.matrix), placed.rounding

    @property
    def _placed(self) -> Placed:
        return Placed(self._matrix, self._rounding, self.names)

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the Gram matrix, which is (features, features)."""
        return self._matrix.shape

    def __matmul__(self, other: Any) -> Array:
        """Return the product with a vector or a matrix, on the backend of X."""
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
        matrix = storage.store_matrix(self._matrix.moved(HOST))
        facts = {"rounding": self._rounding, "names": self.names}
        return {"format": storage.FORMAT, "matrix": matrix, **facts}

    def __setstate__(self, state: dict[str, Any]) -> None:
        storage.require_known_format(state)
        self._matrix = cast(Gram, storage.restore_matrix(state["matrix"]))
        self._rounding = state.get("rounding", tolerances.GRAM_ROUNDING)
        self.names = state.get("names")

    def __repr__(self) -> str:
        samples, features = self._matrix.factor.shape
        return f"GramOperator({features} x {features}, from {samples} samples)"
