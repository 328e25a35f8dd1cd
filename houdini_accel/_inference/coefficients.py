"""An interval and a test for each coefficient of a sparse regression."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import orth, solve_triangular

from .._applications.clime import read_columns
from .._backends import to_numpy
from .._input.arrays import host_floats, read_vector
from .._input.options import Options
from .._input.tables import in_row_order_of
from .._model import tolerances
from .._model.warning import warn
from .._solving.progress import progress_bar
from .._statistics.sparse_models.adjustment import Sample
from .._statistics.sparse_models.regression import Regression, RegressionSettings
from .._statistics.tables import diagnosis
from .._statistics.tables.dependent_rows import independent_samples
from .._statistics.tables.table import Table
from .checks import warn_of_wild_values
from .columns import chance_correlation, clime_columns
from .design import Design, options_for, read_probability, read_switch
from .discoveries import q_values
from .jackknife import cluster_errors, row_errors
from .known import read_clusters, refuse_column_names
from .results import CoefficientTests

#: The values of c for CLIME's columns, at a delta of c √(log p / n). Each takes its last.
MULTIPLES = np.geomspace(2, 0.6, 9)
#: Columns stop at a support of n / log p, beyond which their cost explodes. But with few samples
#: they need all of their support for the intervals to cover, and may have this much divided by n.
DENSE_COLUMNS = 8000
#: The pilot's delta, as a share of the largest product that noise should have with a column.
PILOT = 0.9
#: With this many samples for each feature, least squares is taken if its noise is under the second
#: number times the pilot's. The pilot has then missed many real coefficients.
ENOUGH_SAMPLES, DENSE_SIGNAL = 2, 0.8
#: The numeric fields of the table, with their values for a coefficient that cannot be tested.
UNTESTED = {
    "estimate": np.nan,
    "standard_error": np.inf,
    "lower": -np.inf,
    "upper": np.inf,
    "p_value": 1.0,
    "q_value": 1.0,
}


class Fit(NamedTuple):
    """A least-squares fit of y on some columns of Z."""

    coefficients: np.ndarray  # (features,) with zeros for the others
    residual: np.ndarray
    basis: np.ndarray  # (samples, rank) orthonormal, for those columns and the intercept

    @classmethod
    def of(cls, Z: np.ndarray, y: np.ndarray, coefficients: np.ndarray, basis: np.ndarray) -> "Fit":
        """Return the fit with these coefficients, whose columns have this orthonormal basis."""
        intercept = np.full(len(y), len(y) ** -0.5)
        return cls(
            coefficients=coefficients,
            residual=y - Z @ coefficients,
            basis=np.column_stack([basis, intercept]),
        )

    @property
    def freedom(self) -> int:
        """The degrees of freedom that the fit leaves for the noise."""
        return len(self.basis) - self.basis.shape[1]

    @property
    def noise(self) -> float:
        """The estimated standard deviation of the noise."""
        return float(np.linalg.norm(self.residual) / np.sqrt(self.freedom))


def coefficient_tests(
    X: Any,
    y: Any,
    level: float = 0.95,
    *,
    columns: Any = None,
    clusters: Any = None,
    robust: bool = True,
    backend: str | None = None,
    n_jobs: int | None = None,
    progress: bool = False,
) -> CoefficientTests:
    """Return an interval and a p-value for each coefficient of a linear model with an intercept.

    A sparse fit is debiased along CLIME's columns. With five samples for each feature, it is least
    squares. The errors must be independent between rows or between clusters, and with fewer than
    two samples for each feature, few coefficients may be large.

    Parameters
    ----------
    X : array_like or table, shape (n_samples, n_features)
        In any units, and without blanks.
    y : array_like, shape (n_samples,)
        A labelled series is matched to the index of X.
    level : float
        The share of the intervals that should hold their true coefficient.
    columns : array_like, optional
        Test only these, by position or name. All features stay in the model.
    clusters : array_like, shape (n_samples,), optional
        A label for each row, such as its site or subject. Errors may be alike within a cluster.
        The tests then have one degree of freedom fewer than there are clusters.
    robust : bool
        Allow each row its own noise level, where that gives a larger standard error. With False
        and no clusters, tall data gives the textbook numbers.
    backend : {None, "numpy", "cupy", "jax", "auto"}
        Where to solve. See :func:`solve_path`.
    n_jobs : int, optional
        Threads. By default, all cores.
    progress : bool
        Show a progress bar.

    Returns
    -------
    CoefficientTests

    Examples
    --------
    >>> import numpy as np
    >>> import houdini_accel as ha
    >>> X, noise = np.split(np.random.default_rng(0).standard_normal((60, 101)), [100], axis=1)
    >>> table = ha.coefficient_tests(X, 2 * X[:, 7] + noise[:, 0]).table
    >>> table["name"][table["q_value"] < 0.01]
    array([7])
    """
    level, robust = read_probability(level, "level"), read_switch(robust, "robust")
    refuse_column_names(clusters, X, "clusters")
    design = Design.of(X)
    y = _read_response(in_row_order_of(X, y, "y"), len(design.X))
    clusters = None if clusters is None else read_clusters(clusters, X, len(y))
    chosen = read_columns(columns, len(design.labels), design.names, "X")
    warn_of_wild_values(design, "Correct them, or transform those columns.")
    is_tested = design.is_tested[chosen]
    own = np.searchsorted(design.kept, chosen[is_tested])
    with progress_bar(progress, 2) as bar:
        method, fit, directions = _fit(design, y, own, options_for(X, backend, n_jobs, bar))
    _check_residual(fit.residual / np.linalg.norm(y), clusters)

    estimates = fit.coefficients[own] + directions @ fit.residual
    errors, freedom = fit.noise * np.linalg.norm(directions, axis=1), fit.freedom
    if clusters is not None:
        errors = np.maximum(errors, cluster_errors(directions, fit.residual, fit.basis, clusters))
        freedom = min(freedom, int(clusters.max()))
        _warn_of_lone_clusters(design, chosen[is_tested][np.isinf(errors)])
    elif robust:
        errors = np.maximum(errors, row_errors(directions, fit.residual, fit.basis))
    sizes = design.X[:, chosen[is_tested]].std(axis=0) * np.sqrt(len(y))
    found = _tests(estimates / sizes, errors / sizes, freedom, level)

    table = np.empty(
        len(chosen), [("name", design.labels.dtype), *((one, float) for one in UNTESTED)]
    )
    table["name"] = design.labels[chosen]
    for field, otherwise in UNTESTED.items():
        table[field] = otherwise
        table[field][is_tested] = found[field]
    return CoefficientTests(table, level, fit.noise, freedom, design.X.shape, method)


def _tests(
    estimates: np.ndarray, errors: np.ndarray, freedom: int, level: float
) -> dict[str, np.ndarray]:
    """Return the numeric fields of the table, by Student's t."""
    from scipy.special import stdtr, stdtrit

    reach = stdtrit(freedom, (1 + level) / 2) * errors
    p = 2 * stdtr(freedom, -np.abs(estimates) / errors)
    return {
        "estimate": estimates,
        "standard_error": errors,
        "lower": estimates - reach,
        "upper": estimates + reach,
        "p_value": p,
        "q_value": q_values(p, len(p)),
    }


def _read_response(y: Any, samples: int) -> np.ndarray:
    """Return y, checked and centred."""
    y = read_vector(np.atleast_1d(host_floats(y, "y")), "y", samples, "rows of X")
    if not np.ptp(y):
        raise ValueError(
            "y is constant, so there is nothing to explain. Pass a response that varies."
        )
    return y - y.mean()


def _check_residual(residual: np.ndarray, clusters: np.ndarray | None) -> None:
    """Refuse a y without noise, and warn of wild or dependent residuals. y had unit length."""
    if np.linalg.norm(residual) < tolerances.RESIDUAL:
        raise ValueError(
            "y is an exact combination of the columns of X, so it has no noise to test against. "
            "Use least squares."
        )
    table = Table(np.column_stack([residual, residual]))
    cleaned = diagnosis.without_wild_values(table)
    if diagnosis.DRIVEN * cleaned.deviations[0] ** 2 < table.deviations[0] ** 2:
        rows = diagnosis.listed(None, np.flatnonzero(np.isnan(cleaned.X[:, 0])))
        warn(
            f"A few wild values of y, in row {rows}, hold most of the noise and widen every "
            "interval. Correct them if they are errors, or transform y."
        )
    if clusters is None and independent_samples(cleaned):
        warn(
            "Neighbouring residuals are alike, as in clusters or in a time series, so the "
            "intervals may be too narrow. Pass a label for each row in clusters: its site or "
            "subject, or for a time series one of about 20 consecutive blocks."
        )


def _warn_of_lone_clusters(design: Design, columns: np.ndarray) -> None:
    """Warn that these columns, if there are any, have no test because they rest on one cluster."""
    if len(columns):
        warn(
            f"The coefficient of column {diagnosis.listed(design.names, columns)} of X rests on a "
            "single cluster, so its variance is unknown, and its p-value is 1. Pass smaller "
            "clusters, or test only the other columns."
        )


def _fit(
    design: Design, y: np.ndarray, own: np.ndarray, options: Options
) -> tuple[str, Fit, np.ndarray]:
    """Return the method's name, its fit, and a direction for each of the `own` columns of Z.

    A coefficient's estimate is that of the fit, plus the residual's product with its direction.
    """
    Z, (n, p) = design.Z, design.Z.shape
    pilot = None if design.is_classical else _pilot(Z, y, options)
    if n >= ENOUGH_SAMPLES * p:
        Q, R = np.linalg.qr(Z)
        inverse = solve_triangular(R, Q.T)
        whole = Fit.of(Z, y, inverse @ y, Q)
        if pilot is None or whole.noise < DENSE_SIGNAL * pilot.noise:
            return "least squares", whole, inverse[own]
    assert pilot is not None
    if not len(own):
        return "debiased", pilot, np.zeros((0, n))
    options = replace(options, max_support=int(max(n / np.log(max(p, 2)), DENSE_COLUMNS / n)))
    directions = clime_columns(Z, own, MULTIPLES * chance_correlation(n, p), options) @ Z.T
    return "debiased", pilot, directions / np.einsum("jn,nj->j", directions, Z[:, own])[:, None]


def _pilot(Z: np.ndarray, y: np.ndarray, options: Options) -> Fit:
    """Return the Dantzig selector at the first delta that agrees with its own noise, refitted."""
    (n, p), size = Z.shape, np.linalg.norm(y)
    sample = Sample(X=Z, y=y / size, weights=np.ones(n))
    settings = RegressionSettings(
        center=False,
        refit=True,
        positive=False,
        standardize=False,
        costs=np.ones(p),
        options=options,
        type_rounding=0.0,
    )
    regression = Regression(sample, settings)
    (path,) = regression.paths(0.0, max(n // 2 - 1, 1))  # so that half the rows are left for noise
    deltas, x = n * to_numpy(path.deltas), path.x_sparse
    noise = np.linalg.norm(x @ Z.T - sample.y, axis=1) / np.sqrt(n)
    excess = deltas - PILOT * np.sqrt(2 * np.log(max(p, 2))) * noise
    last = int(np.argmax(excess <= 0)) if excess.min() <= 0 else len(deltas) - 1
    coefficients = size * regression.coefficients(x[[last]].toarray()[0], 0)[0]
    return Fit.of(Z, y, coefficients, orth(Z[:, coefficients != 0]))
