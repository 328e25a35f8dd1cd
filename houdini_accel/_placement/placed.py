"""Puts a caller's A on the backend that will solve with it, together with all that A tells."""

from abc import ABC, abstractmethod
from math import prod
from typing import Any, NamedTuple

from .._backends import HOST
from .._backends.choice import is_on_host
from .._input.arrays import floats_on, require_matrix_shape
from .._input.lists import gathered
from .._input.matrices import is_operator, is_sparse, read_matrix
from .._input.names import Names
from .._input.options import Options
from .._matrices import Dense, Gram, Matrix
from .routing import Route, routed


class Placed(NamedTuple):
    """A matrix on its backend, which the calls that take A also accept."""

    matrix: Matrix
    rounding: float = 0.0  # the relative error that its entries have from being computed here
    names: Names = None
    stack_shape: tuple[int, ...] = ()  # the leading axes that a stack came with
    type_rounding: float = 0.0  # that of the type which the caller's own entries came in
    route: Route | None = None  # until one is chosen, the matrix lies where it was made


class HoldsMatrix(ABC):
    """A public class that stands for a matrix of this package's own making."""

    @property
    @abstractmethod
    def _placed(self) -> Placed:
        """The matrix that it stands for."""


def place(
    A: Any,
    options: Options,
    name: str = "A",
    size: tuple[int, ...] | None = None,
    *,
    may_stack: bool = False,
    **others: Any,
) -> Placed:
    """Choose the route for A and the call's `others`, as `routed` does, and put A on it.

    A stack that is too large for the GPU stays on the host, from where it is sent in parts. A dense
    matrix's entries are checked later, in the pass that finds its scales.
    """
    A = A._placed if isinstance(A, HoldsMatrix) else A
    if isinstance(A, Placed):
        if A.route is not None:
            return A
        route = routed(options, A.matrix, name, size, **others)
        with route.backend.scope():
            return A._replace(matrix=A.matrix.moved(route.backend), route=route)

    A, type_rounding, names = gathered(A, name)
    route = routed(options, A, name, size, **others)
    return place_on(route, A, name, may_stack)._replace(names=names, type_rounding=type_rounding)


def place_on(route: Route, A: Any, name: str, may_stack: bool = False) -> Placed:
    """Put a caller's dense, sparse or implicit matrix on a route that has been chosen."""
    backend, shape = route.backend, getattr(A, "shape", ())
    if len(shape) > 2 and backend.matrices_that_fit(shape) < prod(shape[:-2]) and is_on_host(A):
        backend = HOST
    with backend.scope():
        if not may_stack or len(shape) == 2 or is_sparse(A) or is_operator(A):
            return Placed(read_matrix(backend, A, name), route=route)
        array = floats_on(backend, A, name)
        require_matrix_shape(array.shape, name, may_stack=True)
        stack_shape = tuple(array.shape[:-2])
        return Placed(Dense.of_stack(backend, array), stack_shape=stack_shape, route=route)


def is_dense_input(A: Any) -> bool:
    """Say whether a caller's A is neither sparse nor implicit."""
    return not (is_sparse(A) or is_operator(A) or isinstance(A, (HoldsMatrix, Placed)))


def copied(placed: Placed) -> Placed:
    """Return the matrix with its own copy of any array that it may share with the caller.

    A sparse matrix has been copied already, and an operator cannot be.
    """

    def own(dense: Dense) -> Dense:
        with (backend := dense.backend).scope():
            return Dense(backend, dense.array * 1.0)

    matrix = placed.matrix
    if isinstance(matrix, Dense):
        return placed._replace(matrix=own(matrix))
    if isinstance(matrix, Gram) and isinstance(matrix.factor, Dense):
        return placed._replace(matrix=matrix._replace(factor=own(matrix.factor)))
    return placed
