"""Reads a list of matrices as one stack, without losing what each matrix says of itself."""

from typing import Any, NamedTuple

import numpy as np

from .arrays import host_floats, rounding_of
from .names import Names, names_of


class Gathered(NamedTuple):
    """A matrix or a stack as the caller brought it, with what a plain array would not tell."""

    value: Any  # an array if it came as a list
    type_rounding: float
    names: Names


def gathered(value: Any, name: str, is_symmetric: bool = False) -> Gathered:
    """Return the value with the rounding of its type and its column names.

    The tables of a list are matched by name to the first of them. If the matrices are symmetric,
    their rows follow their columns.
    """
    if not isinstance(value, (list, tuple)):
        return Gathered(value, rounding_of(value), names_of(value))
    tables = [*_tables_in(value)]
    names = next(filter(None, map(names_of, tables)), None)
    matched = value if names is None else _matched(value, names, name, is_symmetric)
    return Gathered(host_floats(matched, name), rounding_of(value), names)


def _tables_in(value: Any) -> list[Any]:
    """Return the tables in nested lists. A row of numbers is not searched beyond its first."""
    if not isinstance(value, (list, tuple)):
        return [value] if hasattr(value, "columns") else []
    if not value or np.isscalar(value[0]):
        return []
    return [table for item in value for table in _tables_in(item)]


def _matched(value: Any, names: tuple[str, ...], name: str, is_symmetric: bool) -> Any:
    """Return nested lists in which every table has its columns in the order of these names."""
    if isinstance(value, (list, tuple)):
        return [_matched(item, names, name, is_symmetric) for item in value]
    own = names_of(value)
    if own is None or own == names:
        return value
    if sorted(own) != sorted(names) or len(set(own)) < len(own):
        unmatched = sorted(set(own) ^ set(names)) or [one for one in own if own.count(one) > 1]
        raise ValueError(
            f"{name} is a list of tables whose columns differ: {unmatched[0]!r} is not in each of "
            "them once. Give all the tables the same columns, or pass arrays to go by position."
        )
    places = {one: place for place, one in enumerate(own)}
    order = [places[one] for one in names]
    array = host_floats(value, name)[:, order]
    return array[order] if is_symmetric and len(array) == len(order) else array
