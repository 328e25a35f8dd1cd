"""Reads general constraints as bounds on the rows of A, and sizes the rows that they widen."""

from typing import Any

import numpy as np

from .._input.arrays import host_floats, require_finite
from .._input.sides import read_dense_sides
from .._model import Status
from .._placement.placed import Placed
from .._results import InfeasibleError
from .posing import require_finite_scales

INCONSISTENT = (
    "The constraints are inconsistent: no x satisfies them all. Each would have to give way by "
    "{delta:.3g} times the size of its row. Widen the bounds, or drop an equality."
)


def read_row_bounds(b: Any, lower: Any, upper: Any, m: int) -> tuple[np.ndarray, np.ndarray, bool]:
    """Return the bounds on A x as (batch, m) arrays, and whether b has a batch axis."""
    sides, has_columns = read_dense_sides(b, m, "b")
    lower, upper = _read_bound(lower, "lower", sides), _read_bound(upper, "upper", sides)
    _require_ordered(lower, upper, sides.shape)
    return np.add(sides, lower, order="C"), np.add(sides, upper, order="C"), has_columns


def row_sizes(placed: Placed, threads: int, name: str) -> np.ndarray:
    """Return the size of each row's entries.

    Bounds widen in proportion to these along the path, so that the rows' units do not matter.
    """
    matrix = placed.matrix
    with matrix.backend.scope():
        sizes = matrix.T.scales(np.ones((1, matrix.shape[1])), threads)[1]
        require_finite_scales(placed, name, sizes)
    return sizes[0]


def _read_bound(value: Any, name: str, sides: np.ndarray) -> np.ndarray:
    """Return a checked lower or upper bound, which broadcasts against the right-hand sides."""
    bound = require_finite(host_floats(value, name), name, allow_infinite=True)
    batch, m = sides.shape
    if bound.shape not in ((), (m,), (m, 1), (m, batch)):
        raise ValueError(
            f"{name} has shape {bound.shape}, but A has {m} rows. Pass a number, one for each row, "
            "or one for each entry of b."
        )
    return bound.T


def _require_ordered(lower: np.ndarray, upper: np.ndarray, shape: tuple[int, ...]) -> None:
    """Raise an InfeasibleError if no number lies between the bounds of some row."""
    crossed = (lower > upper) | (lower == np.inf) | (upper == -np.inf)
    if np.count_nonzero(crossed):
        crossed, lower, upper = (np.broadcast_to(one, shape) for one in (crossed, lower, upper))
        where = tuple(np.argwhere(crossed)[0])
        message = (
            f"The constraints are inconsistent: in row {where[1]}, no number lies between lower "
            f"({lower[where]:g}) and upper ({upper[where]:g}). Swap or widen them."
        )
        raise InfeasibleError(message, Status.INFEASIBLE, np.inf)
