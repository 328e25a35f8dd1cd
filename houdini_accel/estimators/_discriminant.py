"""Sparse linear discriminant analysis as a classifier."""

from typing import Any, ClassVar, Self

import numpy as np
from scipy.sparse import csr_array, diags_array, issparse
from scipy.special import log_softmax, softmax
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted

from .._input.arrays import read_number
from .._results import Path
from .._statistics.sparse_models.adjustment import widened
from .._statistics.sparse_models.discriminant import Discriminant, DiscriminantSettings
from ._base import HomotopyEstimator, on_device_of
from ._parameters import read_flag


class DiscriminantBase(ClassifierMixin, HomotopyEstimator):
    """What both discriminant estimators share: reading the data, the final fit, and predicting."""

    _added_parameters: ClassVar[dict[str, Any]] = {"ridge": 0.0, "standardize": False}
    _shrinkage = 1.0  # of the decisions, against log odds

    def decision_function(self, X: Any) -> np.ndarray:
        """Return a score that is positive for `classes_[1]`, or with more classes one for each."""
        scores = self._class_scores(X)
        return on_device_of(X, scores[:, 1] if len(self.classes_) == 2 else scores)

    def predict(self, X: Any) -> np.ndarray:
        """Return the likeliest class of each sample."""
        likeliest = self._class_scores(X).argmax(axis=1)
        return on_device_of(X, self.classes_[likeliest])

    def predict_proba(self, X: Any) -> np.ndarray:
        """Return the chance of each class. Its log odds are the decisions times one constant."""
        return on_device_of(X, softmax(self._class_scores(X) / self._shrinkage, axis=1))

    def predict_log_proba(self, X: Any) -> np.ndarray:
        """Return the logarithm of `predict_proba`."""
        return on_device_of(X, log_softmax(self._class_scores(X) / self._shrinkage, axis=1))

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the share of the samples whose class is predicted correctly."""
        return self._scored(accuracy_score, X, y, sample_weight)

    def plot_path(self, ax: Any = None) -> Any:
        """Draw the coefficients against alpha, naming the largest. Returns the Axes."""
        check_is_fitted(self)
        paths = self.coef_path_ if isinstance(self.coef_path_, list) else [self.coef_path_]
        return self._plot_coefficients(self.path_alphas_, paths, ax)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _class_scores(self, X: Any) -> np.ndarray:
        """Return a score for each sample and class. Of two classes, the first has 0."""
        check_is_fitted(self)
        X = self._validated(X, accept_sparse="csr", reset=False)
        scores = X @ self.coef_.T + self.intercept_
        return np.hstack([0 * scores, scores]) if len(self.classes_) == 2 else scores

    def _read(self, X: Any, y: Any) -> tuple[Any, np.ndarray]:
        """Check the data, store `classes_`, and return X with the number of each sample's class."""
        X, y = self._validated(X, y, accept_sparse="csr", dtype=np.float64, ensure_min_samples=2)
        check_classification_targets(y)
        self.classes_, codes = np.unique(y, return_inverse=True)
        if len(self.classes_) < 2:
            raise ValueError("y has only 1 class. Pass samples of at least two.")
        return csr_array(X) if issparse(X) else X, codes

    def _fit_at(self, discriminant: Discriminant, paths: list[Path], alpha: float) -> None:
        """Store the fitted attributes at this alpha, from the path of each direction."""
        curves, features = self._curves(paths, alpha), self.n_features_in_
        columns, units = discriminant.columns, discriminant.units
        rule = discriminant.rule([curve[[-1]] for curve in curves])
        self.coef_ = np.zeros((rule.intercepts.shape[1], features))
        self.intercept_ = rule.intercepts[0]
        self.coef_[:, rule.features] = rule.coefficients[0]
        self._shrinkage = float(rule.shrinkage[0]) or 1.0
        curves = [widened(curve @ diags_array(units), columns, features) for curve in curves]
        self.coef_path_ = curves if len(curves) > 1 else curves[0]
        self.priors_, self.means_ = discriminant.priors, np.zeros((len(self.classes_), features))
        scale = np.ones(features)
        self.means_[:, columns], scale[columns] = discriminant.means, 1 / units
        self._scale = None if (units == 1).all() else scale


class SparseDiscriminant(DiscriminantBase):
    """Discriminant analysis by min ‖w‖₁ subject to ‖Σw − (μ₁ − μ₀)‖∞ ≤ alpha.

    With more than two classes, each has such a direction for its mean less the overall one. They
    are solved as one batch, and ordinary discriminant analysis along them gives the decisions.

    At alpha = 0 it is `sklearn.discriminant_analysis.LinearDiscriminantAnalysis`. With more
    features than samples and no ridge, a small alpha has no solution.

    Parameters
    ----------
    alpha : float
        In the units of the features, or with `standardize` in standard deviations.
    ridge : float
        Added to the diagonal of Σ. With many features, √(log p / n) suits standardised ones.
    standardize : bool
        Divide each feature by its standard deviation within the classes. `coef_` stays in the
        units of the data.
    backend : {None, "numpy", "cupy", "jax", "auto"}
        Where to solve. See :func:`~houdini_accel.solve_path`.
    n_jobs : int, optional
        Threads. By default, all cores.
    progress : bool
        Show one progress bar for the whole fit.

    Attributes
    ----------
    coef_ : ndarray, shape (1, n_features), or (n_classes, n_features) for more than two
        The weights of the features in each decision, in the units of the data.
    intercept_ : ndarray, shape (1,) or (n_classes,)
        The constant in each decision.
    classes_, priors_ : ndarray, shape (n_classes,)
        The labels in sorted order, and each one's share of the samples.
    means_ : ndarray, shape (n_classes, n_features)
        The mean of each class.
    path_alphas_, coef_path_, n_iter_
        As for :class:`DantzigSelector`. With more than two classes, `coef_path_` is a list with
        the path of each one's direction.

    Examples
    --------
    >>> from houdini_accel.estimators import SparseDiscriminant
    >>> X = [[0.0, 1.0], [2.0, -1.0], [4.0, -1.0], [6.0, 1.0]]
    >>> SparseDiscriminant().fit(X, ["ill", "ill", "well", "well"]).predict([[5.0, 0.0]])
    array(['well'], dtype='<U4')
    """

    __module__ = "houdini_accel.estimators"

    def __init__(
        self,
        alpha: float = 0.1,
        *,
        ridge: float = 0.0,
        standardize: bool = False,
        backend: str | None = None,
        n_jobs: int | None = None,
        progress: bool = False,
    ) -> None:
        self.alpha = alpha
        self.ridge = ridge
        self.standardize = standardize
        self.backend = backend
        self.n_jobs = n_jobs
        self.progress = progress

    def fit(self, X: Any, y: Any) -> Self:
        """Fit the classifier. X is dense or sparse, and y holds labels of any type."""
        alpha, ridge = read_number(self.alpha, "alpha"), read_number(self.ridge, "ridge")
        with self._solving(X) as options:
            X, codes = self._read(X, y)
            standardize = read_flag(self.standardize, "standardize")
            settings = DiscriminantSettings(standardize, ridge, options, self._rounding)
            discriminant = Discriminant(X, codes, settings)
            self._fit_at(discriminant, discriminant.paths(alpha), alpha)
        return self
