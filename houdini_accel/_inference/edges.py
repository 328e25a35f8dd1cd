"""A test for each edge of a Gaussian graph, with the false discovery rate controlled."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse import csr_array

from .._input.options import Options
from .._model.warning import warn
from .._solving.progress import progress_bar
from .._statistics import diagnosis
from .._statistics.table import Table
from .columns import final_columns, last_columns
from .design import Design, options_for, read_probability
from .pairs import Pairs
from .results import EdgeTests

FACTORS = np.linspace(2, 0.2, 19)  # of √(log p / n)
UNIVERSAL = 6  # the place of √2, the largest factor that noise calls for
LEVELS = np.linspace(0.3, 0.9, 7)  # below which those shares of the p-values should lie
SAMPLED = 600  # columns, whose pairs are enough to choose the factor
CAPPED = 0.1  # the share of the columns that may stop above that factor
MISFIT = 0.02  # that is put up with, besides that of chance


def edge_tests(
    X: Any,
    fdr: float = 0.05,
    *,
    backend: str | None = None,
    n_jobs: int | None = None,
    progress: bool = False,
) -> EdgeTests:
    """Test each pair of variables for a partial correlation, given all the others.

    It is Liu's test on CLIME's columns, or with five samples for each variable the classical one.
    The rows must be independent and roughly Gaussian, and each variable must have few edges.

    Parameters
    ----------
    X : array_like or table, shape (n_samples, n_variables)
        In any units, and without blanks.
    fdr : float
        The expected share of false edges among those found, by Benjamini and Hochberg's rule.
    backend, n_jobs, progress
        As for `solve_path`.

    Returns
    -------
    EdgeTests

    Examples
    --------
    >>> import numpy as np
    >>> import houdini_accel as ha
    >>> X = np.random.default_rng(0).standard_normal((100, 4)).cumsum(axis=1)
    >>> sorted(ha.edge_tests(X).edges[["source", "target"]].tolist())
    [(0, 1), (1, 2), (2, 3)]
    """
    fdr, design = read_probability(fdr, "fdr"), Design.of(X)
    _diagnose(design)
    tested = np.flatnonzero(design.is_tested[design.kept])
    with progress_bar(progress, 2) as bar:
        options = options_for(X, backend, n_jobs, bar)
        is_classical = design.is_classical or len(tested) < 2
        pairs = _classical(design.Z, tested) if is_classical else _sparse(design.Z, tested, options)
        return EdgeTests(pairs, design.kept[tested], design.labels, fdr)


def _diagnose(design: Design) -> None:
    if diagnosis.is_a_covariance(design.X):
        raise ValueError(
            "X is symmetric, like a covariance or correlation matrix. Pass the samples, or use "
            "CLIMECV with covariance='precomputed'."
        )
    if worth := diagnosis.independent_samples(design.warn_of_wild_values()):
        warn(
            f"Neighbouring rows of X are alike, as in a time series, so they are worth about "
            f"{worth:.0f} samples and the p-values are too small. Pass the residuals of an "
            "autoregression."
        )
    if design.is_tested.all() and diagnosis.has_constant_sums(Table(design.X)):
        warn(
            "The rows of X sum to nearly a constant, which links every pair of variables. Leave "
            "out a large share of the columns."
        )


def _classical(Z: np.ndarray, tested: np.ndarray) -> Pairs:
    """Each residual is that of least squares on all the others."""
    n, p = Z.shape
    if len(tested) < 2:
        return Pairs(np.ones((len(tested), 1)), csr_array((len(tested),) * 2), n, 0)
    rows = solve_triangular(np.linalg.qr(Z, mode="r"), np.eye(p))[tested]  # the precision's root
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    return Pairs(rows, csr_array(2 * rows @ rows.T), n, n - p)


def _sparse(Z: np.ndarray, tested: np.ndarray, options: Options) -> Pairs:
    """The factor is the one at which the large p-values are most nearly uniform.

    On wide data they cannot show the few false edges of a factor that is too large, so none is
    above the universal one. Refitting the columns would give too many false edges.
    """
    n, p = Z.shape
    options = replace(options, max_support=max(int(n / max(np.log(p), 2)), 1))
    sample = np.sort(np.random.default_rng(0).permutation(tested)[:SAMPLED])
    tried = [*last_columns(Z, sample, FACTORS, options)]

    first = UNIVERSAL * (p > 2 * n)
    misfits = np.array([_misfits(Pairs.of(Z, B, sample)) for B in tried[first:]])
    best = int(misfits[:, 0].argmin())
    # A column that has edges and no longer moves has met its cap.
    moves = abs(tried[UNIVERSAL] - tried[UNIVERSAL - 1]).sum(axis=1) > 0
    is_capped = ~moves & (np.diff(tried[UNIVERSAL].indptr) > 1)
    if misfits[best, 1] > MISFIT + 150 / len(sample) ** 2 or is_capped.mean() > CAPPED:
        warn(
            "X has correlations that are too strong or too many for so few samples, so the false "
            "discovery rate may not hold. Pass fewer variables, or if a hidden factor drives many "
            "of them, first regress out the leading principal components."
        )
    if len(sample) == len(tested):
        return Pairs.of(Z, tried[first + best], tested)
    return Pairs.of(Z, final_columns(Z, tested, FACTORS[: first + best + 1], options), tested)


def _misfits(pairs: Pairs) -> list[float]:
    """Of all p-values, and of those that are not plainly of edges."""
    block = pairs.block(slice(None))
    values = pairs.p_values(block[np.triu_indices_from(block, 1)])
    below = (values < LEVELS[:, None]).sum(axis=1)
    return [
        float((((below - edges) / max(len(values) - edges, 1) / LEVELS - 1) ** 2).sum())
        for edges in (0, np.count_nonzero(values < 1e-3))
    ]
