"""Reads what is known of each row, as numbers or as labels, and regresses it out."""

from numbers import Number
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .._backends import backend_of, to_numpy
from .._input.arrays import host_floats, require_finite
from .._input.tables import in_row_order_of
from .._model import tolerances


class Covariates(NamedTuple):
    """A linear model for each variable: a mean for each group of rows, and further columns.

    The label with the most values makes the groups, so that thousands of subjects need no dummies.
    Without labels there is one group, whose mean is the intercept.
    """

    groups: np.ndarray  # (samples,) numbered from 0
    basis: np.ndarray  # (samples, rank) orthonormal, and centred in each group

    @classmethod
    def none(cls, samples: int) -> "Covariates":
        """Return the model that has only an intercept."""
        return cls(np.zeros(samples, int), np.zeros((samples, 0)))

    @classmethod
    def read(cls, value: Any, X: Any, samples: int) -> "Covariates":
        """Return the model for one column or a table, with a row for each row of X."""
        numbers, labels = [], [np.zeros(samples, int)]
        for column, is_categorical in _columns(in_row_order_of(X, value, "covariates")):
            _require_length(column, "covariates", samples)
            if is_categorical or not all(isinstance(one, Number | np.bool_) for one in column):
                labels.append(_numbered(column, "covariates"))
            else:
                numbers.append(require_finite(host_floats(column, "covariates"), "covariates"))
        *others, groups = sorted(labels, key=np.max)
        dummies = [codes == np.arange(1, codes.max() + 1)[:, None] for codes in others]
        model, columns = (
            cls(groups, np.zeros((samples, 0))),
            np.vstack([np.zeros(samples), *numbers, *dummies]).T,
        )
        columns = columns - 1.0 * columns[0]  # so that a large mean costs no digits
        sizes = np.linalg.norm(columns, axis=0)
        centred = model.removed_from(columns / np.where(sizes > 0, sizes, 1))
        left, values, _ = np.linalg.svd(centred, full_matrices=False)
        return model._replace(basis=left[:, values > tolerances.RANK])

    @property
    def rank(self) -> int:
        """The degrees of freedom that it costs, with the intercept."""
        return int(self.groups.max()) + 1 + self.basis.shape[1]

    @property
    def leverages(self) -> np.ndarray:
        """The share that each row has in its own fitted value."""
        return 1 / np.bincount(self.groups)[self.groups] + np.square(self.basis).sum(axis=1)

    def removed_from(self, Z: np.ndarray) -> np.ndarray:
        """Return the residuals of each column of Z."""
        rows, counts = np.arange(len(Z)), np.bincount(self.groups)
        averaging = csr_array((1 / counts[self.groups], (self.groups, rows)))
        centred = Z - (averaging @ Z)[self.groups]
        return centred - self.basis @ (self.basis.T @ centred)


def read_clusters(value: Any, X: Any, samples: int) -> np.ndarray:
    """Return the number of each row's cluster, from one label of any type for each row."""
    columns = _columns(in_row_order_of(X, value, "clusters"))
    if len(columns) != 1:
        raise ValueError(f"clusters has {len(columns)} columns. Pass one label for each row.")
    _require_length(labels := columns[0][0], "clusters", samples)
    if not (codes := _numbered(labels, "clusters")).any():
        raise ValueError(
            "clusters has only one value. Pass at least two clusters, or leave it out."
        )
    return codes


def _columns(value: Any) -> list[tuple[np.ndarray, bool]]:
    """Return each column as Python objects, and whether its own type says that it holds labels."""
    types: Any = getattr(value, "dtypes", getattr(value, "dtype", getattr(value, "type", None)))
    types = getattr(getattr(value, "schema", None), "types", types)
    is_foreign = not isinstance(value, np.ndarray) and backend_of(value)
    cells = np.asarray(to_numpy(value) if is_foreign else value, dtype=object)
    columns = [*np.atleast_2d(cells.T)]
    each = [*types] if hasattr(value, "columns") else [types] * len(columns)
    kinds = (str(one).lower().startswith(("categor", "dictionary", "enum")) for one in each)
    return [*zip(columns, kinds, strict=True)]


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
