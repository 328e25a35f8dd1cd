"""The Dantzig selector as a regressor."""

from typing import Any, ClassVar, Self

import numpy as np
from scipy.sparse import csr_array, issparse
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import get_tags
from sklearn.utils.validation import check_is_fitted

from .._backends import to_numpy
from .._input.arrays import read_number
from .._input.form import read_weights
from .._input.names import by_name
from .._input.options import Options
from .._results import Path
from .._statistics.sparse_models.adjustment import Sample
from .._statistics.sparse_models.regression import Regression, RegressionSettings
from ._base import HomotopyEstimator, on_device_of, read_sample_weight
from ._parameters import read_flag


class DantzigBase(RegressorMixin, HomotopyEstimator):
    """What both Dantzig estimators share: reading the data, the final fit, and predicting."""

    fit_intercept: bool
    refit: bool
    positive: bool
    standardize: bool
    weights: Any
    coef_: np.ndarray
    intercept_: Any
    _added_parameters: ClassVar[dict[str, Any]] = {"standardize": False, "weights": None}
    _obstacle = "no coefficient may be negative"

    @property
    def _remedy(self) -> str:  # type: ignore[override]
        return "positive=False" if self.positive else "features without the dependent ones"

    def predict(self, X: Any) -> np.ndarray:
        """Return the predicted responses, `X @ coef_.T + intercept_`."""
        check_is_fitted(self)
        data = self._validated(X, accept_sparse="csr", reset=False)
        return on_device_of(X, data @ self.coef_.T + self.intercept_)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the coefficient of determination, R²."""
        return self._scored(r2_score, X, y, sample_weight)

    @property
    def sparse_coef_(self) -> csr_array:
        """The coefficients as a sparse array, with a row for each response."""
        return csr_array(np.atleast_2d(self.coef_))

    def plot_path(self, ax: Any = None, *, response: int = 0) -> Any:
        """Draw the coefficients against alpha, naming the largest. Returns the Axes."""
        check_is_fitted(self)
        alphas, curves, coef = (
            (one if self.coef_.ndim > 1 else [one])[response]
            for one in (self.path_alphas_, self.coef_path_, self.coef_)
        )
        return self._plot_coefficients(alphas, [curves], ax, coef)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _read(
        self, X: Any, y: Any, sample_weight: Any, options: Options
    ) -> tuple[Sample, RegressionSettings]:
        """Check the data and the shared parameters, and return them as a sample and settings."""
        shape = getattr(y, "shape", None) or np.asarray(y).shape
        takes_several = get_tags(self).target_tags.multi_output or shape[1:] > (1,)
        checks: dict[str, Any] = {"y_numeric": True, "multi_output": takes_several}
        X, y = self._validated(X, y, accept_sparse="csr", dtype=np.float64, **checks)
        y, features = to_numpy(y).astype(np.float64), X.shape[1]
        costs = 1.0 if self.weights is None else by_name(self.weights, self._names, "weights")
        center, refit, positive, standardize = (
            read_flag(getattr(self, name), name)
            for name in ("fit_intercept", "refit", "positive", "standardize")
        )
        costs = read_weights(costs, features, 1)
        settings = RegressionSettings(
            center=center,
            refit=refit,
            positive=positive,
            standardize=standardize,
            costs=costs,
            options=options,
            type_rounding=self._rounding,
        )
        y = y.ravel() if y.size == len(y) else y
        X = csr_array(X) if issparse(X) else X
        return Sample(X, y, read_sample_weight(sample_weight, X)), settings

    def _fit_at(self, regression: Regression, paths: list[Path], alpha: float) -> None:
        """Store the fitted attributes at this alpha, from the path of each response."""
        adjustment, fits = regression.adjustment, []
        for response, path in enumerate(paths):
            curves = self._curves([path], alpha)[0]
            found = regression.coefficients(curves[[-1]].toarray()[0], response)
            fits.append((self.path_alphas_, adjustment.restored(curves, response), *found))
        alphas, every, coef, intercepts = map(list, zip(*fits, strict=True))
        several: Any = alphas, every, np.array(coef), np.array(intercepts)
        fields = several if len(fits) > 1 else fits[0]
        self.path_alphas_, self.coef_path_, self.coef_, self.intercept_ = fields
        self.n_iter_ = max(1, *(path.pivots for path in paths))
        self._scale = adjustment.scale if regression.settings.standardize else None


class DantzigSelector(DantzigBase):
    """Sparse regression by min ‖w‖₁ subject to ‖Xᵀ(y − Xw − c)‖∞ / n_samples ≤ alpha.

    `alpha` has the scale of `sklearn.linear_model.Lasso`'s, whose solution meets this constraint.
    To select its nonzero features, pass `threshold=1e-300` to `SelectFromModel`.

    Parameters
    ----------
    alpha : float
        The largest covariance that any feature may keep with the residual. A larger one leaves
        fewer nonzero coefficients.
    fit_intercept : bool
        Fit the constant c, which is not penalised. With False, c is 0.
    refit : bool
        Replace the nonzero coefficients by the least-squares fit on those features.
    positive : bool
        Keep the coefficients from being negative.
    standardize : bool
        Divide each feature by its standard deviation. `coef_` stays in the units of the data.
    weights : array_like, shape (n_features,), optional
        Minimise Σ weightsⱼ|wⱼ|. A labelled series is matched by name. Infinity leaves a feature
        out. A feature with 0 is fitted like the intercept: by least squares, and with either sign.
    backend : {None, "numpy", "cupy", "jax", "auto"}
        Where to solve. See :func:`~houdini_accel.solve_path`.
    n_jobs : int, optional
        Threads. By default, all cores.
    progress : bool
        Show one progress bar for the whole fit.

    Attributes
    ----------
    coef_ : ndarray, shape (n_features,) or (n_responses, n_features)
        The coefficients w, in the units of the data.
    intercept_ : float, or ndarray of shape (n_responses,)
        The constant c.
    path_alphas_ : ndarray, shape (K + 1,)
        The breakpoints of the path down to `alpha`.
    coef_path_ : scipy.sparse.csr_array, shape (K + 1, n_features)
        The coefficients there, before any refit. With several responses, these two are lists.
    n_iter_ : int
        The pivots that the path took.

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
        standardize: bool = False,
        weights: Any = None,
        backend: str | None = None,
        n_jobs: int | None = None,
        progress: bool = False,
    ) -> None:
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.refit = refit
        self.positive = positive
        self.standardize = standardize
        self.weights = weights
        self.backend = backend
        self.n_jobs = n_jobs
        self.progress = progress

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the coefficients. X may be sparse, and a weight is how often its row counts."""
        alpha = read_number(self.alpha, "alpha")
        with self._solving(X) as options:
            regression = Regression(*self._read(X, y, sample_weight, options))
            self._fit_at(regression, regression.paths(alpha), alpha)
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags
