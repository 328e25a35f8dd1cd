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
from .checks import FOR_A_SERIES, check_samples
from .columns import Nodewise, chance_correlation
from .design import Design, options_for, read_probability, read_switch
from .pairs import Differences, Pairs, by_least_squares, by_lius_correction
from .results import DifferenceTests
from .strong_links import Links, with_exact_links, with_jackknife_variances

#: The values of c, for a delta of c √(log p / n). Neighbours are those at the last. The others are
#: for a regression that outgrows its support before that.
POOLED_MULTIPLES = np.linspace(2, 1, 6)
#: The same for one group alone. At the last, chance gives a variable hardly any neighbour.
OWN_MULTIPLES = 2 * POOLED_MULTIPLES
#: The most neighbours from each of the three searches, as a share of the smaller group's samples,
#: so that a refit leaves noise.
MOST_NEIGHBOURS = 0.25

FOR_DEPENDENCE = f"For clusters, such as subjects, pass the mean of each. {FOR_A_SERIES}"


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

    Each variable's neighbours are chosen once, for both groups, and are then fitted by least
    squares in each. With five samples for each variable in both groups, all others are its
    neighbours. The correlations are compared as Fisher's z. The rows must be independent, and no
    subject may be in both groups.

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
    with progress_bar(progress, 3) as bar:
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
        return Differences._make(map(_by_all_others, groups))
    neighbours = _neighbours(first, second, options)
    tests = [_by_neighbours(one, neighbours) for one in groups]
    links = Links.strong_in_any(tests, csr_array(neighbours[:, tested]))
    return Differences._make(
        with_exact_links(test, one.Z, tested, neighbours, links)
        for test, one in zip(tests, groups, strict=True)
    )


def _by_all_others(group: Design) -> Pairs:
    """Return a group's partial correlations by least squares, with the variances of their z."""
    # Fisher's z has one degree of freedom fewer than Student's t.
    samples, leverages = group.samples - 1, group.covariates.leverages
    test = by_least_squares(group.Z, group.tested, samples, leverages, robust=True)
    return with_jackknife_variances(test, group.Z)


def _by_neighbours(group: Design, neighbours: csr_array) -> Pairs:
    """Return a group's partial correlations by Liu's estimate, from fits on these neighbours."""
    refitted = _refitted(group.Z, neighbours, group.tested)
    freedoms = group.samples - np.diff(neighbours.indptr)
    return by_lius_correction(group.Z, refitted, group.tested, freedoms, robust=True)


def _neighbours(first: Design, second: Design, options: Options) -> csr_array:
    """Return a row for each tested variable, with ones for itself and for its neighbours.

    Both groups get the same, since neighbours that differed by chance would make their fits differ.
    Pooling hides the links of a much smaller group, and those whose signs are opposite. So they
    are those of the pooled groups, and also those that are plain in either group alone.
    """
    groups, samples = (first, second), first.samples + second.samples
    pooled = np.vstack([one.Z * np.sqrt(one.samples / samples) for one in groups])
    most = max(int(MOST_NEIGHBOURS * min(first.samples, second.samples)), 1)

    def chosen_in(Z: np.ndarray, count: int, multiples: np.ndarray) -> csr_array:
        deltas = multiples * chance_correlation(count, Z.shape[1])
        nodewise = Nodewise(Z, replace(options, max_support=most))
        return abs(nodewise.weights(first.tested, deltas)[-1])

    found = chosen_in(pooled, samples, POOLED_MULTIPLES)
    for one in groups:
        found = found + chosen_in(one.Z, one.samples, OWN_MULTIPLES)
    return found.sign()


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
