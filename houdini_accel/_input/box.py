"""Reads bounds that may be missing: those on the rows of A x, and those on x itself."""

from typing import Any, NamedTuple

import numpy as np

from .arrays import host_floats, require_finite, require_vector_shape
from .names import Names, by_name


class Box(NamedTuple):
    """The least and the most that each entry of x may be."""

    least: np.ndarray  # (n,)
    most: np.ndarray  # (n,)


def read_bound(value: Any, name: str, missing: float) -> np.ndarray:
    """Return a bound without NaN. None, for all of it or for an entry, stands for `missing`."""
    if value is None:
        return np.array(missing)
    has_objects = hasattr(value, "dtype") and getattr(value.dtype, "kind", "") == "O"
    if isinstance(value, (list, tuple)) or has_objects:
        entries = np.array(value, dtype=object)
        is_missing = np.frompyfunc(lambda entry: entry is None, 1, 1)(entries)
        if np.any(is_missing):
            value = np.where(is_missing, missing, entries).tolist()
    return require_finite(host_floats(value, name), name, allow_infinite=True)


def read_box(bounds: Any, n: int, names: Names) -> Box | None:
    """Return the box that a pair (least, most) gives, or None for no bounds."""
    if bounds is None:
        return None
    is_sequence = isinstance(bounds, (list, tuple)) or getattr(bounds, "ndim", 0) > 0
    if not (is_sequence and len(bounds) == 2):
        raise ValueError(
            "bounds is not a pair. Pass bounds=(least, most), where each is a number, None, or an "
            "array with one for each column. A list with a pair for each is passed as "
            "tuple(zip(*pairs))."
        )
    if isinstance(bounds, list) and n == 2 and all(isinstance(one, tuple) for one in bounds):
        raise ValueError(
            "bounds is a list of two pairs, which for two variables could be meant either way. "
            "Pass the tuple bounds=(least, most). A list with a pair for each variable is passed "
            "as tuple(zip(*pairs))."
        )
    sides = []
    for place, (side, missing) in enumerate(zip(bounds, (-np.inf, np.inf), strict=True)):
        name = f"bounds[{place}]"
        side = read_bound(by_name(side, names, name), name, missing)
        require_vector_shape(side.shape, name, n, "columns")
        sides.append(np.full(n, side.ravel()))
    return Box(*sides)
