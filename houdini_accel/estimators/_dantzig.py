"""The Dantzig selector as a regressor."""

from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array, issparse
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils.validation import _check_sample_weight, check_is_fitted

from .._input.arrays import read_number
from .._input.options import Options
from .._results import Path
from .._statistics.paths import widened
from .._statistics.regression import Recipe, Regression, Sample
from ._base import HomotopyEstimator, on_device_of, on_host
from ._parameters import read_flag


class DantzigBase(RegressorMixin, HomotopyEstimator):
    fit_intercept: bool
    refit: bool
    positive: bool
    _obstacle = "no coefficient may be negative"

    @property
    def _remedy(self) -> str:  # type: ignore[override]
        return "positive=False" if self.positive else "features without the dependent ones"

    def predict(self, X: Any) -> np.ndarray:
        """`X @ coef_ + intercept_`."""
        check_is_fitted(self)
        data = self._validated(X, accept_sparse="csr", reset=False)
        return on_device_of(X, data @ self.coef_ + self.intercept_)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The coefficient of determination, R²."""
        return self._scored(r2_score, X, y, sample_weight)

    @property
    def sparse_coef_(self) -> csr_array:
        """`coef_` as one sparse row."""
        return csr_array(self.coef_[None])

    def plot_path(self, ax: Any = None) -> Any:
        """Draw the coefficients against alpha, naming those that last. Returns the Axes."""
        from .._plots import plot_path

        check_is_fitted(self)
        return plot_path(
            self.path_alphas_, self.coef_path_, ax, self._feature_names, ("alpha", "coefficient")
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _read(self, X: Any, y: Any, sample_weight: Any, options: Options) -> tuple[Sample, Recipe]:
        X, y = self._validated(X, y, accept_sparse="csr", dtype=np.float64, y_numeric=True)
        weights = _check_sample_weight(
            on_host(sample_weight), X, dtype=np.float64, ensure_non_negative=True
        )
        if not weights.any():
            raise ValueError("sample_weight is all zero. Give some samples a positive weight.")
        flags = (
            read_flag(getattr(self, name), name) for name in ("fit_intercept", "refit", "positive")
        )
        recipe = Recipe(next(flags), next(flags), next(flags), options, self._rounding)
        return Sample(csr_array(X) if issparse(X) else X, y.astype(np.float64), weights), recipe

    def _fit_at(self, regression: Regression, path: Path, alpha: float) -> None:
        curves = self._curves([path], alpha)[0]
        self.coef_path_, self.coef_ = (
            widened(curves, regression.columns, self.n_features_in_),
            np.zeros(self.n_features_in_),
        )
        self.coef_[regression.columns], self.intercept_ = regression.coefficients(
            curves[[-1]].toarray()[0]
        )


class DantzigSelector(DantzigBase):
    """Sparse regression by min ‖w‖₁ subject to ‖Xᵀ(y − Xw − c)‖∞ / n_samples ≤ alpha.

    `alpha` has the scale of `sklearn.linear_model.Lasso`'s, whose solution meets this constraint.

    Parameters
    ----------
    alpha : float
    fit_intercept : bool
    refit : bool
        Replace the nonzero coefficients by the least-squares fit on those features.
    positive : bool
        Keep the coefficients from being negative.
    backend : {None, "numpy", "cupy", "jax", "auto"}
    n_jobs : int, optional
        Threads. By default, all cores.
    progress : bool
        Show one progress bar for the whole fit.

    Attributes
    ----------
    coef_ : ndarray, shape (n_features,)
    intercept_ : float
    path_alphas_ : ndarray, shape (K + 1,)
        The breakpoints of the path down to `alpha`.
    coef_path_ : scipy.sparse.csr_array, shape (K + 1, n_features)
        The coefficients there, before any refit.
    n_iter_ : int
        Pivots.

    Examples
    --------
    >>> from houdini_accel.estimators import DantzigSelector
    >>> X, y = [[0.0, 1.0], [1.0, 0.0], [2.0, 0.0], [3.0, 1.0]], [1.0, 3.0, 5.0, 7.0]
    >>> DantzigSelector(alpha=0.5, refit=True).fit(X, y).coef_.round(6)
    array([2., 0.])
    """

    __module__ = "houdini_accel.estimators"

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        fit_intercept: bool = True,
        refit: bool = False,
        positive: bool = False,
        backend: str | None = None,
        n_jobs: int | None = None,
        progress: bool = False,
    ) -> None:
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.refit = refit
        self.positive = positive
        self.backend = backend
        self.n_jobs = n_jobs
        self.progress = progress

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """X is dense or sparse. A sample's weight is how many times it counts."""
        alpha = read_number(self.alpha, "alpha")
        with self._solving(X) as options:
            regression = Regression(*self._read(X, y, sample_weight, options))
            self._fit_at(regression, regression.path(alpha), alpha)
        return self
