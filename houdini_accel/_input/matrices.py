"""Recognises the kind of matrix that a user brought, and checks it."""

from threading import RLock
from typing import Any, cast

import numpy as np
import scipy.sparse

from .._backends import HOST, Backend, choose_backend, to_numpy
from .._backends.choice import is_cupy_operator, is_cupy_sparse
from .._matrices import Dense, Matrix, Operator, Sparse
from .._model import tolerances
from .arrays import (
    floats_on,
    not_finite,
    require_finite,
    require_matrix_shape,
    require_real,
    rounding_of,
    type_name,
)

#: The entries of an operator that is formed unasked. They take 512 MB, which a laptop can spare.
MOST_FORMED = 1 << 26
#: The random y that tests an adjoint leans towards A x by this many of its standard deviations.
#: Otherwise y·(A x) could be near zero by chance, which would hide an adjoint of the wrong size.
LEAN = 4


def is_operator(value: Any) -> bool:
    """Say whether the value is known only by its products, as a LinearOperator is."""
    return hasattr(value, "matvec") and hasattr(value, "shape")


def is_sparse(value: Any) -> bool:
    """Say whether the value is a sparse matrix of SciPy's or CuPy's."""
    return scipy.sparse.issparse(value) or is_cupy_sparse(value)


def read_matrix(backend: Backend, value: Any, name: str) -> Matrix:
    """Return a dense, sparse or implicit matrix on the backend.

    A dense one's entries are checked later, in the pass that finds its scales.
    """
    if is_sparse(value):
        return read_sparse(value, name).moved(backend)
    if is_operator(value):
        return _read_operator(value, name).moved(backend)
    array = floats_on(backend, value, name)
    require_matrix_shape(array.shape, name)
    return Dense(backend, array)


def read_sparse(value: Any, name: str) -> Sparse:
    """Return a checked copy of a sparse matrix, on the host."""
    value = value.get() if is_cupy_sparse(value) else value
    require_matrix_shape(value.shape, name)
    require_real(value.dtype.kind, value.dtype, name)
    matrix = Sparse.of(HOST, value)
    if not np.isfinite(matrix.by_rows.data).all():
        entries = matrix.by_rows.tocoo()
        first = np.argmin(np.isfinite(entries.data))
        raise not_finite(
            name, entries.data[first], (int(entries.row[first]), int(entries.col[first]))
        )
    return matrix


class _Product:
    """One of an operator's two products, as a flat float64 vector."""

    def __init__(self, operator: Any, method: str, lock: Any = None) -> None:
        """Take the `lock` that both products share, since an operator need not be thread-safe."""
        self.operator, self.method, self.lock = operator, method, lock or RLock()

    def __reduce__(self) -> tuple[Any, ...]:
        return _Product, (self.operator, self.method)

    def __call__(self, vector: np.ndarray) -> np.ndarray:
        backend = choose_backend("cupy") if is_cupy_operator(self.operator) else HOST
        with self.lock:  # the product is copied within, since it may lie in a reused buffer
            product = getattr(self.operator, self.method)(backend.from_host(vector))
            return to_numpy(product).flatten()


def original_operator(operator: Operator) -> Any:
    """Return the caller's own object, from which this operator was read."""
    return cast(_Product, operator.forward).operator


def _read_operator(value: Any, name: str) -> Matrix:
    """Check the operator on random vectors. One that works in a narrow type is formed in full."""
    require_matrix_shape(value.shape, name)
    m, n = map(int, value.shape)
    product = _Product(value, "matvec")
    operator = Operator((m, n), forward=product, adjoint=_Product(value, "rmatvec", product.lock))
    generator = np.random.default_rng(0)
    x, y = generator.standard_normal(n), generator.standard_normal(m)
    forward = operator.forward(x.copy())
    if forward.dtype.kind == "f" and 0 < (length := np.linalg.norm(forward)) < np.inf:
        y += LEAN * forward / length
    try:
        backward = operator.adjoint(y.copy())
    except (NotImplementedError, AttributeError) as error:
        raise TypeError(
            f"{name} is an operator with no adjoint, which the method needs. Give it an rmatvec."
        ) from error
    for found in forward, backward:
        require_real(found.dtype.kind, found.dtype, name)
        require_finite(found, f"The product of {name} with a random vector")

    rounding = max(rounding_of(forward), rounding_of(backward))
    forward, backward = forward.astype(np.float64), backward.astype(np.float64)
    size = np.linalg.norm(forward) + np.linalg.norm(backward)
    mismatch = abs(forward @ y - x @ backward) / (size or 1.0)
    if mismatch > max(tolerances.ADJOINT, tolerances.NARROW_ADJOINT * rounding):
        raise ValueError(_explain_mismatch(name, mismatch))
    return _formed(operator, name, rounding) if rounding else operator


def _explain_mismatch(name: str, mismatch: float) -> str:
    """Return the message for an operator whose two products are not each other's adjoint."""
    facts = f"y·(A x) and (Aᵀy)·x differ by {mismatch:.1e} of their size"
    if mismatch <= tolerances.NARROW_ADJOINT * tolerances.SINGLE:
        return (
            f"{name} is an operator that seems to work in float32: {facts}, which is too much to "
            "certify an answer. Compute its products in float64, or return them as float32."
        )
    return (
        f"{name} is an operator with a wrong adjoint: {facts}. Make rmatvec the exact transpose "
        "of matvec, and compute both in float64."
    )


def _formed(operator: Operator, name: str, rounding: float) -> Dense:
    """Return the matrix of an operator whose products are too coarse to certify anything.

    Its products with unit vectors give one definite matrix, which is then solved as it is stored.
    """
    m, n = operator.shape
    if m * n > MOST_FORMED:
        raise ValueError(
            f"{name} is an operator that works in {type_name(rounding)}, whose products are too "
            f"coarse to certify an answer, and at {m} x {n} it is too large to be formed in full. "
            "Compute its products in float64."
        )
    if m <= n:
        return Dense(HOST, operator.rows(np.arange(m)))
    return Dense(HOST, operator.T.rows(np.arange(n)).T)
