"""Turns a regression with units, weights and unpenalised covariates into a plain one."""

from typing import Any, NamedTuple, cast

import numpy as np
from scipy.sparse import csr_array, diags_array, issparse

from ..._backends import to_numpy
from ..._matrices import Gram
from ..._model import tolerances
from ..._placement.gram_factor import gram_of

#: Sparse data is made dense for covariates only up to this many entries, which take 2 GB.
DENSE_ENTRIES = 1 << 28


class Sample(NamedTuple):
    """The rows of a regression: their features, responses and weights."""

    X: Any  # dense or CSR
    y: np.ndarray  # (samples,) or (samples, responses)
    weights: np.ndarray

    def take(self, rows: np.ndarray) -> "Sample":
        """Return these rows of the sample."""
        return Sample(X=self.X[rows], y=self.y[rows], weights=self.weights[rows])


class Adjustment:
    """Maps a regression to a plain one, in which every column is penalised, and back again.

    The plain problem has the `columns` times their `units`, less their fit on the `free` ones.
    Columns that are sparse and empty, or have an infinite weight, are left out.
    """

    def __init__(
        self, sample: Sample, costs: np.ndarray, center: bool, standardize: bool, rounding: float
    ) -> None:
        self.features, columns = sample.X.shape[1], occupied(sample.X)
        self.free = columns[costs[columns] == 0]
        self.columns = columns[(costs[columns] > 0) & (costs[columns] < np.inf)]
        # With nothing left to penalise, one column of zeros stands in.
        self.units = np.ones(len(self.columns)) if len(self.columns) else np.zeros(1)
        self.columns = self.columns if len(self.columns) else columns[:1]
        self.costs = np.where(self.units > 0, costs[self.columns], 1.0)
        if standardize:
            form: dict[str, Any] = {
                "divisor": sample.weights.sum(),
                "sample_weight": sample.weights,
            }
            gram = gram_of(sample.X, rounding, center=center, **form)
            variances = cast(Gram, gram.matrix).diagonal
            self.scale = np.sqrt(np.where(variances > 0, variances, 1))
            self.units = self.units / self.scale[self.columns]
        if len(self.free):
            self._fit_covariates(sample, center)

    def applied(self, sample: Sample) -> Sample:
        """Return any sample, such as held-out rows, as the plain problem sees it."""
        X = self._penalised(sample.X)
        if not len(self.free):
            return sample._replace(X=X)
        covariates = to_numpy(sample.X[:, self.free])
        X = to_numpy(X) - covariates @ self._of_features
        return sample._replace(X=X, y=sample.y - covariates @ self._of_responses)

    def restored(self, curves: csr_array, response: int) -> csr_array:
        """Return the coefficients of all features, from rows of those of the plain problem."""
        own = widened(csr_array(curves @ diags_array(self.units)), self.columns, self.features)
        if not len(self.free):
            return own
        alone = self._of_responses.reshape(len(self.free), -1)[:, response]
        free = csr_array(alone - curves @ self._of_features.T)
        return own + widened(free, self.free, self.features)

    def _penalised(self, X: Any) -> Any:
        """Return the columns of X that are penalised, in the plain problem's units."""
        return scaled(X if len(self.columns) == self.features else X[:, self.columns], self.units)

    def _fit_covariates(self, sample: Sample, center: bool) -> None:
        """Regress the responses and the penalised columns on the unpenalised ones.

        A column that those explain altogether gets a unit of zero, which leaves it out.
        """
        if issparse(sample.X) and len(sample.y) * len(self.columns) > DENSE_ENTRIES:
            raise MemoryError(
                "weights has a zero, for which this sparse X would have to become dense. Pass a "
                "small positive weight instead, or X.toarray() if it fits."
            )
        shares = sample.weights / sample.weights.sum()

        def prepared(values: Any) -> np.ndarray:
            values = to_numpy(values)
            values = values - center * values[shares.argmax()]  # exact for a constant
            return ((values - center * shares @ values).T * np.sqrt(shares)).T

        covariates, X = prepared(sample.X[:, self.free]), prepared(self._penalised(sample.X))
        sizes = np.linalg.norm(covariates, axis=0)
        sizes[sizes == 0] = 1
        inverse = np.linalg.pinv(covariates / sizes, tolerances.EXPLAINED) / sizes[:, None]
        self._of_features, self._of_responses = inverse @ X, inverse @ prepared(sample.y)
        left = np.linalg.norm(X - covariates @ self._of_features, axis=0)
        is_own = left > tolerances.EXPLAINED * np.linalg.norm(X, axis=0)
        self.units, self._of_features = self.units * is_own, self._of_features * is_own


def occupied(X: Any) -> np.ndarray:
    """Return the columns of X, without those of sparse data that store nothing."""
    return np.unique(X.indices) if issparse(X) and X.nnz else np.arange(X.shape[1])


def scaled(X: Any, units: np.ndarray) -> Any:
    """Return dense or sparse X with each column multiplied by its unit."""
    if (units == 1).all():
        return X
    return X @ diags_array(units) if issparse(X) else X * units


def widened(curves: csr_array, columns: np.ndarray, features: int) -> csr_array:
    """Return the coefficients of all the features, from those of only these columns."""
    indices = columns[curves.indices].astype(curves.indptr.dtype)
    return csr_array((curves.data, indices, curves.indptr), (curves.shape[0], features))
