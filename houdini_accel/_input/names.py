"""The column names of a table, which follow its numbers into results, plots and messages."""

from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np

Names: TypeAlias = tuple[str, ...] | None


def labels_of(table: Any) -> list[Any] | None:
    """Return a table's column labels, or None for an array or columns only numbered from 0."""
    if not hasattr(table, "columns"):
        return None
    import narwhals

    try:
        labels = narwhals.from_native(table, eager_only=True).columns
    except TypeError:
        return None
    except narwhals.exceptions.DuplicateError:  # pandas allows that, and so do gene symbols
        labels = list(table.column_names if hasattr(table, "schema") else table.columns)
    return None if labels == [*range(len(labels))] else labels


def names_of(table: Any) -> Names:
    """Return a table's column labels as text, or None if it has none."""
    return None if (labels := labels_of(table)) is None else tuple(map(str, labels))


def label_array(labels: Any, count: int) -> np.ndarray:
    """Return labels for a table of results: text, whole numbers, or without any the positions."""
    labels = range(count) if labels is None else labels
    are_whole = all(isinstance(one, Integral) for one in labels)
    return np.array([*(labels if are_whole else map(str, labels))])


def by_name(value: Any, names: Names, argument: str, pairs: bool = False) -> Any:
    """Return a labelled series or table with its rows, and for `pairs` its columns, as in `names`.

    Anything else goes by position, and so do labels that share nothing with the names.
    """
    index: Any = getattr(value, "index", None)
    rows = tuple(map(str, index)) if hasattr(index, "to_numpy") else None
    columns = names_of(value) if pairs else None
    if rows == tuple(map(str, range(len(rows or ())))):
        rows = None
    if not (rows or columns):
        return value
    rows, columns = rows or columns, columns or rows
    wanted = names or (columns if pairs else None)
    orders = [_order(own, wanted, argument) for own in (rows, columns)[: 1 + pairs]]
    if all(order == slice(None) for order in orders):
        return value
    array = np.asarray(value)[orders[0]]
    return array[:, orders[1]] if pairs and array.ndim == 2 else array


def _order(labels: Any, names: Names, argument: str) -> Any:
    """Return the place of each name among the labels, or a whole slice to go by position."""
    if names is None or labels == names or not set(labels) & set(names):
        return slice(None)
    places = {one: place for place, one in enumerate(labels)}
    missing = [one for one in names if one not in places]
    if faulty := missing or [one for place, one in enumerate(labels) if places[one] != place]:
        raise ValueError(
            f"{argument} is labelled, but has no entry, or several, for {faulty[0]!r}. Label it "
            "with each column's name once, or pass an array to go by position."
        )
    return [places[one] for one in names]


def label(names: Names, position: int) -> str:
    """Return how a message refers to a column: by its quoted name, or else by its position."""
    return str(position) if names is None else repr(names[position])


@contextmanager
def naming_columns(names: Names) -> Iterator[None]:
    """Add the column's name to any error from within that gives the position of a cell."""
    try:
        yield
    except ValueError as error:
        if names and len(cell := list(getattr(error, "cell", ()))) == 2:
            place = str(cell)
            error.args = (str(error).replace(place, f"{place}, in column {names[cell[1]]!r}"),)
        raise
