"""Turns general constraints into bounds on rows: those of A, and one for each bounded variable."""

import sys
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._input.box import Box, read_bound
from .._input.names import Names, label
from .._input.sides import read_dense_sides
from .._matrices import boxed
from .._model import Setup, Status
from .._placement.placed import Placed
from .._results import InfeasibleError
from .posing import require_finite_scales

LARGEST = sys.float_info.max


class BoxRows(NamedTuple):
    """The rows that keep x in a box. A bound of zero needs none, since a sign says it."""

    box: Box
    variables: np.ndarray  # ascending
    lower: np.ndarray  # for each of those
    upper: np.ndarray

    @classmethod
    def of(cls, box: Box, names: Names) -> "BoxRows":
        """Return the rows for this box, or raise an InfeasibleError if it is empty."""
        if (crossed := _is_crossed(box.least, box.most)).any():
            j = int(crossed.argmax())
            raise _inconsistent(
                f"for x[{label(names, j)}], no number lies between its bounds ({box.least[j]:g} "
                f"and {box.most[j]:g})"
            )
        lower = np.where(box.least == 0, -np.inf, box.least)
        upper = np.where(box.most == 0, np.inf, box.most)
        variables = np.flatnonzero((lower > -np.inf) | (upper < np.inf))
        return cls(box, variables, lower[variables], upper[variables])

    def below_matrix(self, setup: Setup) -> Setup:
        """Return the setup with these rows below A. Each widens in the units of its own column."""
        if not len(self.variables):
            return setup
        sizes = 1 / setup.column_scale[:, self.variables]
        with setup.matrix.backend.scope():
            matrix = boxed(setup.matrix, self.variables)
        return replace(
            setup,
            matrix=matrix,
            row_weights=np.hstack([setup.row_weights, sizes]),
            row_scale=np.hstack([setup.row_scale, sizes]),
        )

    def below_bounds(self, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return (batch, m) bounds with those of these rows after them."""
        batch, m = lower.shape
        both = np.empty((2, batch, m + len(self.variables)))
        both[0, :, :m], both[0, :, m:] = lower, self.lower
        both[1, :, :m], both[1, :, m:] = upper, self.upper
        return both[0], both[1]


def read_row_bounds(b: Any, lower: Any, upper: Any, m: int) -> tuple[np.ndarray, np.ndarray, bool]:
    """Return the bounds on A x as (batch, m) arrays, and whether b has a batch axis."""
    if _are_sound_vectors(b, lower, upper, m):
        return (b + lower)[None], (b + upper)[None], False
    sides, has_columns = read_dense_sides(b, m, "b")
    lower = _read_row_bound(lower, "lower", -np.inf, sides)
    upper = _read_row_bound(upper, "upper", np.inf, sides)
    if np.count_nonzero(crossed := _is_crossed(lower, upper)):
        crossed, lower, upper = np.broadcast_arrays(crossed, lower, upper, sides)[:3]
        where = tuple(np.argwhere(crossed)[0])
        raise _inconsistent(
            f"in row {where[1]}, no number lies between lower ({lower[where]:g}) and upper "
            f"({upper[where]:g})"
        )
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


def _are_sound_vectors(b: Any, lower: Any, upper: Any, m: int) -> bool:
    """Say whether all three need no conversion and pass every check, as they do in a control loop.

    Checking them together spares such a call a tenth of its time.
    """
    for one in b, lower, upper:
        if type(one) is not np.ndarray or one.shape != (m,) or one.dtype != float:
            return False
    has_room = np.maximum(lower, -LARGEST) <= np.minimum(upper, LARGEST)  # which a NaN has not
    return np.count_nonzero(has_room & np.isfinite(b)) == m


def _read_row_bound(value: Any, name: str, missing: float, sides: np.ndarray) -> np.ndarray:
    """Return a checked lower or upper bound, which broadcasts against the right-hand sides."""
    bound, (batch, m) = read_bound(value, name, missing), sides.shape
    if bound.shape not in ((), (m,), (m, 1), (m, batch)):
        raise ValueError(
            f"{name} has shape {bound.shape}, but A has {m} rows. Pass a number, one for each row, "
            "or one for each entry of b."
        )
    return bound.T


def _is_crossed(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Say for each pair of bounds whether no number lies between them."""
    return np.maximum(lower, -LARGEST) > np.minimum(upper, LARGEST)


def _inconsistent(where: str) -> InfeasibleError:
    """Return the error for one pair of bounds that leave no room."""
    message = f"The constraints are inconsistent: {where}. Swap or widen them."
    return InfeasibleError(message, Status.INFEASIBLE, np.inf)
