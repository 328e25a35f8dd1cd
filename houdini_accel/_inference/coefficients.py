"""An interval and a test for each coefficient of a sparse regression."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from .._applications.clime import read_columns
from .._backends import to_numpy
from .._input.arrays import host_floats, read_vector
from .._input.options import Options
from .._model import tolerances
from .._model.warning import warn
from .._solving.progress import progress_bar
from .._statistics import diagnosis
from .._statistics.adjustment import Sample
from .._statistics.regression import Recipe, Regression
from .._statistics.table import Table
from .columns import final_columns
from .design import Design, options_for, read_probability
from .pairs import q_values
from .results import CoefficientTests

FACTORS = np.geomspace(2, 0.6, 9)  # of √(log p / n)
# Columns stop at a support of n / log p, beyond which their cost explodes. But with few samples
# they need all of their support for the intervals to cover, and may have this much divided by n.
DENSE_COLUMNS = 8000
FIELDS = "estimate", "standard_error", "lower", "upper", "p_value", "q_value"
PILOT = 0.9  # of the largest product that noise should have with a column, √(2 log p)·σ


def coefficient_tests(
    X: Any,
    y: Any,
    level: float = 0.95,
    *,
    columns: Any = None,
    backend: str | None = None,
    n_jobs: int | None = None,
    progress: bool = False,
) -> CoefficientTests:
    """An interval and a p-value for each coefficient of a linear model with an intercept.

    A sparse fit is debiased along CLIME's columns. With five samples for each feature, it is least
    squares. The errors must be independent and of one variance, and few coefficients may be large.

    Parameters
    ----------
    X : array_like or table, shape (n_samples, n_features)
        In any units, and without blanks.
    y : array_like, shape (n_samples,)
    level : float
        The share of the intervals that should hold their true coefficient.
    columns : array_like, optional
        Test only these, by position or name. All features stay in the model.
    backend, n_jobs, progress
        As for `solve_path`.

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
    from scipy.special import stdtr, stdtrit

    level, design = read_probability(level, "level"), Design.of(X)
    y = _read_response(y, len(design.X))
    chosen = read_columns(columns, len(design.labels), design.names, "X")
    design.warn_of_wild_values()
    is_tested = design.is_tested[chosen]
    own = np.searchsorted(design.kept, chosen[is_tested])
    with progress_bar(progress, 2) as bar:
        options = options_for(X, backend, n_jobs, bar)
        fit = _least_squares if design.is_classical else _sparse
        pilot, directions = fit(design.Z, y, own, options)

    residual = y - design.Z @ pilot
    _diagnose(residual / np.linalg.norm(y))
    freedom = len(y) - 1 - (len(pilot) if design.is_classical else np.count_nonzero(pilot))
    noise = np.linalg.norm(residual) / np.sqrt(freedom)
    slopes = np.einsum("jn,nj->j", directions, design.Z[:, own])
    sizes = design.X[:, chosen[is_tested]].std(axis=0) * np.sqrt(len(y))
    estimate = (pilot[own] + directions @ residual / slopes) / sizes
    error = noise * np.linalg.norm(directions, axis=1) / np.abs(slopes) / sizes
    reach, p = stdtrit(freedom, (1 + level) / 2) * error, 2 * stdtr(freedom, -abs(estimate) / error)

    fields = [("name", design.labels.dtype), *((one, float) for one in FIELDS)]
    table = np.empty(len(chosen), fields)
    table["name"] = design.labels[chosen]
    found = estimate, error, estimate - reach, estimate + reach, p, q_values(p, len(p))
    untested = np.nan, np.inf, -np.inf, np.inf, 1, 1
    for field, values, otherwise in zip(FIELDS, found, untested, strict=True):
        table[field] = otherwise
        table[field][is_tested] = values
    method = "least squares" if design.is_classical else "debiased"
    return CoefficientTests(table, level, float(noise), int(freedom), design.X.shape, method)


def _read_response(y: Any, samples: int) -> np.ndarray:
    """Centred."""
    y = read_vector(np.atleast_1d(host_floats(y, "y")), "y", samples, "rows of X")
    if not np.ptp(y):
        raise ValueError(
            "y is constant, so there is nothing to explain. Pass a response that varies."
        )
    return y - y.mean()


def _diagnose(residual: np.ndarray) -> None:
    """The residual is that of a y of unit length."""
    if np.linalg.norm(residual) < tolerances.RESIDUAL:
        raise ValueError(
            "y is an exact combination of the columns of X, so it has no noise to test against. "
            "Use least squares."
        )
    table = Table(np.column_stack([residual, residual]))
    tame = diagnosis.tamed(table)
    if diagnosis.DRIVEN * tame.deviations[0] ** 2 < table.deviations[0] ** 2:
        rows = diagnosis.listed(None, np.flatnonzero(np.isnan(tame.X[:, 0])))
        warn(
            f"A few wild values of y, in row {rows}, hold most of the noise and widen every "
            "interval. Correct them if they are errors, or transform y."
        )
    if diagnosis.independent_samples(tame):
        warn(
            "Neighbouring residuals are alike, as in a time series, so the intervals may be too "
            "narrow. Add the last value of y as a feature, or pass differences."
        )


def _least_squares(
    Z: np.ndarray, y: np.ndarray, own: np.ndarray, _: Options
) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients, and a row for each direction."""
    Q, R = np.linalg.qr(Z)
    inverse = solve_triangular(R, Q.T)
    return inverse @ y, inverse[own]


def _sparse(
    Z: np.ndarray, y: np.ndarray, own: np.ndarray, options: Options
) -> tuple[np.ndarray, np.ndarray]:
    """The pilot is the Dantzig selector at the first delta that agrees with its noise, refitted."""
    (n, p), size = Z.shape, np.linalg.norm(y)
    sample = Sample(Z, y / size, np.ones(n))
    regression = Regression(sample, Recipe(False, True, False, False, np.ones(p), options, 0.0))
    (path,) = regression.paths(0.0, max(n // 2 - 1, 1))
    deltas, x = n * to_numpy(path.deltas), path.x_sparse
    noise = np.linalg.norm(x @ Z.T - sample.y, axis=1) / np.sqrt(n)
    excess = deltas - PILOT * np.sqrt(2 * np.log(max(p, 2))) * noise
    last = int(np.argmax(excess <= 0)) if excess.min() <= 0 else len(deltas) - 1
    pilot = size * regression.coefficients(x[[last]].toarray()[0], 0)[0]
    if not len(own):
        return pilot, np.zeros((0, n))
    options = replace(options, max_support=int(max(n / np.log(max(p, 2)), DENSE_COLUMNS / n)))
    return pilot, final_columns(Z, own, FACTORS, options) @ Z.T
