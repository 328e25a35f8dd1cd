"""A test for each edge of a graph, with the false discovery rate controlled."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from .._input.options import Options
from .._model.warning import warn
from .._solving.progress import progress_bar
from .checks import FOR_A_SERIES, check_samples
from .columns import Nodewise, chance_correlation
from .design import Design, options_for, read_probability, read_switch
from .factors import read_factors, standing_out, without_factors
from .pairs import Pairs, by_debiasing, by_least_squares, by_lius_correction, p_values
from .results import EdgeTests

#: The values of c that are tried, for a delta of c √(log p / n).
MULTIPLES = np.linspace(2, 0.4, 17)
#: With this many variables for each sample, the rule would run to the smallest c, which costs time
#: and power. At 100 x 2,500, the range that follows was best.
VERY_WIDE, WIDE_RANGE = 10, (1.2, 1.7)
#: The c of the largest correlation that noise alone has with a variable.
UNIVERSAL = 2**0.5
#: Below each of these levels, that share of the p-values should lie.
LEVELS = np.linspace(0.3, 0.9, 7)
#: The variables whose pairs are enough to choose c.
SAMPLED = 600
#: A p-value below this is plainly that of an edge.
PLAIN_EDGE = 1e-3
#: There is a warning if this share of the regressions outgrow their support above the universal c,
CAPPED = 0.1
#: or if the p-values miss uniformity by this much, beyond what chance explains. That is the second
#: number over the square of the variables, as about 1 in 100 Gaussian tables exceed.
MISFIT, CHANCE_MISFIT = 0.02, 150

FOR_DEPENDENCE = (
    f"For clusters, such as sites or subjects, pass their labels as covariates. {FOR_A_SERIES}"
)


def edge_tests(
    X: Any,
    fdr: float = 0.05,
    *,
    ranks: bool = False,
    covariates: Any = None,
    factors: int = 0,
    robust: bool = True,
    backend: str | None = None,
    n_jobs: int | None = None,
    progress: bool = False,
) -> EdgeTests:
    """Test each pair of variables for a partial correlation, given all the others.

    With five samples for each variable it is the classical test. With fewer, each variable is
    regressed on the others by the Dantzig selector, and the estimates are corrected for their
    bias. The rows must be independent given the covariates, and each variable must have few edges.

    Parameters
    ----------
    X : array_like or table, shape (n_samples, n_variables)
        In any units, and without blanks.
    fdr : float
        The expected share of false edges among those found, by Benjamini and Hochberg's rule.
    ranks : bool
        First replace each value by the normal score of its rank. It suits skewed data and counts.
    covariates : array_like or table, shape (n_samples,) or (n_samples, k), optional
        What to regress out of every variable, at the cost of its degrees of freedom. Text and
        categorical columns are labels, such as a site or a subject, each with its own mean.
        Numbers are fitted by a slope, or with `ranks` by a smooth curve, so pass numbered sites as
        text. Dates are labels if there are two rows for each on average, and otherwise numbers.
    factors : int
        Remove this many leading principal components, such as the market from stock returns.
    robust : bool
        Raise each variance by what the data's own tails call for. False takes it to be Gaussian.
    backend : {None, "numpy", "cupy", "jax", "auto"}
        Where to solve the regressions. See :func:`solve_path`.
    n_jobs : int, optional
        Threads. By default, all cores.
    progress : bool
        Show a progress bar.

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
    fdr, robust = read_probability(fdr, "fdr"), read_switch(robust, "robust")
    design = Design.of(X, "X", read_switch(ranks, "ranks"), covariates)
    if factors := read_factors(factors, len(design.kept), design.samples):
        design = design._replace(
            Z=without_factors(design.Z, factors), samples=design.samples - factors
        )
    check_samples(design, FOR_DEPENDENCE)
    with progress_bar(progress, 2) as bar:
        options = options_for(X, backend, n_jobs, bar)
        pairs = _pairs(design, factors, robust, options)
        return EdgeTests(pairs, design.kept[design.tested], design.labels, fdr, len(design.X))


def _pairs(design: Design, factors: int, robust: bool, options: Options) -> Pairs:
    """Return the test that suits the number of samples."""
    Z, tested, samples = design.Z, design.tested, design.samples
    if len(tested) < 2:
        return Pairs.without_pairs(len(tested))
    if design.is_classical:
        return by_least_squares(Z, tested, samples, design.covariates.leverages, robust)
    weights, is_sound = _regressions(Z, tested, samples, robust, options)
    if hidden := standing_out(Z):
        warn(
            "A hidden factor seems to drive many variables of X, which gives false edges among "
            f"them. Pass factors={factors + hidden}, or its values as covariates."
        )
    elif not is_sound:
        warn(
            "X has correlations that are too strong or too many for so few samples, so the false "
            "discovery rate may not hold. Pass fewer variables, or if hidden factors drive many of "
            "them, a larger number for factors."
        )
    return by_debiasing(Z, weights, tested, samples, robust)


def _regressions(
    Z: np.ndarray, tested: np.ndarray, samples: int, robust: bool, options: Options
) -> tuple[csr_array, bool]:
    """Return each tested variable's γ, and whether nothing shows that the test will fail.

    They are those at the c that makes the large p-values of Liu's test most nearly uniform.
    """
    p, multiples = Z.shape[1], MULTIPLES
    if p >= VERY_WIDE * samples:
        multiples = multiples[multiples.round(6).clip(*WIDE_RANGE) == multiples.round(6)]
    deltas = multiples * chance_correlation(samples, p)
    # A test of one edge holds only for supports well below n / log p.
    nodewise = Nodewise(Z, replace(options, max_support=max(int(samples / max(np.log(p), 2)), 1)))
    sample = np.sort(np.random.default_rng(0).permutation(tested)[:SAMPLED])
    tried, freedoms = nodewise.weights(sample, deltas), np.full(len(sample), samples)
    uniformity = [
        _p_values_of(by_lius_correction(Z, one, sample, freedoms, False)) for one in tried
    ]
    best = int(np.argmin([_misfit(values) for values in uniformity]))

    # A regression that has neighbours and no longer moves has outgrown its support.
    place = int(np.argmax(multiples <= UNIVERSAL))
    moves = abs(tried[place] - tried[place - 1]).sum(axis=1) > 0
    is_capped = ~moves & (np.diff(tried[place].indptr) > 1)
    values = _p_values_of(by_lius_correction(Z, tried[best], sample, freedoms, robust))
    is_uniform = _misfit(values[values >= PLAIN_EDGE]) <= MISFIT + CHANCE_MISFIT / len(sample) ** 2
    is_sound = is_uniform and is_capped.mean() <= CAPPED
    if len(sample) == len(tested):
        return tried[best], is_sound
    return nodewise.weights(tested, deltas[: best + 1])[-1], is_sound


def _p_values_of(pairs: Pairs) -> np.ndarray:
    """Return the p-value of each pair once."""
    return p_values(pairs, slice(None), slice(None))[np.triu_indices(pairs.size, 1)]


def _misfit(values: np.ndarray) -> float:
    """Return how far the shares of these p-values below the `LEVELS` are from those levels."""
    shares = (values < LEVELS[:, None]).sum(axis=1) / max(len(values), 1)
    return float(np.square(shares / LEVELS - 1).sum())
