"""CLIME as a covariance estimator."""

from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from scipy.sparse import csr_array
from sklearn.covariance import EmpiricalCovariance, log_likelihood
from sklearn.utils.validation import check_is_fitted

from .._applications.clime import forbids_edges, read_edge_weights, read_pilot
from .._applications.covariance import read_covariance, require_variation
from .._applications.precision import edge_table
from .._backends import to_numpy
from .._input.arrays import read_number
from .._input.matrices import is_sparse
from .._input.names import by_name, label_array
from .._input.options import Options
from .._model import Status
from .._results.solution import answers_of
from .._statistics.graphs.covariance import (
    RANKS,
    Covariance,
    GraphSettings,
    location_of,
    variances_of,
)
from .._statistics.graphs.fit import graph_fit, require_memory
from .._statistics.graphs.likelihood import Scatter, marginal_terms
from .._statistics.graphs.singular import workable_alpha
from .._statistics.tables import diagnosis
from .._statistics.tables.table import Table
from ._base import HomotopyEstimator, on_device_of, read_sample_weight
from ._parameters import read_flag, read_share, require_choice

COVARIANCES = None, "precomputed", *RANKS


class CLIMEBase(HomotopyEstimator, EmpiricalCovariance):
    """What `CLIME` and `CLIMECV` share: reading the data, the final fit, and using the model."""

    standardize: bool
    refit: bool
    adaptive: Any
    weights: Any
    covariance: str | None
    assume_centered: bool
    store_precision = True  # EmpiricalCovariance asks
    _takes_blanks = True
    _added_parameters: ClassVar[dict[str, Any]] = {
        "standardize": False,
        "refit": False,
        "threshold": 0.0,
        "adaptive": False,
        "weights": None,
        "covariance": None,
    }

    @property
    def edges_(self) -> np.ndarray:
        """The graph as a table, as in `Precision.edges`."""
        check_is_fitted(self)
        labels = label_array(self._labels or self._names, self.n_features_in_)
        return edge_table(csr_array(self.partial_correlations_), labels)

    def score(self, X_test: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return the mean Gaussian log-likelihood of what was observed, or of its ranks."""
        check_is_fitted(self)
        table = _table(self._samples(X_test, reset=False), sample_weight)
        scale = self._scale if self.covariance in RANKS else None
        scatter = Scatter.of(table, self.covariance, self.location_, scale)
        complete = log_likelihood(scatter.squares, self.precision_)
        return complete + scatter.for_blanks(self.precision_)

    def mahalanobis(self, X: Any) -> np.ndarray:
        """Return each sample's squared Mahalanobis distance from `location_`, in what it has."""
        check_is_fitted(self)
        centred = self._samples(X, reset=False) - self.location_
        filled, explained = np.nan_to_num(centred), marginal_terms(centred, self.precision_)[0]
        return on_device_of(X, (filled @ self.precision_ * filled).sum(axis=1) - explained)

    def plot(self, axes: Any = None, *, groups: Any = None, max_edges: int | None = None) -> Any:
        """Draw the partial correlations and the graph, as `Precision.plot` does."""
        from .._plots import plot_precision

        check_is_fitted(self)
        correlations = csr_array(self.partial_correlations_)
        return plot_precision(correlations, axes, self._feature_names, groups, max_edges)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.covariance != "precomputed"
        tags.input_tags.sparse = True
        return tags

    def _samples(self, X: Any, **checks: Any) -> np.ndarray:
        """Return X checked and dense, since its covariance is dense in any case."""
        return to_numpy(self._validated(X, accept_sparse="csr", dtype=np.float64, **checks))

    @property
    def _obstacle(self) -> str:  # type: ignore[override]
        return "weights forbids edges" if forbids_edges(self.weights) else super()._obstacle

    @property
    def _remedy(self) -> str:  # type: ignore[override]
        return "finite weights" if forbids_edges(self.weights) else HomotopyEstimator._remedy

    def _read(
        self,
        X: Any,
        sample_weight: Any,
        options: Options,
        constant_variance: float,
        searched: int = 0,
    ) -> tuple[Table, GraphSettings]:
        """Check the data and the shared parameters, and return them as a table and settings.

        `constant_variance` is what a given ridge gives to a constant variable. `searched` is the
        number of dense matrices that a search will hold.
        """
        require_choice(self.covariance, "covariance", *COVARIANCES)
        is_given = self.covariance == "precomputed"
        if is_given and sample_weight is not None:
            raise ValueError(
                "sample_weight needs samples, but covariance is 'precomputed'. Leave it out."
            )
        if is_sparse(X):  # before it is made dense
            require_memory(X.shape[-1], searched)
        X = self._samples(X, ensure_min_samples=1 if is_given else 2)
        table, names = _table(X, sample_weight), self._names
        require_memory(p := X.shape[1], searched)
        pilot = read_pilot(by_name(self.adaptive, names, "adaptive"), np.ones(p))
        center = not read_flag(self.assume_centered, "assume_centered")
        standardize = read_flag(self.standardize, "standardize")
        refit = read_flag(self.refit, "refit")
        adaptive = bool(self.adaptive) if isinstance(self.adaptive, bool | np.bool_) else pilot
        if self.weights is not None:
            options = replace(options, weights=read_edge_weights(self.weights, p, names))
        settings = GraphSettings(
            kind=self.covariance,
            center=center,
            standardize=standardize,
            refit=refit,
            adaptive=adaptive,
            options=options,
            type_rounding=self._rounding,
            constant_variance=constant_variance,
        )
        if is_given:
            read_covariance(X, Options(), "X", "covariance=None")
        diagnosis.check_blanks(table, names)
        variances = X.diagonal() if is_given else variances_of(table, settings)
        variances = np.where(variances == 0, constant_variance, variances)
        require_variation(variances, names, "X", is_given)
        return table, settings

    def _fit_at(self, table: Table, covariance: Covariance, alpha: float, threshold: float) -> None:
        """Solve at this alpha, and store the fitted attributes."""
        solution = covariance.solve(alpha)
        if answers_of(solution).first_failure.status == Status.INFEASIBLE:
            relaxed = covariance.settings.relaxed()
            solution = replace(covariance, settings=relaxed).solve(alpha) if relaxed else solution
        failure = answers_of(solution).first_failure
        if failure.status != Status.OPTIMAL:
            subject = f"alpha is {alpha:.6g}, which"
            raise self._failure(subject, failure.status, failure.end, solution)
        fit = graph_fit(covariance, solution, threshold)
        self.precision_, self.covariance_ = fit.precision, fit.covariance
        self.partial_correlations_, self.graph_ = fit.partial_correlations, fit.graph
        self.n_iter_ = fit.pivots
        self.location_, self._scale = location_of(table, covariance.settings), table.deviations


def _table(X: np.ndarray, sample_weight: Any) -> Table:
    """Return X with its checked sample weights, if it has any."""
    return Table(X, None if sample_weight is None else read_sample_weight(sample_weight, X))


class CLIME(CLIMEBase):
    """A sparse inverse covariance by min ‖Ω‖₁ subject to ‖SΩ − I‖∞ ≤ alpha, symmetrised.

    S is the empirical covariance, as in `sklearn.covariance.GraphicalLasso`. Where the estimate is
    not positive definite its diagonal is raised, so that it has a likelihood. It repeats a
    `CLIMECV` fit if given its `alpha_`, `ridge_` and `threshold_`, with `standardize` and `refit`.

    Parameters
    ----------
    alpha : float
        Between 0 and 1. It has no unit, but features of very different sizes need `standardize`.
    ridge : float
        Added to the diagonal of S. Without one, a singular S has a least alpha that works.
    standardize : bool
        Work on the correlations R, shrunk to (R + ridge·I) / (1 + ridge), and return the estimate
        in the units of the data.
    refit : bool
        Keep only CLIME's graph, and return the Gaussian maximum likelihood on that graph. It undoes
        the shrinkage of the ℓ1 norm, and keeps that of the ridge.
    threshold : float
        Then drop the edges whose partial correlation is smaller than this, and refit again.
    adaptive : bool or array_like, shape (n_features,)
        As for :func:`~houdini_accel.clime`. On correlations, True changes nothing.
    weights : array_like, shape (n_features, n_features), optional
        The penalty on each entry. Give a known edge 0, and a forbidden one infinity. A labelled
        table is matched by name.
    covariance : {None, "precomputed", "kendall", "spearman"}
        With "precomputed", X is S. The others take the correlations from ranks, which suits heavy
        tails and skewed data, and set any negative eigenvalue to zero.
    assume_centered : bool
        Take the means to be zero, and do not subtract them.
    backend : {None, "numpy", "cupy", "jax", "auto"}
        Where to solve. See :func:`~houdini_accel.solve_path`.
    n_jobs : int, optional
        Threads. By default, all cores.
    progress : bool
        Show one progress bar for the whole fit.

    Attributes
    ----------
    precision_, covariance_, partial_correlations_ : ndarray, shape (n_features, n_features)
        `covariance_` is the inverse of `precision_`.
    graph_ : ndarray of bool, shape (n_features, n_features)
        Where `precision_` is nonzero off the diagonal.
    edges_ : structured array
        A table of "source", "target" and "partial_correlation", for pandas and networkx.
    location_ : ndarray, shape (n_features,)
        The mean of each feature.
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
        standardize: bool = False,
        refit: bool = False,
        threshold: float = 0.0,
        adaptive: Any = False,
        weights: Any = None,
        covariance: str | None = None,
        assume_centered: bool = False,
        backend: str | None = None,
        n_jobs: int | None = None,
        progress: bool = False,
    ) -> None:
        self.alpha = alpha
        self.ridge = ridge
        self.standardize = standardize
        self.refit = refit
        self.threshold = threshold
        self.adaptive = adaptive
        self.weights = weights
        self.covariance = covariance
        self.assume_centered = assume_centered
        self.backend = backend
        self.n_jobs = n_jobs
        self.progress = progress

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit the graph to X, which may have blanks. A weight is how often its row counts."""
        alpha, ridge = read_number(self.alpha, "alpha"), read_number(self.ridge, "ridge")
        threshold = read_share(self.threshold, "threshold")
        with self._solving(X) as options:
            table, settings = self._read(X, sample_weight, options, ridge)
            diagnosis.check_samples(table, settings.kind, self._names)
            if not ridge and (end := workable_alpha(table, settings, alpha)):
                raise self._failure(f"alpha is {alpha:.6g}, which", Status.INFEASIBLE, end)
            self._fit_at(table, Covariance.of(table, settings).with_ridge(ridge), alpha, threshold)
        return self
