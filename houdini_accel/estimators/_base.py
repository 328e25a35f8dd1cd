"""What the estimators share: their way to the solver, their messages, and their stored form."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import reduce
from operator import add
from typing import Any, ClassVar

import numpy as np
from scipy.sparse import csr_array, diags_array, issparse
from sklearn.base import BaseEstimator
from sklearn.utils.validation import _check_sample_weight, validate_data

from .._backends import backend_of, to_numpy
from .._backends.choice import is_cupy_sparse
from .._input.arrays import rounding_of
from .._input.names import Names, label, labels_of, names_of
from .._input.options import Options
from .._input.tables import explain_infinity, explain_text
from .._model import Status, tolerances
from .._placement.routing import backend_for, gpu_of
from .._results import InfeasibleError, Path, SolveError
from .._solving.progress import progress_bar
from .._statistics.sparse_models.paths import end_of
from ._parameters import read_flag

CAUSES = {
    Status.PIVOT_LIMIT: "the path to it takes too many pivots",
    Status.SUPPORT_LIMIT: "its solution has too many nonzero coefficients",
    Status.NUMERICAL_FAILURE: (
        "its solution could not be certified, since some features are nearly dependent"
    ),
}


class HomotopyEstimator(BaseEstimator):
    """Solves on `backend`, and keeps its fitted attributes on the host as scikit-learn does."""

    backend: str | None
    n_jobs: int | None
    progress: bool
    _rounding = 0.0  # of the type that the data came in
    _takes_blanks = False
    _scale: np.ndarray | None = None  # of the features, where the fit depends on it
    _labels: list[Any] | None = None  # of its columns, of whatever type
    #: What an estimator that was stored without these parameters had in their place.
    _added_parameters: ClassVar[dict[str, Any]] = {}
    #: Why a small alpha can have no solution, and what helps besides a larger one.
    _obstacle = "its covariance is singular"
    _remedy = "a ridge, such as ridge=0.1"

    @contextmanager
    def _solving(self, X: Any, solves: int = 1) -> Iterator[Options]:
        """Provide the options for about that many solves, which share one progress bar."""
        with progress_bar(read_flag(self.progress, "progress"), solves) as bar:
            yield Options(backend_for(X, self.backend), n_jobs=self.n_jobs, progress=bar)

    def _validated(self, X: Any, *y: Any, reset: bool = True, **checks: Any) -> Any:
        """Return X, or X and y, on the host after scikit-learn's checks, with clearer errors."""
        given, labels, options = X, labels_of(X), {"ensure_all_finite": "allow-nan"} | checks
        if reset:
            self._rounding, self._labels = rounding_of(X), labels
        if self._takes_blanks and np.ma.is_masked(X):
            X = X.astype(float).filled(np.nan)
        if labels and (len(set(labels)) < len(labels) or len(set(map(type, labels))) > 1):
            # Tables allow labels that scikit-learn refuses.
            X = X.set_axis(range(len(labels)), axis=1) if hasattr(X, "set_axis") else np.asarray(X)
        arrays = on_host(X, "X"), *(on_host(one, "y") for one in y)
        try:
            found = validate_data(self, *arrays, reset=reset, **options)
        except ValueError as error:
            if message := explain_text(given, "X") or explain_infinity(given, "X"):
                raise ValueError(message) from error
            raise
        if not self._takes_blanks:
            _refuse_blanks(found[0] if y else found, names_of(X))
        return found

    @property
    def _names(self) -> Names:
        """The names of the features as text, or None if they had none."""
        labels = getattr(self, "feature_names_in_", self._labels)
        return None if labels is None else tuple(map(str, labels))

    @property
    def _feature_names(self) -> list[str]:
        """A name for each feature in a plot, which is x0, x1 and so on if they had none."""
        return list(self._names or (f"x{j}" for j in range(self.n_features_in_)))

    def _failure(self, subject: str, status: Status, end: float, fit: Any = None) -> SolveError:
        """Return the error for an alpha below `end`, where the solutions stop."""
        is_infeasible = status == Status.INFEASIBLE
        cause = f"it has no solution, since {self._obstacle}" if is_infeasible else CAUSES[status]
        message = (
            f"{subject} is too small for this data: {cause}. "
            f"Pass an alpha of at least {end:.12g}, or {self._remedy}."
        )
        return (InfeasibleError if is_infeasible else SolveError)(message, status, end, fit)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({"progress": False} | self._added_parameters | state)

    def _curves(self, paths: list[Path], alpha: float) -> list[csr_array]:
        """Store the breakpoints of all paths down to alpha, and return the coefficients there."""
        end, status = end_of(paths)
        if status != Status.OPTIMAL and alpha < end * (1 - tolerances.MARGIN):
            raise self._failure(f"alpha is {alpha:.6g}, which", status, end)
        merged = np.unique(np.concatenate([to_numpy(path.deltas) for path in paths]))[::-1]
        self.path_alphas_ = np.append(merged[merged > alpha], alpha)
        self.n_iter_ = max(1, *(path.pivots for path in paths))
        return [path.at(np.maximum(self.path_alphas_, end)).x_sparse for path in paths]

    def _plot_coefficients(
        self, alphas: np.ndarray, paths: list[csr_array], ax: Any, coef: np.ndarray | None = None
    ) -> Any:
        """Draw one path of coefficients, or the norm of several, and name the largest features.

        They are largest in `coef`, or else at the path's end. A standardised fit is drawn in its
        own units, in which the features compare.
        """
        from .._plots import plot_path

        ylabel, scale = "coefficient", 1.0 if self._scale is None else self._scale
        if self._scale is not None:
            paths = [path @ diags_array(self._scale) for path in paths]
            ylabel = f"standardised {ylabel}"
        curves = paths[0]
        if len(paths) > 1:
            curves = reduce(add, (path.power(2) for path in paths)).sqrt()
            ylabel += ": norm over the classes"
        sizes = np.abs(curves[[-1]].toarray()[0] if coef is None else coef * scale)
        return plot_path(alphas, curves, ax, self._feature_names, ("alpha", ylabel), sizes)

    def _scored(self, metric: Any, X: Any, y: Any, sample_weight: Any) -> float:
        """Return a metric of the predictions for X, on the host wherever the data lies."""
        predicted = self.predict(on_host(X, "X"))
        return metric(
            on_host(y, "y"), predicted, sample_weight=on_host(sample_weight, "sample_weight")
        )


def _refuse_blanks(X: Any, names: Names) -> None:
    """Raise an error that names the first blank in X, if it has one."""
    if np.isnan(X.data if issparse(X) else X).any():
        row, column = (axis[0] for axis in (X != X).nonzero())
        raise ValueError(
            f"X has NaN, first in row {row} of column {label(names, column)}, and a prediction "
            "needs every feature. Fill the blanks, as with make_pipeline(SimpleImputer(), model), "
            "or drop those rows."
        )


def read_sample_weight(value: Any, X: Any) -> np.ndarray:
    """Return a checked weight for each row of X, on the host."""
    value = on_host(value, "sample_weight")
    weights = _check_sample_weight(value, X, dtype=np.float64, ensure_non_negative=True)
    if not weights.any():
        raise ValueError("sample_weight is all zero. Give some samples a positive weight.")
    return weights


def on_host(value: Any, name: str) -> Any:
    """Return another library's array as NumPy's or SciPy's. A table stays, for its names."""
    if np.ma.is_masked(value):  # scikit-learn would drop the mask, and use what it hides
        raise ValueError(f"{name} has masked entries. Fill them, or drop the rows that have them.")
    if is_cupy_sparse(value):
        return value.get()
    return to_numpy(value) if (home := backend_of(value)) and home.name != "numpy" else value


def on_device_of(X: Any, result: np.ndarray) -> Any:
    """Return a result on the GPU that X is on, if any, unless it holds labels that are text."""
    gpu = gpu_of(X)
    return gpu.from_host(result) if gpu and result.dtype.kind in "biuf" else result
