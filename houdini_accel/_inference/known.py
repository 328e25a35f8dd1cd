"""Reads what is known of each row, such as its site or its age, as numbers or as labels."""

from datetime import date, timedelta
from numbers import Number
from typing import Any, NamedTuple

import numpy as np

from .._backends import backend_of, to_numpy
from .._input.arrays import host_floats, require_finite
from .._input.names import labels_of
from .._input.tables import in_row_order_of

#: Dates are labels if there are this many rows for each. A mean for each date covers a trend as
#: well as batches, but with fewer rows it would use up most of the data.
ROWS_OF_A_DATE = 2


class Known(NamedTuple):
    """The columns of the covariates, each with an entry for each row."""

    numbers: list[np.ndarray]
    labels: list[np.ndarray]  # as whole numbers

    @classmethod
    def read(cls, value: Any, X: Any, samples: int) -> "Known":
        """Return those of one column or a table, with a row for each row of X. It may be None."""
        known = cls(numbers=[], labels=[])
        if value is None:
            return known
        for column, is_categorical in _columns(value, X, "covariates"):
            _require_length(column, "covariates", samples)
            if not is_categorical and all(isinstance(one, Number | np.bool_) for one in column):
                numbers = require_finite(host_floats(column, "covariates"), "covariates")
                known.numbers.append(numbers)
                continue
            codes = _numbered(column, "covariates")
            is_time = all(isinstance(one, date | timedelta) for one in column)
            if is_time and not is_categorical and ROWS_OF_A_DATE * (codes.max() + 1) > samples:
                seconds = [(one - column[0]).total_seconds() for one in column]
                known.numbers.append(np.array(seconds))
            else:
                known.labels.append(codes)
        return known

    def take(self, rows: np.ndarray) -> "Known":
        """Return what is known of these rows."""
        return Known(
            numbers=[column[rows] for column in self.numbers],
            labels=[column[rows] for column in self.labels],
        )


def read_clusters(value: Any, X: Any, samples: int) -> np.ndarray:
    """Return the number of each row's cluster, from one label of any type for each row."""
    columns = _columns(value, X, "clusters")
    if len(columns) != 1:
        raise ValueError(f"clusters has {len(columns)} columns. Pass one label for each row.")
    _require_length(labels := columns[0][0], "clusters", samples)
    if not (codes := _numbered(labels, "clusters")).any():
        raise ValueError(
            "clusters has only one value. Pass at least two clusters, or leave it out."
        )
    return codes


def refuse_column_names(value: Any, X: Any, name: str) -> None:
    """Raise an error if the value names columns, where it should hold their values."""
    is_list = isinstance(value, list | tuple) and len(value) > 0
    names = (labels_of(X) or []) if is_list else []
    are_names = is_list and all(isinstance(one, str) and one in names for one in value)
    # A list with an entry for each row holds labels, even if columns have the same names.
    if isinstance(value, str) or (are_names and len(value) != len(X)):
        wanted = value if isinstance(value, str) else list(value)
        raise ValueError(
            f"{name} is {value!r}, but it takes values and not names. Pass the column itself, as "
            f"in {name}=table[{wanted!r}], and leave it out of X."
        )


def _columns(value: Any, X: Any, name: str) -> list[tuple[np.ndarray, bool]]:
    """Return each column as Python objects, and whether its own type says that it holds labels."""
    if _has_masked_entries(value):
        raise ValueError(f"{name} has masked entries. Fill them, or drop the rows that have them.")
    value = in_row_order_of(X, value, name)
    types: Any = getattr(value, "dtypes", getattr(value, "dtype", getattr(value, "type", None)))
    types = getattr(getattr(value, "schema", None), "types", types)
    columns = [*np.atleast_2d(_cells(value).T)]
    each = [*types] if hasattr(value, "columns") else [types] * len(columns)
    kinds = (str(one).lower().startswith(("categor", "dictionary", "enum")) for one in each)
    return [*zip(columns, kinds, strict=True)]


def _has_masked_entries(value: Any) -> bool:
    """Say whether an array, or anything in a list, has a mask that hides an entry."""
    if isinstance(value, list | tuple):
        return any(map(_has_masked_entries, value))
    return bool(np.ma.is_masked(value))


def _cells(value: Any) -> np.ndarray:
    """Return the entries as Python objects, with dates and durations in Python's own types."""
    if not isinstance(value, np.ndarray) and backend_of(value):
        value = to_numpy(value)
    if hasattr(value, "columns") and not hasattr(value, "iloc"):
        import narwhals

        # As one array, a table of polars or Arrow would have one type for all its columns.
        return np.array(narwhals.from_native(value, eager_only=True).rows(), dtype=object)
    if hasattr(value, "__array__") and not hasattr(value, "iloc"):
        value = np.asarray(value)
        if value.dtype.kind in "mM":
            return _in_microseconds(value).astype(object)
    cells = np.array(value, dtype=object)
    for place, one in enumerate(cells.flat):
        if isinstance(one, np.datetime64 | np.timedelta64):
            cells.flat[place] = _in_microseconds(one).item()
    return cells


def _in_microseconds(times: Any) -> Any:
    """Return NumPy's dates or durations in Python's unit. In others they turn into integers."""
    return times.astype(f"{times.dtype.kind}8[us]")


def _require_length(column: np.ndarray, name: str, samples: int) -> None:
    """Raise an error unless the value has one row for each row of X."""
    if column.shape != (samples,):
        raise ValueError(
            f"{name} has {len(column)} rows, but X has {samples}. Pass one row for each."
        )


def _numbered(labels: np.ndarray, name: str) -> np.ndarray:
    """Return a number from 0 for each distinct label. A blank is refused."""
    numbers: dict[Any, int] = {}
    for row, one in enumerate(labels):
        if one is None or str(one) in ("<NA>", "NaT") or one != one:
            raise ValueError(f"{name} has a missing value in row {row}. Fill it, or drop that row.")
        numbers.setdefault(one, len(numbers))
    return np.array([numbers[one] for one in labels])
