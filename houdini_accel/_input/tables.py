"""Names the cell of a table that is no number, and matches labelled rows to those of X."""

from typing import Any

import numpy as np

from .names import label, names_of


def explain_text(table: Any, name: str) -> str:
    """Return a message that names the first column with text in it, or "" if there is none."""
    for column, values in enumerate(_columns_of(table)):
        for value in values if values.dtype.kind in "OUS" else ():
            if isinstance(value, str) and not _reads_as_a_number(value):
                return (
                    f"{name} has text, such as {str(value)!r}, in column "
                    f"{label(names_of(table), column)}. Turn categories into dummies, as "
                    "pandas.get_dummies(X, drop_first=True) does, or drop that column."
                )
    return ""


def explain_infinity(table: Any, name: str) -> str:
    """Return a message that names the first column with an infinity, or "" if there is none."""
    for column, values in enumerate(_columns_of(table)):
        rows = [row for row, one in enumerate(values) if isinstance(one, float) and np.isinf(one)]
        if rows:
            return (
                f"{name} contains infinity, first in row {rows[0]} of column "
                f"{label(names_of(table), column)}. Replace it with a finite number, or drop it."
            )
    return ""


def _columns_of(table: Any) -> np.ndarray:
    """Return a row of Python objects for each column, or no rows for what is not a table."""
    try:
        cells = np.asarray(table, dtype=object)
    except (TypeError, ValueError):
        return np.zeros((0, 0))
    return cells.T if cells.ndim == 2 else np.zeros((0, 0))


def _reads_as_a_number(text: str) -> bool:
    """Say whether the text is a number written out."""
    try:
        float(text)
    except ValueError:
        return False
    return True


def in_row_order_of(X: Any, value: Any, name: str) -> Any:
    """Return a labelled series or table with its rows in the order of those of X.

    Anything else goes by position, and so do labels that say nothing of the order.
    """
    own: Any = getattr(value, "index", None)
    wanted: Any = getattr(X, "index", None)
    if not (hasattr(own, "isin") and hasattr(wanted, "isin")) or own.equals(wanted):
        return value
    if len(own) != len(wanted) or not own.isin(wanted).any():
        return value
    # A fresh index 0, 1, 2, ... may be the rows' labels, or only their positions.
    is_fresh = any(list(index) == [*range(len(index))] for index in (own, wanted))
    are_the_same = own.is_unique and wanted.is_unique and own.isin(wanted).all()
    if are_the_same and not is_fresh:
        return value.loc[wanted]
    if is_fresh and not are_the_same:
        return value
    raise ValueError(
        f"{name} has another index than X, so it is unclear which rows belong together. Pass "
        f"{name}.loc[X.index] to match them by label, or {name}.to_numpy() to go by position."
    )
