"""Checks an estimator's parameters, whether or not this fit uses them.

A bad value that the fit needs is an error. One that it can do without is a warning.
"""

from collections.abc import Callable
from inspect import signature
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from .._input.arrays import host_floats, read_count, read_number, require_finite
from .._model.warning import warn


def require_choice(value: Any, name: str, *choices: Any) -> None:
    """Raise an error unless the value is one of the choices."""
    if not any(value is one or (isinstance(value, str) and value == one) for one in choices):
        raise ValueError(f"{name} is {value!r}. Pass one of {', '.join(map(repr, choices))}.")


def is_auto(value: Any, name: str) -> bool:
    """Say whether the value is "auto". Any other word is refused."""
    if isinstance(value, str) and value != "auto":
        raise ValueError(f"{name} is {value!r}. The only word that it takes is 'auto'.")
    return isinstance(value, str)


def read_share(value: Any, name: str) -> float:
    """Return a number from 0 to 1, or raise an error."""
    if (share := read_number(value, name)) > 1:
        raise ValueError(f"{name} is {value!r}, which is above 1. Pass a share between 0 and 1.")
    return share


def read_flag(value: Any, name: str) -> bool:
    """Return the value's truth, with a warning unless it is plainly True or False."""
    if not (isinstance(value, Integral | np.bool_) and value in (0, 1)):
        warn(f"{name} is {value!r}, which counts as {bool(value)}. Pass True or False.")
    return bool(value)


def read_alphas(alphas: Any) -> int | np.ndarray:
    """Return a count of alphas, or the given values in descending order."""
    if isinstance(alphas, Integral):
        return read_count(alphas, "alphas")
    grid = require_finite(host_floats(alphas, "alphas"), "alphas")
    if grid.ndim != 1 or not len(grid) or grid.min() < 0:
        raise ValueError(
            f"alphas is {alphas!r}. Pass a count, or a list of values that are not negative."
        )
    return np.unique(grid)[::-1]


def read_ridges(ridge: Any) -> np.ndarray | None:
    """Return the given ridges in ascending order, or None for "auto"."""
    if is_auto(ridge, "ridge"):
        return None
    ridges = np.unique(require_finite(host_floats(ridge, "ridge"), "ridge"))
    if not len(ridges) or ridges[0] < 0:
        raise ValueError(f"ridge is {ridge!r}. Pass 'auto', or values of 0 or more.")
    return ridges


def read_random_state(value: Any, name: str) -> np.random.RandomState:
    """Return the generator that a seed, a generator or None stands for."""
    try:
        return check_random_state(value)
    except ValueError as error:
        raise ValueError(f"{name} is {value!r}. Pass None, an integer or a RandomState.") from error


def report_unused(
    estimator: Any, name: str, read: Callable[[Any, str], Any], needs: str = ""
) -> None:
    """Warn if an unused parameter is bad, or if it was set and counts only with what it `needs`."""
    value = getattr(estimator, name)
    default = signature(type(estimator).__init__).parameters.get(name)
    try:
        read(value, name)
    except (TypeError, ValueError) as error:
        warn(f"{error} This fit does not use {name}.")
        return
    if not (needs and default) or value is default.default:
        return
    if not (np.isscalar(value) and value == default.default):
        warn(
            f"{name} is ignored, since it counts only with {needs}. Pass that, or leave {name} out."
        )
