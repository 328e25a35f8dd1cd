"""A matrix known only by its products with vectors."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._backends import HOST, Array, Backend, BackendError
from .base import magnitudes_of_rows, power_of_two

#: This many random vectors estimate the norm of every line to within a small factor.
PROBES = 8
#: The cost of a product is unknown. It is taken to be that of a fast transform, for each line.
TRANSFORM_COST = 100


class Operator(NamedTuple):
    """A `Matrix` known by two functions, which each multiply one vector at a time."""

    shape: tuple[int, int]
    forward: Callable[[np.ndarray], np.ndarray]  # x -> A x
    adjoint: Callable[[np.ndarray], np.ndarray]  # y -> A'y

    @property
    def backend(self) -> Backend:
        return HOST

    @property
    def T(self) -> "Operator":
        return Operator(
            shape=(self.shape[1], self.shape[0]), forward=self.adjoint, adjoint=self.forward
        )

    @property
    def product_cost(self) -> float:
        return TRANSFORM_COST * sum(self.shape)

    def rows(self, index: Array) -> Array:
        lines = np.empty((len(index), self.shape[1]))
        for line, position in zip(lines, index, strict=True):
            unit = np.zeros(self.shape[0])
            unit[position] = 1
            line[:] = self.adjoint(unit)
        return lines

    def combine(self, weights: Array, index: Array | None = None) -> Array:
        products = np.empty((len(weights), self.shape[1]))
        for product, row in zip(products, weights, strict=True):
            vector = row.copy() if index is None else np.bincount(index, row, self.shape[0])
            product[:] = self.adjoint(vector)
        return products

    def magnitudes(self, weights: Array, index: Array) -> Array:
        return magnitudes_of_rows(self, weights, index)

    def scales(self, row_weights: np.ndarray, threads: int) -> tuple[np.ndarray, np.ndarray]:
        column = power_of_two(_column_norms(self, row_weights[0]))
        return power_of_two(_column_norms(self.T, column))[None], column[None]

    def moved(self, backend: Backend) -> "Operator":
        if backend != HOST:
            raise BackendError(
                f"A is a LinearOperator, which runs on the host and not on the {backend.name} "
                "backend. Pass backend='numpy', or pass A as an array."
            )
        return self


def _column_norms(matrix: Operator, divisor: np.ndarray) -> np.ndarray:
    """Estimate twice each column's norm, by its largest product with a few Gaussian vectors."""
    probes = np.random.default_rng(0).standard_normal((PROBES, matrix.shape[0]))
    return np.max(np.abs(matrix.combine(probes / divisor)), axis=0)
