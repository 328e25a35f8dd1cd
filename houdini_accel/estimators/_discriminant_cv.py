"""Sparse discriminant analysis with alpha chosen by cross-validation."""

from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn.model_selection import check_cv

from .._backends import to_numpy
from .._interface.arrays import read_number
from ._base import SelectionMixin, read_grid, report_left_out
from ._discriminant import DiscriminantBase, intercepts


class SparseDiscriminantCV(SelectionMixin, DiscriminantBase):
    """`SparseDiscriminant` at the alpha of best held-out accuracy. Each fold costs one path.

    Of equally accurate values, the largest is taken.

    Parameters
    ----------
    alphas : int or array_like
        The values to try, or how many to spread over the range in which every fold has a solution.
    eps : float
        That range ends no lower than this share of the alpha at which all coefficients are zero.
    cv : int, splitter or iterable, optional
        As in scikit-learn. By default, five stratified folds.
    backend, n_jobs
        As for `SparseDiscriminant`.

    Attributes
    ----------
    alpha_ : float
    alphas_ : ndarray, shape (n_alphas,)
        Descending, without those that some fold has no solution for.
    scores_ : ndarray, shape (n_alphas, n_folds)
    coef_, intercept_, classes_, priors_, means_, path_alphas_, coef_path_, n_iter_
        As for `SparseDiscriminant`, from all the data.

    Examples
    --------
    >>> from sklearn.datasets import make_blobs
    >>> from houdini_accel.estimators import SparseDiscriminantCV
    >>> X, y = make_blobs(40, 100, centers=2, random_state=0)
    >>> SparseDiscriminantCV().fit(X, y).score(X, y)
    1.0
    """

    __module__ = "houdini_accel.estimators"

    def __init__(
        self,
        *,
        alphas: Any = 100,
        eps: float = 1e-3,
        cv: Any = None,
        backend: str | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.alphas = alphas
        self.eps = eps
        self.cv = cv
        self.backend = backend
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        """y holds two distinct labels. `groups` goes to the splitter."""
        X, codes = self._read(X, y)
        folds = list(check_cv(self.cv, codes, classifier=True).split(X, codes, groups))
        if any(len(np.unique(codes[train])) < 2 for train, _ in folds):
            raise ValueError(
                "cv gives a fold that trains on one class. Use stratified folds, or more samples."
            )
        top = np.abs(X[codes == 1].mean(axis=0) - X[codes == 0].mean(axis=0)).max()
        lowest = read_grid(self.alphas, top, read_number(self.eps, "eps") * top)[-1]
        path = self._path(X, codes, lowest)
        paths = [self._path(X[train], codes[train], lowest) for train, _ in folds]

        floor = max(to_numpy(one.deltas)[-1] for one in (path, *paths))
        grid = read_grid(self.alphas, max(top, floor), floor)
        grid = np.maximum(grid, floor) if isinstance(self.alphas, Integral) else grid
        report_left_out(grid, grid >= floor, floor)
        self.alphas_, scores = grid[grid >= floor], []
        for one, (train, test) in zip(paths, folds, strict=True):
            projections = one.at(self.alphas_).x_sparse @ X.T
            decisions = (
                projections[:, test] + intercepts(projections[:, train], codes[train])[:, None]
            )
            scores.append(np.mean((decisions > 0) == codes[test], axis=1))
        self.scores_ = np.column_stack(scores)
        self.alpha_ = float(self.alphas_[self.scores_.mean(axis=1).round(12).argmax()])
        self._settle(X, codes, path, self.alpha_)
        return self

    def _selection_curve(self) -> tuple[np.ndarray, str]:
        return self.scores_, "held-out accuracy"
