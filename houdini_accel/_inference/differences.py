"""A test, for each pair of variables, of whether two groups have the same partial correlation."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from .._input.names import Names
from .._input.options import Options
from .._model import tolerances
from .._solving.progress import progress_bar
from .blocks import BLOCK_ENTRIES
from .checks import check_samples
from .columns import Nodewise, chance_correlation
from .design import Design, options_for, read_probability, read_switch
from .pairs import Differences, Pairs, by_least_squares, by_lius_correction
from .results import DifferenceTests

#: The values of c, for a delta of c √(log p / n). Neighbours are those at the last. The others are
#: for a regression that outgrows its support before that.
MULTIPLES = np.linspace(2, 1, 6)
#: The most neighbours, as a share of the smaller group's samples, so that a refit leaves noise.
MOST_NEIGHBOURS = 0.25

FOR_DEPENDENCE = (
    "For clusters, such as subjects, pass the mean of each. For a time series, pass the residuals "
    "of each column's autoregression."
)


def difference_tests(
    X: Any,
    Y: Any,
    fdr: float = 0.05,
    *,
    ranks: bool = False,
    backend: str | None = None,
    n_jobs: int | None = None,
    progress: bool = False,
) -> DifferenceTests:
    """Test each pair of variables for another partial correlation in Y than in X.

    Each variable's neighbours are chosen once, from both groups together, and are then fitted by
    least squares in each. With five samples for each variable in both groups, all others are its
    neighbours. The rows must be independent, and no subject may be in both groups.

    Parameters
    ----------
    X, Y : array_like or table, shape (n_samples, n_variables)
        The two groups, such as controls and patients. Each may have its own number of rows, units
        and means. The columns of tables are matched by name.
    fdr : float
        The expected share of false differences among those found.
    ranks : bool
        First replace each value by the normal score of its rank within its group.
    backend : {None, "numpy", "cupy", "jax", "auto"}
        Where to solve the regressions. See :func:`solve_path`.
    n_jobs : int, optional
        Threads. By default, all cores.
    progress : bool
        Show a progress bar.

    Returns
    -------
    DifferenceTests

    Examples
    --------
    >>> import numpy as np
    >>> import houdini_accel as ha
    >>> X, Y = np.random.default_rng(0).standard_normal((2, 200, 4))
    >>> Y[:, 3] += Y[:, 1]
    >>> ha.difference_tests(X, Y, fdr=0.01).edges[["source", "target"]].tolist()
    [(1, 3)]
    """
    fdr, ranks = read_probability(fdr, "fdr"), read_switch(ranks, "ranks")
    groups = Design.of(X, "X", ranks), Design.of(Y, "Y", ranks)
    for design in groups:
        check_samples(design, FOR_DEPENDENCE)
    first, second = _on_shared_variables(*groups)
    with progress_bar(progress) as bar:
        test = _differences(first, second, options_for(X, backend, n_jobs, bar))
    labels = second.labels if first.names is None else first.labels
    samples = first.samples, second.samples
    return DifferenceTests(test, first.kept[first.tested], labels, fdr, samples)


def _on_shared_variables(first: Design, second: Design) -> tuple[Design, Design]:
    """Return both designs in the order of X, with the variables that both can keep and test."""
    order = _order(first.names, second.names, len(first.labels), len(second.labels))
    kept = first.kept[np.isin(order[first.kept], second.kept)]
    shared = {"kept": kept, "is_tested": first.is_tested & second.is_tested[order]}
    return (
        first._replace(Z=first.Z[:, np.searchsorted(first.kept, kept)], **shared),
        second._replace(Z=second.Z[:, np.searchsorted(second.kept, order[kept])], **shared),
    )


def _order(first: Names, second: Names, count: int, other_count: int) -> np.ndarray:
    """Return the column of Y for each column of X. Without names on both, they go by position."""
    if first is None or second is None or first == second:
        if count != other_count:
            raise ValueError(
                f"X has {count} columns, and Y has {other_count}. Pass the same variables in both."
            )
        return np.arange(count)
    places = {name: place for place, name in enumerate(second)}
    if lone := sorted(set(first) ^ set(second)):
        raise ValueError(
            f"Column {lone[0]!r} is in {'Y' if lone[0] in places else 'X'} alone. Pass tables with "
            "the same columns, or arrays to match them by position."
        )
    if not len(places) == count == other_count:
        raise ValueError(
            "X and Y have their columns in different orders, and repeat a name. Give each column "
            "a name of its own, or pass both in one order."
        )
    return np.array([places[name] for name in first])


def _differences(first: Design, second: Design, options: Options) -> Differences:
    """Return the test that suits the number of samples."""
    groups, tested = (first, second), first.tested
    if len(tested) < 2:
        return Differences._make(Pairs.without_pairs(len(tested)) for _ in groups)
    if first.is_classical and second.is_classical:
        return Differences._make(
            by_least_squares(one.Z, tested, one.samples, one.covariates.leverages, robust=True)
            for one in groups
        )
    # Neighbours that each group chose for itself would differ by chance, and so would their fits.
    samples = first.samples + second.samples
    pooled = np.vstack([one.Z * np.sqrt(one.samples / samples) for one in groups])
    most = max(int(MOST_NEIGHBOURS * min(first.samples, second.samples)), 1)
    deltas = MULTIPLES * chance_correlation(samples, pooled.shape[1])
    weights = Nodewise(pooled, replace(options, max_support=most)).weights(tested, deltas)[-1]
    neighbours = np.diff(weights.indptr) - 1

    def test_of(group: Design) -> Pairs:
        refitted, freedoms = _refitted(group.Z, weights, tested), group.samples - 1 - neighbours
        return by_lius_correction(group.Z, refitted, tested, freedoms, robust=True)

    return Differences(first=test_of(first), second=test_of(second))


def _refitted(Z: np.ndarray, weights: csr_array, tested: np.ndarray) -> csr_array:
    """Return each γ with the same neighbours, and the least-squares coefficients on them."""
    refitted, counts = weights.copy(), np.diff(weights.indptr)
    for count in np.unique(counts[counts > 1]):  # those with as many neighbours are fitted together
        alike = np.flatnonzero(counts == count)
        parts = min(1 + alike.size * count * len(Z) // BLOCK_ENTRIES, alike.size)
        for rows in np.array_split(alike, parts):
            stored = weights.indptr[rows, None] + np.arange(count)
            stored = stored[weights.indices[stored] != tested[rows, None]].reshape(len(rows), -1)
            columns = Z.T[weights.indices[stored]]
            inverse = np.linalg.pinv(columns @ columns.mT, tolerances.NO_VARIANCE, hermitian=True)
            refitted.data[stored] = -(inverse @ (columns @ Z.T[tested[rows], :, None]))[:, :, 0]
    return refitted
