"""Reads a table of samples, and finds the variables that cannot be tested."""

from typing import Any, NamedTuple, cast

import numpy as np
from scipy.linalg import qr, solve_triangular

from .._backends import HOST, choose_backend, to_numpy
from .._backends.numpy import narrow_product
from .._input.arrays import read_number, read_table, require_matrix_shape, rounding_of
from .._input.cores import count_threads
from .._input.gram_factor import gram_of
from .._input.matrices import is_sparse
from .._input.names import Names, label_array, labels_of, names_of, naming_columns
from .._input.options import Options
from .._input.routing import backend_for
from .._matrices import dense_data
from .._model import tolerances
from .._model.warning import warn
from .._statistics import diagnosis
from .._statistics.table import Table

FEWEST_SAMPLES = 5
CLASSICAL = 5  # samples for each variable, from which least squares loses little power
REPEATED = 0.9995  # the correlation from which a sparse fit cannot tell two variables apart
BLOCK_ENTRIES = 1 << 22
FOR_WILD = "The p-values near them cannot be trusted. Correct them, or transform those columns."


class Design(NamedTuple):
    """The `kept` variables are in the model, and of all variables only `is_tested` get a test."""

    X: np.ndarray
    Z: np.ndarray  # (samples, kept), centred and of unit length
    kept: np.ndarray
    is_tested: np.ndarray
    names: Names
    labels: np.ndarray

    @classmethod
    def of(cls, X: Any) -> "Design":
        names, labels, rounding = names_of(X), labels_of(X), rounding_of(X)
        with naming_columns(names):
            X = read_table(HOST, to_numpy(X) if is_sparse(X) else X, "X")
        require_matrix_shape(X.shape, "X")
        if len(X) < FEWEST_SAMPLES:
            raise ValueError(f"X has {len(X)} rows. Pass at least {FEWEST_SAMPLES} samples.")
        Z = cast(np.ndarray, dense_data(gram_of(X, rounding, center=True, scale=True).matrix))
        varies = np.count_nonzero(Z, axis=0) > 0
        kept = np.flatnonzero(varies)
        tolerance = max(tolerances.RANK, 100 * rounding)
        is_spare, is_mixed = (
            _dependent(Z[:, kept], tolerance) if len(kept) else (kept > 0, kept > 0)
        )
        is_tested = varies.copy()
        is_tested[kept[is_mixed]], kept = False, kept[~is_spare]
        causes = {"constant": ~varies, "a repeat or a combination of others": varies & ~is_tested}
        for cause, faulty in causes.items():
            if faulty.any():
                warn(
                    f"Column {diagnosis.listed(names, np.flatnonzero(faulty))} of X is {cause}, so "
                    "the data says nothing of its own part, and its p-values are 1. Drop it."
                )
        return cls(X, Z[:, kept], kept, is_tested, names, label_array(labels, X.shape[1]))

    @property
    def is_classical(self) -> bool:
        return len(self.Z) >= CLASSICAL * len(self.kept)

    def warn_of_wild_values(self) -> Table:
        """Returns the samples without them."""
        tame = diagnosis.tamed(table := Table(self.X))
        diagnosis.warn_of_wild_values(table, tame, self.names, FOR_WILD)
        return tame


def _dependent(Z: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """Which variables add nothing to the others, and which take part in such a dependence."""
    n, p = Z.shape
    is_spare, is_mixed = np.zeros((2, p), bool)
    if n < CLASSICAL * p:
        rough = Z.astype(np.float32)
        for rows in row_blocks(p):
            cosines = narrow_product(rough[:, rows].T, rough[:, rows.start :])
            first, second = (np.abs(cosines) >= REPEATED).nonzero()
            pairs = np.array([first, second])[:, first < second] + rows.start
            is_mixed[pairs], is_spare[pairs[1]] = True, True
    if len(rest := np.flatnonzero(~is_spare)) < n - 1:
        triangle, order = qr(Z[:, rest], mode="r", pivoting=True)
        rank, order = np.count_nonzero(np.abs(triangle.diagonal()) > tolerance), rest[order]
        mixes = solve_triangular(triangle[:rank, :rank], triangle[:rank, rank:])
        is_spare[order[rank:]] = is_mixed[order[rank:]] = True
        is_mixed[order[:rank]] |= (np.abs(mixes) > 100 * tolerance).any(axis=1)
    return is_spare, is_mixed


def row_blocks(size: int) -> list[slice]:
    """Of a square matrix that is too large to hold."""
    height = max(BLOCK_ENTRIES // max(size, 1), 1)
    return [slice(top, min(top + height, size)) for top in range(0, size, height)]


def read_probability(value: Any, name: str) -> float:
    if not 0 < (number := read_number(value, name)) < 1:
        raise ValueError(f"{name} is {value!r}. Pass a share that is between 0 and 1.")
    return number


def options_for(X: Any, backend: str | None, n_jobs: int | None, bar: Any) -> Options:
    """A bad backend or n_jobs is refused even where least squares will do."""
    choose_backend(backend)
    count_threads(n_jobs)
    return Options(backend_for(X, backend), n_jobs=n_jobs, progress=bar)
