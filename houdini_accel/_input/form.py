"""Reads the weights, the signs and the bounds that make a problem's general form."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .arrays import host_floats, read_vector, require_finite
from .box import Box, read_box
from .names import Names, by_name


class Form(NamedTuple):
    """Checked copies of the keywords of the same names. None stands for the default."""

    weights: np.ndarray | None = None  # (1, n), or (r, n) for r right-hand sides
    row_weights: np.ndarray | None = None  # (m,)
    nonnegative: np.ndarray | None = None  # (n,) boolean
    bounds: Box | None = None

    def updated(self, given: Mapping[str, Any], shape: tuple[int, int], names: Names) -> "Form":
        """Return the form with what a call's keywords give, for an A of this shape."""
        (m, n), (weights, row_weights, nonnegative, bounds) = shape, self
        if "weights" in given:
            weights = by_name(given["weights"], names, "weights")
            weights = None if weights is None else np.atleast_2d(read_weights(weights, n))
        if "row_weights" in given:
            row_weights = given["row_weights"]
            row_weights = None if row_weights is None else _read_row_weights(row_weights, m)
        if "nonnegative" in given:
            nonnegative = _read_signs(by_name(given["nonnegative"], names, "nonnegative"), n)
        if "bounds" in given:
            bounds = read_box(given["bounds"], n, names)
        return Form(weights, row_weights, nonnegative, bounds)

    def keywords(self) -> dict[str, Any]:
        """Return the keywords that give this form."""
        return {
            "weights": None if self.weights is None else self.weights.T,
            "row_weights": self.row_weights,
            "nonnegative": False if self.nonnegative is None else self.nonnegative,
            "bounds": self.bounds and tuple(self.bounds),
        }

    @property
    def box(self) -> Box | None:
        """The bounds on x together with the signs, or None if there are no bounds."""
        if self.bounds is None or self.nonnegative is None:
            return self.bounds
        least = self.bounds.least
        return self.bounds._replace(least=np.where(self.nonnegative, np.maximum(least, 0), least))

    def costs(self, n: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the costs of positive and of negative values, each shaped as the weights."""
        cost = np.ones((1, n)) if self.weights is None else self.weights
        if box := self.box:  # a sign is kept by an infinite cost
            return np.where(box.most > 0, cost, np.inf), np.where(box.least < 0, cost, np.inf)
        return cost, cost if self.nonnegative is None else np.where(self.nonnegative, np.inf, cost)


def require_weight_shape(shape: tuple[int, ...], n: int, batch: int) -> None:
    """Raise an error unless weights of this shape suit n columns and so many right-hand sides."""
    if shape not in ((), (n,), (n, 1), (n, batch)):
        each = f", or shape ({n}, {batch}) for a column with each right-hand side" * (batch > 1)
        raise ValueError(
            f"weights has shape {shape}, but there are {n} columns. Pass one for each{each}."
        )


def read_weights(value: Any, n: int, batch: int | None = None) -> np.ndarray:
    """Return checked weights as (n,), or as (batch, n) if each right-hand side has its own.

    Without a `batch`, there may be any number of right-hand sides.
    """
    weights = require_finite(host_floats(value, "weights"), "weights", allow_infinite=True)
    if batch is None:
        batch = max(weights.shape[1], 1) if weights.ndim == 2 else 1
    require_weight_shape(weights.shape, n, batch)
    if weights.min() < 0:
        where = np.argwhere(np.atleast_1d(weights) < 0)[0].tolist()
        raise ValueError(f"weights has a negative entry, at {where}. Pass 0 or more.")
    return np.array(weights.T, order="C") if weights.size > n else np.full(n, weights.ravel())


def _read_row_weights(value: Any, m: int) -> np.ndarray:
    """Return a positive weight for each row."""
    weights = read_vector(value, "row_weights", m, "rows")
    if weights.min() <= 0:
        raise ValueError(
            f"row_weights is not positive at [{weights.argmin()}]. Pass positive weights, "
            "or give equalities to solve_constrained."
        )
    return weights


def _read_signs(value: Any, n: int) -> np.ndarray | None:
    """Return which entries of x may not be negative, or None if all may be."""
    if value is False:
        return None
    signed = read_vector(value, "nonnegative", n, "columns")
    if not np.isin(signed, (0, 1)).all():
        raise ValueError(
            "nonnegative is not boolean. Pass True, False, or one of them for each column."
        )
    return signed == 1
