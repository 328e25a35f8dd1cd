"""The pickled form of a matrix: plain NumPy and SciPy objects, under a version number."""

from typing import Any

import numpy as np

from .._backends import HOST
from .base import Matrix
from .centred import Centred
from .dense import Dense
from .gram import Factor, Gram
from .sparse import Sparse

FORMAT = 1  # of results too
#: The format of what a release before 0.4 would misread: stacks, and tests with a larger variance.
SECOND_FORMAT = 2
#: The format of what a release before 0.5 would misread: solvers, and solutions with bounds on x.
THIRD_FORMAT = 3


def require_known_format(state: dict[str, Any]) -> None:
    """Raise an error if this state was stored by a later release."""
    if state["format"] > THIRD_FORMAT:
        raise ValueError(
            f"This result was stored in format {state['format']}, by a later houdini-accel. "
            "Upgrade the package to open it."
        )


def store_matrix(matrix: Matrix | Factor) -> tuple[Any, ...] | None:
    """Return a matrix as its kind and its plain arrays, or None for an operator."""
    if isinstance(matrix, Dense):
        return "dense", matrix.array
    if isinstance(matrix, Sparse):
        return "sparse", matrix.by_rows
    if isinstance(matrix, Centred):
        return "centred", matrix.sparse.by_rows, matrix.roots, matrix.means
    if isinstance(matrix, Gram) and (factor := store_matrix(matrix.factor)):
        return "gram", factor, matrix.ridge, matrix.diagonal
    return None


def restore_matrix(stored: tuple[Any, ...]) -> Any:
    """Return the matrix that `store_matrix` described, on the host."""
    kind, body, *rest = stored
    if kind == "gram":
        ridge, diagonal = rest
        return Gram(factor=restore_matrix(body), ridge=ridge, diagonal=diagonal)
    if kind == "centred":
        roots, means = rest  # of one group, they may be vectors
        return Centred(
            sparse=Sparse.of(HOST, body),
            roots=roots.reshape(len(roots), -1),
            means=np.atleast_2d(means),
        )
    return Dense(HOST, body) if kind == "dense" else Sparse.of(HOST, body)
