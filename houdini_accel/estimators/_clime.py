"""CLIME as a covariance estimator."""

from typing import Any, Self, cast

import numpy as np
from scipy.sparse import csr_array
from sklearn.covariance import EmpiricalCovariance
from sklearn.utils.validation import check_is_fitted, validate_data

from .._applications import Precision, clime
from .._applications.clime import require_variation
from .._applications.data import formed_if_small, place_data
from .._applications.precision import partial_correlations
from .._backends import to_numpy
from .._interface.arrays import read_number, rounding_of
from .._interface.factor import gram_of
from .._interface.matrices import Placed
from .._matrices import Gram
from ._base import HomotopyEstimator


class CLIMEBase(HomotopyEstimator, EmpiricalCovariance):
    ridge: float
    assume_centered: bool
    store_precision = True  # EmpiricalCovariance asks

    def plot(self, axes: Any = None) -> Any:
        """Draw the partial correlations and the graph. Returns the two Axes."""
        from .._plots import plot_precision

        check_is_fitted(self)
        return plot_precision(csr_array(self.partial_correlations_), axes, self._feature_names)

    def _read(self, X: Any) -> np.ndarray:
        self._rounding = rounding_of(X)
        X = validate_data(self, X, dtype=np.float64, ensure_min_samples=2)
        variances = to_numpy(cast(Gram, self._covariance(X, None).matrix).diagonal)
        require_variation(variances, getattr(self, "feature_names_in_", None), "X", False)
        return X

    def _covariance(self, X: np.ndarray, backend: str | None) -> Placed:
        X = place_data(X, backend)[1]
        return gram_of(
            X, self._rounding, center=not self.assume_centered, divisor=X.shape[0], ridge=self.ridge
        )

    def _estimate(
        self, X: np.ndarray, alphas: Any, *, throw: bool, repair: bool = True
    ) -> Precision:
        covariance = formed_if_small(self._covariance(X, self.backend))
        return clime(covariance, alphas, positive_definite=repair, throw=throw, **self._keywords)

    def _settle(self, X: np.ndarray, alpha: float) -> None:
        fit = self._estimate(X, alpha, throw=True)
        self.location_ = np.zeros(X.shape[1]) if self.assume_centered else X.mean(axis=0)
        self.precision_ = fit.precision_sparse.toarray()
        self.covariance_ = np.linalg.inv(self.precision_)
        self.partial_correlations_ = partial_correlations(fit.precision_sparse).toarray()
        self.graph_ = to_numpy(fit.graph)
        self.n_iter_ = max(int(to_numpy(fit.pivots).max()), 1)


class CLIME(CLIMEBase):
    """A sparse inverse covariance by min ‖Ω‖₁ subject to ‖SΩ − I‖∞ ≤ alpha, symmetrised.

    S is the empirical covariance, as in `sklearn.covariance.GraphicalLasso`. Where the estimate is
    not positive definite its diagonal is raised, so that it has a likelihood.

    Parameters
    ----------
    alpha : float
        Between 0 and 1. It has no unit, but features of very different sizes should be
        standardised first.
    ridge : float
        Added to the diagonal of S. Without one, a singular S has a least alpha that works.
    assume_centered : bool
    backend : {None, "numpy", "cupy", "jax", "auto"}
    n_jobs : int, optional
        Threads. By default, all cores.

    Attributes
    ----------
    precision_, covariance_, partial_correlations_ : ndarray, shape (n_features, n_features)
        `covariance_` is the inverse of `precision_`.
    graph_ : ndarray of bool, shape (n_features, n_features)
    location_ : ndarray, shape (n_features,)
    n_iter_ : int
        The most pivots that a column took.

    Examples
    --------
    >>> import numpy as np
    >>> from houdini_accel.estimators import CLIME
    >>> X = np.random.default_rng(0).standard_normal((500, 3))
    >>> X[:, 1] += X[:, 0]
    >>> np.argwhere(np.triu(CLIME(alpha=0.2).fit(X).graph_))
    array([[0, 1]])
    """

    __module__ = "houdini_accel.estimators"

    def __init__(
        self,
        alpha: float = 0.1,
        *,
        ridge: float = 0.0,
        assume_centered: bool = False,
        backend: str | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.alpha = alpha
        self.ridge = ridge
        self.assume_centered = assume_centered
        self.backend = backend
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any = None) -> Self:
        """X has a row for each sample. y is ignored."""
        self._settle(self._read(X), read_number(self.alpha, "alpha"))
        return self
