"""Sparse discriminant analysis with alpha chosen by cross-validation."""

from typing import Any, ClassVar, Self

import numpy as np
from sklearn import get_config

from .._input.arrays import read_number
from .._model import Status
from .._model.warning import warn
from .._statistics.sparse_models.discriminant import Discriminant, DiscriminantSettings
from .._statistics.sparse_models.discriminant_search import (
    WORTHWHILE,
    DiscriminantFold,
    Scores,
    likely_ridge,
    overconfidence,
    search,
)
from .._statistics.sparse_models.paths import end_of
from ._discriminant import DiscriminantBase
from ._parameters import is_auto, read_alphas, read_flag, report_unused, require_choice
from ._selection import EXPECTED_LOOKS, SelectorMixin

#: A score is still improving if it has done so over this many alphas, a tenth of the default grid.
LAST_ALPHAS = 10


class SparseDiscriminantCV(SelectorMixin, DiscriminantBase):
    """`SparseDiscriminant` with alpha and the ridge chosen for you. The data may be in any units.

    Each fold's path is followed until its support has grown by a quarter, to at least 80 features,
    with little gain in the held-out score. While its steps are cheap, it goes on in any case. It
    ends at twice the number of samples at the latest.

    Parameters
    ----------
    alphas : int or array_like
        The values to try, or how many to spread over the range that every fold has solved.
    eps : float
        That range ends no lower than this share of the alpha at which all coefficients are zero.
        At 0 the whole path is searched, unless there is a ridge and over 1,024 features.
    cv : int, splitter or iterable, optional
        As in scikit-learn. By default, five stratified folds.
    selection : {"brier", "accuracy"}
        Take the least squared error of the held-out class probabilities, or the best held-out
        accuracy, which often ties. Of equal scores, the largest alpha is taken. But with more
        features than samples, "brier" goes nine tenths of the way down those that are within one
        standard error of the best.
    ridge : "auto" or float
        "auto" is √(log p / n), times p / n if that is less than 1. Without standardising, it is
        that share of the least variance.
    standardize : "auto" or bool
        "auto" standardises unless `alphas` are given, which are then in the features' own units.
    backend, n_jobs, progress
        As for :class:`SparseDiscriminant`.

    Attributes
    ----------
    alpha_, ridge_ : float
        The values that were chosen.
    alphas_ : ndarray, shape (n_alphas,)
        Descending, without those that some fold has no solution for.
    scores_, brier_scores_ : ndarray, shape (n_alphas, n_folds)
        The held-out accuracy, and the squared error of the probabilities. With more features than
        samples, those are first made as unsure as suits each alpha best.
    coef_, intercept_, classes_, priors_, means_, path_alphas_, coef_path_, n_iter_
        As for :class:`SparseDiscriminant`, from all the data.

    Examples
    --------
    >>> from sklearn.datasets import make_blobs
    >>> from houdini_accel.estimators import SparseDiscriminantCV
    >>> X, y = make_blobs(60, 100, centers=3, random_state=0)
    >>> SparseDiscriminantCV().fit(X, y).score(X, y)
    1.0
    """

    __module__ = "houdini_accel.estimators"
    _added_parameters: ClassVar[dict[str, Any]] = DiscriminantBase._added_parameters | {
        "selection": "accuracy"
    }

    def __init__(
        self,
        *,
        alphas: Any = 100,
        eps: float = 1e-3,
        cv: Any = None,
        selection: str = "brier",
        ridge: Any = "auto",
        standardize: Any = "auto",
        backend: str | None = None,
        n_jobs: int | None = None,
        progress: bool = False,
    ) -> None:
        self.alphas = alphas
        self.eps = eps
        self.cv = cv
        self.selection = selection
        self.ridge = ridge
        self.standardize = standardize
        self.backend = backend
        self.n_jobs = n_jobs
        self.progress = progress

    def fit(self, X: Any, y: Any, groups: Any = None, **params: Any) -> Self:
        """Choose alpha and fit. X is dense or sparse. `groups` is for the splitter."""
        require_choice(self.selection, "selection", "brier", "accuracy")
        if "sample_weight" in params and not get_config()["enable_metadata_routing"]:
            raise TypeError(
                "SparseDiscriminantCV takes no sample_weight. Leave it out, or repeat the rows "
                "and keep the copies in one fold with groups."
            )
        alphas = read_alphas(self.alphas)
        with self._solving(X, EXPECTED_LOOKS) as options:
            X, codes = self._read(X, y)
            standardize = isinstance(alphas, int)
            if not is_auto(self.standardize, "standardize"):
                standardize = read_flag(self.standardize, "standardize")
            if is_auto(self.ridge, "ridge"):
                self.ridge_ = likely_ridge(X, codes, standardize, self._rounding)
            else:
                self.ridge_ = read_number(self.ridge, "ridge")
            settings = DiscriminantSettings(standardize, self.ridge_, options, self._rounding)
            whole = Discriminant(X, codes, settings)
            splits = self._folds(X, codes, groups, params)
            folds = [DiscriminantFold.of(X, codes, train, test, settings) for train, test in splits]
            top = float(np.abs(whole.b).max())
            scores = search(folds, alphas, top, self._lowest(alphas, top), self.selection)
            is_wide, paths = folds[0].is_wide, []
            if len(scores.alphas):
                paths = whole.paths(scores.chosen(self.selection, is_wide))
                if (end := end_of(paths)).status != Status.OPTIMAL:
                    scores = scores.above(end.alpha, end.status)
            self._keep(scores, alphas, is_wide)
            self._fit_at(whole, paths, self.alpha_)
            if is_wide:
                self._shrinkage *= overconfidence(folds, scores, self.alpha_)
        return self

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(({"ridge_": 0.0} if "alpha_" in state else {}) | state)

    def _lowest(self, alphas: int | np.ndarray, top: float) -> float:
        """Return the least alpha that the search may go down to."""
        if isinstance(alphas, int):
            return read_number(self.eps, "eps") * top
        report_unused(self, "eps", read_number, "a count for alphas")
        return alphas[-1]

    def _keep(self, scores: Scores, alphas: int | np.ndarray, is_wide: bool) -> None:
        """Store the scores and the chosen alpha, and warn if the search was cut short."""
        usable, status, lowest = len(scores.alphas), scores.status, scores.lowest
        count = usable if isinstance(alphas, int) else len(alphas)
        self._report_left_out(count, usable, status, lowest)
        if status == Status.NUMERICAL_FAILURE and isinstance(alphas, int):
            warn(
                str(self._failure(f"Any alpha below {lowest:.6g} is left out, and", status, lowest))
            )
        self.alphas_, self.scores_ = scores.alphas, scores.accuracy
        self.brier_scores_ = scores.brier
        self.alpha_, self._sizes = scores.chosen(self.selection, is_wide), scores.sizes
        losses = scores.losses(self.selection)
        is_cut_short = isinstance(alphas, int) and lowest > 0 and self.alpha_ == self.alphas_[-1]
        if is_cut_short and losses[-1] < losses[-LAST_ALPHAS:][0] - WORTHWHILE:
            warn(
                f"alpha_ is {self.alpha_:.3g}, the last that was searched, and the held-out score "
                "was still improving. Pass a smaller eps, or smaller alphas with a ridge."
            )

    def _selection_curve(self) -> tuple[np.ndarray, str]:
        if self.selection == "brier":
            return self.brier_scores_, "held-out Brier score"
        return self.scores_, "held-out accuracy"
