"""The Dantzig selector with alpha chosen by exact cross-validation."""

from typing import Any, Self

import numpy as np

from .._backends import to_numpy
from .._input.arrays import read_number
from .._model import Status
from .._model.warning import warn
from .._statistics.sparse_models import held_out
from .._statistics.sparse_models.paths import end_of, sizes_at
from .._statistics.sparse_models.regression import Regression
from .._statistics.sparse_models.regression_search import Errors, held_out_errors
from ._dantzig import DantzigBase
from ._parameters import is_auto, require_choice
from ._selection import EXPECTED_LOOKS, SelectorMixin


class DantzigSelectorCV(SelectorMixin, DantzigBase):
    """`DantzigSelector` at the alpha of least held-out squared error, found with no grid.

    Along each fold's path the error is piecewise quadratic, and is minimised exactly.

    Parameters
    ----------
    eps : "auto" or float
        Search down to this share of the alpha at which all coefficients are zero. "auto" goes on
        until the model has grown by a quarter, to at least 40 features, and gained little by it.
        While its steps are cheap, it goes on in any case.
    cv : int, splitter or iterable, optional
        As in scikit-learn. By default, five folds.
    rule : {"min", "1se"}
        Take the minimiser, or the largest alpha within one standard error of it.
    fit_intercept, refit, positive, standardize, weights, backend, n_jobs, progress
        As for :class:`DantzigSelector`. With `refit`, it is the refit that is scored.

    Attributes
    ----------
    alpha_ : float
        The alpha that was chosen.
    alphas_ : ndarray, shape (n_alphas,)
        Descending: the breakpoints of all folds, and the error's lowest points between them.
    mse_path_ : ndarray, shape (n_alphas, n_folds)
        Each fold's held-out mean squared error at `alphas_`.
    coef_, intercept_, path_alphas_, coef_path_, n_iter_
        As for :class:`DantzigSelector`, from all the data.

    Examples
    --------
    >>> from sklearn.datasets import make_regression
    >>> from houdini_accel.estimators import DantzigSelectorCV
    >>> X, y = make_regression(60, 200, n_informative=3, noise=1.0, random_state=0)
    >>> DantzigSelectorCV().fit(X, y).score(X, y) > 0.99
    True
    """

    __module__ = "houdini_accel.estimators"

    def __init__(
        self,
        *,
        eps: Any = "auto",
        cv: Any = None,
        rule: str = "min",
        fit_intercept: bool = True,
        refit: bool = False,
        positive: bool = False,
        standardize: bool = False,
        weights: Any = None,
        backend: str | None = None,
        n_jobs: int | None = None,
        progress: bool = False,
    ) -> None:
        self.eps = eps
        self.cv = cv
        self.rule = rule
        self.fit_intercept = fit_intercept
        self.refit = refit
        self.positive = positive
        self.standardize = standardize
        self.weights = weights
        self.backend = backend
        self.n_jobs = n_jobs
        self.progress = progress

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None, **params: Any
    ) -> Self:
        """Choose alpha and fit. Weights count in the errors too. `groups` is for the splitter."""
        require_choice(self.rule, "rule", "min", "1se")
        with self._solving(X, EXPECTED_LOOKS) as options:
            sample, settings = self._read(X, y, sample_weight, options)
            if sample.y.ndim > 1:
                raise ValueError(
                    f"y has {sample.y.shape[1]} responses, and each needs its own alpha. Wrap this "
                    "estimator in MultiOutputRegressor, or pass one alpha to DantzigSelector."
                )
            folds = [
                (Regression(sample.take(train), settings), sample.take(test))
                for train, test in self._folds(sample.X, sample.y, groups, params)
                if sample.weights[train].any() and sample.weights[test].any()
            ]
            if not folds:
                raise ValueError(
                    "cv gives no fold with weight on both sides. Pass another cv or sample_weight."
                )
            whole = Regression(sample, settings)
            top = float(np.abs(to_numpy(whole.b)).max())
            eps = None if is_auto(self.eps, "eps") else read_number(self.eps, "eps")
            self._choose(errors := held_out_errors(folds, whole, eps), top)
            paths = whole.paths(self.alpha_)
            if paths[0].status != Status.OPTIMAL:
                end, status = end_of(paths)
                self._choose(errors := errors._replace(lowest=end, status=status), top)
            if errors.status == Status.INFEASIBLE or (
                errors.status == Status.NUMERICAL_FAILURE
                and (eps is not None or self.alpha_ == self.alphas_[-1])
            ):
                warn(
                    f"Values of alpha below {errors.lowest:.6g} are left out: some fold has no "
                    f"solution there. To search them too, pass {self._remedy}."
                )
            self._fit_at(whole, paths, self.alpha_)
        return self

    def _choose(self, errors: Errors, top: float) -> None:
        """Store the held-out errors, and the alpha that the rule chooses by them."""
        self.alphas_ = held_out.candidates(errors.curves, errors.lowest, top)
        self.mse_path_ = held_out.errors_at(errors.curves, self.alphas_)
        self._sizes = sizes_at(errors.paths, self.alphas_)
        self.alpha_ = float(self.alphas_[self.mse_path_.mean(axis=1).argmin()])
        if self.rule == "1se":
            self.alpha_ = held_out.within_one_standard_error(errors.curves, self.alphas_)

    def _selection_curve(self) -> tuple[np.ndarray, str]:
        return self.mse_path_, "held-out mean squared error"
