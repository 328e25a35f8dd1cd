"""Sparse linear discriminant analysis as a classifier."""

from typing import Any, Self

import numpy as np
from scipy.special import expit, log_expit
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from .._applications.discriminant import class_path
from .._interface import Path
from .._interface.arrays import read_number, rounding_of
from ._base import PathEstimator


def intercepts(projections: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """For each row of (directions, samples), the threshold of discriminant analysis along it.

    A shrunken direction has shrunken scores, so the log prior odds are shrunk to match.
    """
    means = np.stack([projections[:, codes == code].mean(axis=1) for code in (0, 1)], axis=1)
    variance, distance = (
        np.mean((projections - means[:, codes]) ** 2, axis=1),
        means[:, 1] - means[:, 0],
    )
    shrinkage = np.divide(variance, distance, out=np.ones(len(means)), where=distance > 0)
    return shrinkage * np.log(codes.mean() / (1 - codes.mean())) - means.mean(axis=1)


class DiscriminantBase(ClassifierMixin, PathEstimator):
    def decision_function(self, X: Any) -> np.ndarray:
        """Positive for `classes_[1]`."""
        check_is_fitted(self)
        return validate_data(self, X, reset=False) @ self.coef_[0] + self.intercept_[0]

    def predict(self, X: Any) -> np.ndarray:
        """The likelier class."""
        is_later = self.decision_function(X) > 0
        return self.classes_[is_later.astype(int)]

    def predict_proba(self, X: Any) -> np.ndarray:
        """The logistic function of the decision. A large alpha draws it towards one half."""
        return expit(np.outer(self.decision_function(X), [-1, 1]))

    def predict_log_proba(self, X: Any) -> np.ndarray:
        """The logarithm of `predict_proba`."""
        return log_expit(np.outer(self.decision_function(X), [-1, 1]))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def _read(self, X: Any, y: Any) -> tuple[np.ndarray, np.ndarray]:
        self._rounding = rounding_of(X)
        X, y = validate_data(self, X, y, dtype=np.float64, ensure_min_samples=2)
        check_classification_targets(y)
        self.classes_, codes = np.unique(y, return_inverse=True)
        if len(self.classes_) != 2:
            raise ValueError(
                f"Only binary classification is supported. y has {len(self.classes_)} class(es): "
                "for more than two, wrap this estimator in OneVsRestClassifier."
            )
        return X, codes

    def _path(self, X: np.ndarray, codes: np.ndarray, alpha: float) -> Path:
        return class_path(X, self._rounding, codes, alpha, {**self._keywords})

    def _settle(self, X: np.ndarray, codes: np.ndarray, path: Path, alpha: float) -> None:
        self.coef_ = self._follow(path, alpha)[None]
        self.intercept_ = intercepts(self.coef_ @ X.T, codes)
        self.means_ = np.stack([X[codes == code].mean(axis=0) for code in (0, 1)])
        self.priors_ = np.bincount(codes) / len(codes)


class SparseDiscriminant(DiscriminantBase):
    """Two-class discriminant analysis by min ‖w‖₁ subject to ‖Σw − (μ₁ − μ₀)‖∞ ≤ alpha.

    At alpha = 0 it is `sklearn.discriminant_analysis.LinearDiscriminantAnalysis`. With more
    features than samples a small alpha has no solution, and the error names the least that has.

    Parameters
    ----------
    alpha : float
        In the units of the features, so standardise them first.
    backend : {None, "numpy", "cupy", "jax", "auto"}
    n_jobs : int, optional
        Threads. By default, all cores.

    Attributes
    ----------
    coef_ : ndarray, shape (1, n_features)
    intercept_ : ndarray, shape (1,)
    classes_, priors_ : ndarray, shape (2,)
    means_ : ndarray, shape (2, n_features)
    path_alphas_, coef_path_, n_iter_
        As for `DantzigSelector`.

    Examples
    --------
    >>> from houdini_accel.estimators import SparseDiscriminant
    >>> X = [[0.0, 1.0], [2.0, -1.0], [4.0, -1.0], [6.0, 1.0]]
    >>> SparseDiscriminant().fit(X, ["ill", "ill", "well", "well"]).predict([[5.0, 0.0]])
    array(['well'], dtype='<U4')
    """

    __module__ = "houdini_accel.estimators"

    def __init__(
        self, alpha: float = 0.1, *, backend: str | None = None, n_jobs: int | None = None
    ) -> None:
        self.alpha = alpha
        self.backend = backend
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any) -> Self:
        """y holds two distinct labels, of any type."""
        alpha, (X, codes) = read_number(self.alpha, "alpha"), self._read(X, y)
        self._settle(X, codes, self._path(X, codes, alpha), alpha)
        return self
