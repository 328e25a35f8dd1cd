"""What the statistical applications do with a data matrix."""

from typing import Any

from .._backends import HOST, Backend, choose_backend
from .._interface import GramOperator
from .._interface.arrays import floats_on
from .._interface.matrices import is_sparse
from .._matrices import Dense


def place_data(X: Any, backend_name: Any, name: str = "X", **others: Any) -> tuple[Backend, Any]:
    """The backend that the call runs on, and X on it. Sparse data stays on the CPU."""
    if is_sparse(X):
        return (HOST if backend_name in (None, "auto") else choose_backend(backend_name)), X
    backend = choose_backend(backend_name, **{name: X}, **others)
    with backend.scope():
        return backend, floats_on(backend, X, name)


def formed_if_small(gram: GramOperator) -> Any:
    """The matrix itself where it is no larger than the data, since its lines then cost nothing."""
    factor, ridge = gram._matrix.factor, gram._matrix.ridge
    if not isinstance(factor, Dense) or factor.shape[0] < factor.shape[1]:
        return gram
    backend = factor.backend
    with backend.scope():
        index = backend.arange(factor.shape[1])
        identity = backend.xp.astype(index[:, None] == index, backend.xp.float64)
        return factor.array.T @ factor.array + ridge * identity
