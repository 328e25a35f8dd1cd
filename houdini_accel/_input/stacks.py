"""How the leading axes of A and of b broadcast, which is as in `numpy.linalg.solve`."""

from math import prod
from typing import NamedTuple

import numpy as np


class Stack(NamedTuple):
    """The leading axes of a call. Both are empty for one matrix with one or more columns b."""

    of_matrices: tuple[int, ...] = ()
    shape: tuple[int, ...] = ()  # of A and b together

    @classmethod
    def of(cls, A_shape: tuple[int, ...], b_shape: tuple[int, ...], name: str = "b") -> "Stack":
        """Check that the shapes fit. b is (m,) or (..., m, r)."""
        leading, m = tuple(A_shape[:-2]), A_shape[-2]
        if b_shape == (m,):
            return cls(leading, leading)
        shape = _broadcast(leading, b_shape[:-2])
        if shape is None or not b_shape or b_shape[-2:][0] != m:
            raise ValueError(_explain_misfit(tuple(A_shape), tuple(b_shape), name))
        if 0 in b_shape:
            raise ValueError(
                f"{name} is empty, with shape {tuple(b_shape)}. Pass at least one column."
            )
        return cls(leading, shape)

    @property
    def size(self) -> int:
        """The number of places along the leading axes."""
        return prod(self.shape)

    def places_of(self, leading: tuple[int, ...], each: int) -> np.ndarray:
        """Return, for each of the `each` problems in every place, its place among these axes."""
        if not self.shape:
            return np.zeros(each, np.int64)
        numbers = np.arange(prod(leading)).reshape(leading)
        return np.broadcast_to(numbers, self.shape).ravel().repeat(each)


def place_name(name: str, stack_shape: tuple[int, ...], number: int) -> str:
    """Return how to index one matrix of a stack, such as "S[1, 2]". One matrix is just "S"."""
    index = [int(one) for one in np.unravel_index(number, stack_shape)]
    return f"{name}{index}" if index else name


def _broadcast(left: tuple[int, ...], right: tuple[int, ...]) -> tuple[int, ...] | None:
    """Return the shape that two shapes broadcast to, or None if they do not."""
    try:
        return np.broadcast_shapes(left, right) if left or right else ()
    except ValueError:
        return None


def _explain_misfit(A_shape: tuple[int, ...], b_shape: tuple[int, ...], name: str) -> str:
    """Return the message for a b whose shape does not fit that of A."""
    m = A_shape[-2]
    if len(A_shape) == 2 and len(b_shape) <= 2:
        return (
            f"{name} has shape {b_shape}, but the matrix has {m} rows. Pass shape ({m},), or "
            f"({m}, r) for r right-hand sides."
        )
    facts = f"{name} has shape {b_shape}, which does not fit A of shape {A_shape}."
    if b_shape[-1:] == (m,) and _broadcast(A_shape[:-2], b_shape[:-1]) is not None:
        return f"{facts} If it holds one vector for each matrix, pass {name}[..., None]."
    return (
        f"{facts} Pass shape ({m},), or (..., {m}, r) with leading axes that broadcast against "
        "those of A."
    )
