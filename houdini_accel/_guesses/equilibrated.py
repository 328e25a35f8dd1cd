"""A with lines of even length and a norm of at most one, as a first-order method needs it."""

from typing import NamedTuple

import numpy as np

from .._backends import Array
from .._matrices import Boxed, Dense, Matrix
from .._model import Setup

#: Rows and columns are evened out in turn so many times. More gains under a tenth of an iteration.
SWEEPS = 2
#: So many random vectors estimate the length of each line of an operator, to about a quarter.
PROBES = 8
#: Chance alone spreads such estimates up to this far, so lines that are within it count as even.
CHANCE_SPREAD = 20
#: The power method makes at most so many steps, and ends once a step gains less than this share.
POWER_STEPS, SETTLED = 16, 1e-4


class Equilibrated(NamedTuple):
    """The matrix row_factors[:, None] * A * column_factors, on the backend of A."""

    matrix: Matrix  # a dense one is a copy in float32, which holds most of the factors
    outer_rows: Array  # the factors that `matrix` does not hold, on the backend
    outer_columns: Array
    row_factors: np.ndarray
    column_factors: np.ndarray
    #: The mean of its squared singular values, of which the largest is one.
    evenness: float

    def forward(self, x: Array) -> Array:
        """Return its product with each row of x."""
        return self.outer_rows * self.matrix.T.combine(self.outer_columns * x)

    def adjoint(self, y: Array) -> Array:
        """Return the product of its transpose with each row of y."""
        return self.outer_columns * self.matrix.combine(self.outer_rows * y)

    def placed(self, array: np.ndarray) -> Array:
        """Return an array of the host on the backend, in the type that the products work in."""
        backend = self.matrix.backend
        return backend.xp.astype(backend.from_host(array), self.outer_rows.dtype)


def equilibrated(setup: Setup) -> Equilibrated:
    """Return the setup's one matrix, scaled so that the units of its lines do not matter."""
    matrix, backend = setup.matrix, setup.matrix.backend
    if not isinstance(matrix, Boxed):
        return _evened(matrix, setup.row_scale[0], setup.column_scale[0])
    # The rows that bound x become unit rows again. They at most double the square of the norm.
    top = _evened(matrix.top, setup.row_scale[0, : matrix.top.shape[0]], setup.column_scale[0])
    columns = top.column_factors
    rows = np.append(top.row_factors, 1 / columns[backend.to_host(matrix.variables)]) / np.sqrt(2)
    outer_rows, outer_columns = backend.from_host(rows), backend.from_host(columns)
    return Equilibrated(matrix, outer_rows, outer_columns, rows, columns, top.evenness)


def _evened(matrix: Matrix, row_scale: np.ndarray, column_scale: np.ndarray) -> Equilibrated:
    """Return a dense matrix or an operator with its rows and columns evened out in turn."""
    backend, (m, n) = matrix.backend, matrix.shape
    held_rows, held_columns, kind = np.ones(m), np.ones(n), backend.xp.float64
    if isinstance(matrix, Dense):
        held_rows, held_columns = 1 / row_scale, 1 / column_scale
        matrix, kind = _narrow_copy(matrix, held_rows, held_columns), backend.xp.float32
    rows, columns = np.ones(m), np.ones(n)
    for _ in range(SWEEPS):
        row_lengths = rows * _lengths(matrix, columns)
        rows = rows / (of_rows := _divisors(row_lengths, matrix))
        column_lengths = columns * _lengths(matrix.T, rows)
        columns = columns / (of_columns := _divisors(column_lengths, matrix))
        if np.ptp(of_rows) == np.ptp(of_columns) == 0:
            break

    def scaled(norm: float, evenness: float = 1.0) -> Equilibrated:
        return Equilibrated(
            matrix=matrix,
            outer_rows=backend.xp.astype(backend.from_host(rows / norm), kind),
            outer_columns=backend.xp.astype(backend.from_host(columns), kind),
            row_factors=held_rows * rows / norm,
            column_factors=held_columns * columns,
            evenness=evenness,
        )

    norm = _norm(scaled(1.0))
    return scaled(norm, np.sum((column_lengths / of_columns) ** 2) / norm**2 / min(m, n))


def _narrow_copy(matrix: Dense, rows: np.ndarray, columns: np.ndarray) -> Dense:
    """Return A times these factors in float32, whose range A itself may exceed."""
    backend, xp = matrix.backend, matrix.backend.xp
    left, right = backend.from_host(rows[:, None]), backend.from_host(columns)
    strips = [
        xp.astype(matrix.array[strip, :] * left[strip, :] * right, xp.float32)
        for strip in backend.strips(matrix.shape)
    ]
    return Dense(backend, xp.concat(strips))


def _lengths(matrix: Matrix, column_factors: np.ndarray) -> np.ndarray:
    """Return the length of each row once the columns have these factors, or an estimate of it."""
    backend, xp = matrix.backend, matrix.backend.xp
    if isinstance(matrix, Dense):
        weights = xp.astype(backend.from_host(column_factors**2), xp.float32)
        squares = [matrix.array[strip, :] ** 2 @ weights for strip in backend.strips(matrix.shape)]
        return np.sqrt(backend.to_host(xp.concat(squares)), dtype=np.float64)
    probes = np.random.default_rng(0).standard_normal((PROBES, matrix.shape[1])) * column_factors
    products = backend.to_host(matrix.T.combine(backend.from_host(probes)))
    return np.sqrt(np.mean(products**2, axis=0))


def _divisors(lengths: np.ndarray, matrix: Matrix) -> np.ndarray:
    """Return what to divide lines of these lengths by.

    The rows of a sampled transform are orthonormal, and noisy estimates would only spoil that.
    """
    filled = lengths[lengths > 0] if lengths.any() else np.ones(1)
    if not isinstance(matrix, Dense) and filled.max() <= CHANCE_SPREAD * filled.min():
        return np.full(len(lengths), np.sqrt(np.mean(filled**2)))
    return np.where(lengths > 0, lengths, filled.max())


def _norm(matrix: Equilibrated) -> float:
    """Return the largest singular value or slightly more, by the power method."""
    backend, xp = matrix.matrix.backend, matrix.matrix.backend.xp
    y = matrix.placed(np.random.default_rng(0).standard_normal((1, len(matrix.row_factors))))
    lengths = []
    for _ in range(POWER_STEPS):
        y = matrix.forward(matrix.adjoint(y / xp.sqrt(xp.sum(y * y))))
        lengths.append(xp.sqrt(xp.sum(y * y, axis=1)))
        if len(lengths) in (3, POWER_STEPS):  # by the third, orthonormal rows have shown
            before, last = np.sqrt(backend.to_host(xp.concat(lengths[-2:])), dtype=np.float64)
            if last - before <= SETTLED * last:
                break
    # After k steps the estimate is short by about k times its last gain.
    return float(last + len(lengths) * abs(last - before))
