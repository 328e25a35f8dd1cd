"""What the statistical applications do with a data matrix."""

from typing import Any, cast

from .._backends import HOST, Backend, choose_backend
from .._interface.arrays import floats_on
from .._interface.matrices import Placed, is_sparse
from .._matrices import Dense, Gram


def place_data(X: Any, backend_name: Any, name: str = "X", **others: Any) -> tuple[Backend, Any]:
    """The backend that the call runs on, and X on it. Sparse data stays on the CPU."""
    if is_sparse(X):
        return (HOST if backend_name in (None, "auto") else choose_backend(backend_name)), X
    backend = choose_backend(backend_name, **{name: X}, **others)
    with backend.scope():
        return backend, floats_on(backend, X, name)


def formed_if_small(gram: Placed) -> Placed:
    """The matrix itself where it is no larger than the data, since its lines then cost nothing."""
    factor, ridge, _ = cast(Gram, gram.matrix)
    if not isinstance(factor, Dense) or factor.shape[0] < factor.shape[1]:
        return gram
    backend = factor.backend
    with backend.scope():
        index, product = backend.arange(factor.shape[1]), factor.array.T @ factor.array
        if ridge:
            product = backend.xp.where(index[:, None] == index, product + ridge, product)
    return gram._replace(matrix=Dense(backend, product))
