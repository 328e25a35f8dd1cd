"""Reads a table of samples, and finds the variables that cannot be tested."""

from typing import Any, NamedTuple, cast

import numpy as np

from .._backends import HOST, choose_backend, to_numpy
from .._input.arrays import read_number, read_table, rounding_of
from .._input.cores import count_threads
from .._input.matrices import is_sparse
from .._input.names import Names, label_array, labels_of, names_of, naming_columns
from .._input.options import Options
from .._matrices import dense_data
from .._model import tolerances
from .._model.warning import warn
from .._placement.gram_factor import gram_of
from .._placement.routing import backend_for
from .._statistics.tables import diagnosis
from .._statistics.tables.ranks import normal_scores
from .covariates import Covariates
from .dependence import Dependence, combinations, decimal_roundings, repeats
from .known import Known, refuse_column_names

#: With fewer samples than this, no variance is worth estimating.
FEWEST_SAMPLES = 5
#: The samples for each variable from which least squares loses little power.
CLASSICAL = 5
UNTESTED = "the data says nothing of its own part, and its p-values are 1"


class Design(NamedTuple):
    """The `kept` variables are in the model, and of all variables only `is_tested` get a test."""

    X: np.ndarray  # the `rows` as they came, or their normal scores
    rows: np.ndarray  # those of the table that the covariates do not fit exactly
    Z: np.ndarray  # (samples, kept) without the covariates, and of unit length
    kept: np.ndarray
    is_tested: np.ndarray
    covariates: Covariates
    samples: int  # the rows, less one for each covariate
    names: Names
    labels: np.ndarray
    argument: str  # the name of the table, for messages

    @classmethod
    def of(
        cls, table: Any, argument: str = "X", ranks: bool = False, covariates: Any = None
    ) -> "Design":
        """Return the design, and warn of the columns that cannot be tested."""
        refuse_column_names(covariates, table, "covariates")
        names, rounding = names_of(table), rounding_of(table)
        with naming_columns(names):
            X = read_table(HOST, to_numpy(table) if is_sparse(table) else table, argument)
        known = Known.read(covariates, table, len(X))
        model = Covariates.of(known, len(X), ranks)
        if (samples := len(X) + 1 - model.rank) < FEWEST_SAMPLES:
            spent = f", of which the covariates use up {model.rank - 1}" * (model.rank > 1)
            raise ValueError(
                f"{argument} has {len(X)} rows{spent}. Pass at least {FEWEST_SAMPLES} samples"
                f"{' more than that' * bool(spent)}."
            )
        # A row that is fitted exactly, as by a label that occurs once, says nothing of any link.
        rows = np.flatnonzero(model.leverages < 1 - tolerances.EXPLAINED)
        if len(rows) < len(X):
            X, model = X[rows], Covariates.of(known.take(rows), len(rows), ranks)
            samples = len(X) + 1 - model.rank
        X, tolerance = normal_scores(X) if ranks else X, max(tolerances.RANK, 100 * rounding)
        Z = cast(np.ndarray, dense_data(gram_of(X, rounding, center=True, scale=True).matrix))
        varies = np.count_nonzero(Z, axis=0) > 0
        Z = model.removed_from(Z) if model.rank > 1 else Z
        shares = np.sqrt(np.einsum("ij,ij->j", Z, Z))  # of each column that the covariates leave
        kept = np.flatnonzero(shares > tolerance)
        Z = Z[:, kept] / shares[kept]
        found = _dependence(X, Z, kept, shares[kept], samples, tolerance)
        is_tested = np.isin(np.arange(X.shape[1]), kept[~found.is_involved])
        faults = {
            "is constant, so {}. Drop it.": np.flatnonzero(~varies),
            "is explained by the covariates, so {}. Drop it.": np.flatnonzero(
                varies & (shares <= tolerance)
            ),
            "is a repeat or a combination of others, so {}. Drop one of them, such as a total or "
            "one of a full set of dummies.": kept[found.is_involved],
        }
        for fault, columns in faults.items():
            if len(columns):
                effect = fault.format(UNTESTED)
                warn(f"Column {diagnosis.listed(names, columns)} of {argument} {effect}")
        return cls(
            X=X,
            rows=rows,
            Z=Z[:, ~found.is_spare],
            kept=kept[~found.is_spare],
            is_tested=is_tested,
            covariates=model,
            samples=samples,
            names=names,
            labels=label_array(labels_of(table), X.shape[1]),
            argument=argument,
        )

    @property
    def is_classical(self) -> bool:
        """Whether there are enough samples to regress each variable on all the others."""
        return self.samples >= CLASSICAL * len(self.kept)

    @property
    def tested(self) -> np.ndarray:
        """The columns of Z that get a test."""
        return np.flatnonzero(self.is_tested[self.kept])


def _dependence(
    X: np.ndarray,
    Z: np.ndarray,
    kept: np.ndarray,
    shares: np.ndarray,
    samples: int,
    tolerance: float,
) -> Dependence:
    """Return the dependence among the columns of Z, which are `shares` of the `kept` ones of X."""
    is_sparse_fit = samples < CLASSICAL * len(kept)
    found = repeats(Z) if is_sparse_fit else Dependence.none_among(len(kept))
    if 0 < len(rest := np.flatnonzero(~found.is_spare)) < samples - 1:
        columns = X[:, kept[rest]]
        roundings = decimal_roundings(columns) / (columns.std(axis=0) * shares[rest])
        # Least squares on the other columns takes up its share of the rounding.
        roundings *= np.sqrt((samples - len(rest)) / len(X))
        more = combinations(Z[:, rest], tolerance, roundings)
        found.is_spare[rest] |= more.is_spare
        found.is_involved[rest] |= more.is_involved
    return found


def read_probability(value: Any, name: str) -> float:
    """Return a number strictly between 0 and 1, or raise an error."""
    if not 0 < (number := read_number(value, name)) < 1:
        raise ValueError(f"{name} is {value!r}. Pass a share that is between 0 and 1.")
    return number


def read_switch(value: Any, name: str) -> bool:
    """Return True or False, or raise an error for anything else."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} is {value!r}. Pass True or False.")
    return bool(value)


def options_for(X: Any, backend: str | None, n_jobs: int | None, bar: Any) -> Options:
    """Return the solver's options. Bad ones are refused even where least squares will do."""
    choose_backend(backend)
    count_threads(n_jobs)
    return Options(backend_for(X, backend), n_jobs=n_jobs, progress=bar)
