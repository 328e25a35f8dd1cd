"""What the estimators share: their way to the solver, their grids of alpha, and their plots."""

from numbers import Integral
from typing import Any

import numpy as np
from scipy.sparse import vstack
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._backends import to_numpy
from .._interface import Path
from .._interface.arrays import host_floats, read_count, require_finite
from .._interface.errors import error_for, warn
from .._interface.options import Keywords
from .._model import Status


class HomotopyEstimator(BaseEstimator):
    """Solves on `backend`, and keeps its fitted attributes on the host as scikit-learn does."""

    backend: str | None
    n_jobs: int | None
    _rounding = 0.0  # of the type that the data came in

    @property
    def _keywords(self) -> Keywords:
        return {"backend": self.backend, "n_jobs": self.n_jobs}

    @property
    def _feature_names(self) -> list[str]:
        return list(
            getattr(self, "feature_names_in_", [f"x{j}" for j in range(self.n_features_in_)])
        )


class PathEstimator(HomotopyEstimator):
    """An estimator whose coefficients come from one path."""

    def _follow(self, path: Path, alpha: float) -> np.ndarray:
        """Keep the path down to alpha, and return the coefficients there."""
        knots = to_numpy(path.deltas)
        if path.status != Status.OPTIMAL and alpha < knots[-1]:
            raise error_for(f"alpha is {alpha:.6g}, but the path", path.status, knots[-1])
        last, above = path.at([alpha]).x_sparse, knots > alpha
        self.path_alphas_ = np.append(knots[above], alpha)
        self.coef_path_ = vstack([path.x_sparse[above], last], format="csr")
        self.n_iter_ = max(path.pivots, 1)
        return last.toarray()[0]

    def plot_path(self, ax: Any = None) -> Any:
        """Draw the coefficients against alpha, and name the largest. Returns the Axes."""
        from .._plots import plot_path

        check_is_fitted(self)
        labels = "alpha", "coefficient"
        return plot_path(self.path_alphas_, self.coef_path_, ax, self._feature_names, labels)


class SelectionMixin:
    """An estimator that chooses `alpha_` among `alphas_`."""

    alpha_: float
    alphas_: np.ndarray

    def _selection_curve(self) -> tuple[np.ndarray, str]:
        """The (alphas, folds) scores that the choice was made on, and what they are."""
        raise NotImplementedError

    def plot_selection(self, ax: Any = None) -> Any:
        """Draw the curve on which `alpha_` was chosen. Returns the Axes."""
        from .._plots import plot_selection

        check_is_fitted(self)
        scores, label = self._selection_curve()
        return plot_selection(self.alphas_, scores, self.alpha_, label, ax)


def read_grid(alphas: Any, highest: float, lowest: float) -> np.ndarray:
    """Descending: the given values, or for a whole number that many from highest to lowest."""
    if isinstance(alphas, Integral):
        count = read_count(alphas, "alphas")
        return np.geomspace(highest, lowest, count) if highest > lowest > 0 else np.array([highest])
    grid = require_finite(host_floats(alphas, "alphas"), "alphas")
    if grid.ndim != 1 or not len(grid) or grid.min() < 0:
        raise ValueError(
            f"alphas is {alphas!r}. Pass a count, or a list of values that are not negative."
        )
    return np.unique(grid)[::-1]


def report_left_out(alphas: np.ndarray, usable: np.ndarray, floor: float) -> None:
    """One message for all the values that some fold could not reach."""
    if not usable.any():
        raise error_for(
            "No value in alphas is usable, since the path of some fold", Status.INFEASIBLE, floor
        )
    if not usable.all():
        warn(
            f"{np.count_nonzero(~usable)} of {len(alphas)} values of alpha are left out: below "
            f"{floor:.6g}, at least one fold has no solution."
        )


def require_choice(value: Any, name: str, *choices: str) -> None:
    if value not in choices:
        raise ValueError(f"{name} is {value!r}. Pass one of {', '.join(map(repr, choices))}.")
