"""Finds what in a table would mislead a graph, and says what to do about it."""

import numpy as np

from ..._input.names import Names, label
from ..._model import tolerances
from ..._model.warning import warn
from .dependent_rows import independent_samples
from .table import Table

#: A cell is wild beyond this many robust deviations, which no Gaussian table of any size reaches.
FENCE = 7.0
#: A row is wild if its cells lie this far out in root mean square, as after a change of units.
WILD_ROW = 4.0
#: With fewer columns than this, one wild cell would make its whole row wild.
FEWEST_COLUMNS = 4
#: The robust deviation is the distance from the median within which this share of the cells lie,
#: over that distance for Gaussian data. Unlike the median distance, it survives many ties.
COVERED_SHARE, GAUSSIAN_DISTANCE = 0.9, 1.645
#: A variable that is mostly constant may take this many of its usual steps, as rare counts do.
STEPS = 6.0
#: Wild values are reported if they raise a variance by this factor, and so hold most of it.
DRIVEN = 2.0
#: In fewer rows, nothing can be said to stand out. The scale also grows by this number over the
#: rows, since a quantile of few rows is often too small.
FEWEST_ROWS = 10
#: A column or a pair is seldom seen below this share of the usual count, where the noise of its
#: correlations is tripled, or below the three observations that a correlation needs.
THIN, FEWEST_OBSERVATIONS = 0.1, 3
#: The usual count for a column is this quantile, which holds even if most columns are thin.
USUAL_QUANTILE = 0.75
#: A message names this many columns or rows, and counts the rest.
NAMED = 5
FOR_RANKS = "Correct them if they are errors, or pass covariance='spearman'."


def _wild_cells(X: np.ndarray) -> np.ndarray:
    """Mark the cells that lie far out in their column, and all cells of a row that does."""
    seen = np.count_nonzero(~np.isnan(X), axis=0)

    def ranked(ordered: np.ndarray, place: np.ndarray) -> np.ndarray:
        return ordered[np.clip(place.astype(int), 0, len(X) - 1), np.arange(len(seen))]

    distances = np.abs(X - ranked(np.sort(X, axis=0), (seen - 1) / 2))
    ordered, ties = np.sort(distances, axis=0), np.count_nonzero(distances == 0, axis=0)
    scale = np.maximum(
        ranked(ordered, COVERED_SHARE * (seen - 1))
        / GAUSSIAN_DISTANCE
        * (1 + FEWEST_ROWS / np.maximum(seen, 1)),
        ranked(ordered, (ties + seen - 1) / 2) * STEPS / FENCE,
    )
    distances /= np.where((scale > 0) & (seen >= FEWEST_ROWS), scale, np.inf)
    np.nan_to_num(distances, copy=False)
    # One wild cell does not make its row wild.
    rows = (np.minimum(distances, FENCE) ** 2).mean(axis=1) > WILD_ROW**2
    rows &= X.shape[1] >= FEWEST_COLUMNS
    return (distances > FENCE * (1 + tolerances.ON_THE_FENCE)) | rows[:, None]


def without_wild_values(table: Table) -> Table:
    """Return a copy in which the wild values are blank, or the table itself if it has none."""
    cells = np.zeros(table.X.shape, bool)
    cells[table.counts > 0] = _wild_cells(table.X[table.counts > 0])
    return table._replace(X=np.where(cells, np.nan, table.X)) if cells.any() else table


def listed(names: Names, positions: np.ndarray) -> str:
    """Return the first few of these columns or rows as text for a message, and count the rest."""
    more = f" and {len(positions) - NAMED:,} more" * (len(positions) > NAMED)
    return ", ".join(label(names, j) for j in positions[:NAMED]) + more


def warn_of_wild_values(
    table: Table,
    cleaned: Table,
    names: Names,
    remedy: str = FOR_RANKS,
    argument: str = "X",
    places: np.ndarray | None = None,
) -> None:
    """Warn if the values that `cleaned` lacks hold most of some column's variance.

    If the table has only some rows of the argument, `places` says which.
    """
    if cleaned is table:
        return
    deviations = table.deviations
    shares = np.divide(
        cleaned.deviations, deviations, np.ones(len(deviations)), where=deviations > 0
    )
    if not len(driven := shares.argsort()[: np.count_nonzero(DRIVEN * shares**2 < 1)]):
        return
    cells = (np.isnan(cleaned.X) & ~np.isnan(table.X))[:, driven]
    scores = np.where(cells, (table.X - table.means)[:, driven] / deviations[driven], 0)
    sizes = np.square(scores).sum(axis=1)
    rows = np.argsort(-sizes)[: np.count_nonzero(sizes)]
    rows = rows if places is None else places[rows]
    warn(
        f"A few wild values hold most of the variance of column {listed(names, driven)} of "
        f"{argument}, and so decide the covariance. They are in row {listed(None, rows)}, "
        f"counted from 0. {remedy}"
    )


def check_blanks(table: Table, names: Names) -> None:
    """Refuse a column that is too blank to have a variance, and warn of those seldom seen."""
    if not table.has_blanks:
        return
    if (counts := Table(table.X[table.counts > 0]).pair_counts()) is None:
        return  # only rows without weight have blanks
    if len(empty := np.flatnonzero(counts.diagonal() < 2)):
        raise ValueError(
            f"Column {listed(names, empty)} of X has fewer than two values that are not blank, so "
            "it has no variance. Drop it."
        )
    least = max(FEWEST_OBSERVATIONS, THIN * np.quantile(counts.diagonal(), USUAL_QUANTILE))
    if len(thin := np.flatnonzero(counts.diagonal() < least)):
        warn(
            f"Column {listed(names, thin)} of X is nearly all blank, so its edges will mostly be "
            "missed. Drop it, or do not take its lack of edges for independence."
        )
    is_rare = counts < max(FEWEST_OBSERVATIONS, THIN * np.median(counts))
    is_rare[thin], is_rare[:, thin] = False, False
    if len(pairs := np.argwhere(np.triu(is_rare, 1))):
        first, second = (label(names, j) for j in pairs[0])
        warn(
            f"{len(pairs):,} pairs of columns of X, such as {first} and {second}, were seldom or "
            "never observed together. They count as uncorrelated, which can give false edges near "
            "them. Drop one column of each pair, or fit each group of rows on its own."
        )


def is_a_covariance(X: np.ndarray) -> bool:
    """Say whether X looks like a covariance and not like samples: square and symmetric."""
    is_square = X.shape[0] == X.shape[1] > 2
    if not (is_square and X.diagonal().min() > 0):
        return False
    return np.allclose(X, X.T, tolerances.PRINTED, tolerances.PRINTED_ZERO * X.max())


def has_constant_sums(table: Table) -> bool:
    """Say whether the complete rows of a tall table all have nearly the same sum.

    A wide table is not examined, since its covariance is singular anyway.
    """
    X, weights = table.take(~np.isnan(table.X).any(axis=1))
    if not len(X) > max(X.shape[1], FEWEST_ROWS) or X.shape[1] < 3:
        return False
    variance_of_sums = Table(X.sum(axis=1)[:, None], weights).deviations[0] ** 2
    return bool(variance_of_sums < tolerances.CONSTANT_SUMS * X.var(0).sum())


def check_samples(table: Table, kind: str | None, names: Names) -> Table | None:
    """Warn of what would mislead a graph. If X holds samples, return them without wild values."""
    if kind == "precomputed":
        return None
    if is_a_covariance(table.X):
        warn(
            "X is symmetric, like a covariance or correlation matrix, but its rows are being "
            "taken for samples. Pass covariance='precomputed', and to CLIMECV also "
            "selection='ebic' and n_samples."
        )
        return None
    cleaned = table if kind else without_wild_values(table)  # no wild value misleads ranks
    warn_of_wild_values(table, cleaned, names)
    return cleaned


def warn_of_false_edges(table: Table, cleaned: Table | None) -> None:
    """Warn of what gives false edges. The rows' order is looked at only if `cleaned` is given."""
    if has_constant_sums(table):
        warn(
            "The rows of X sum to a constant, as shares and centred log-ratios do. Then each "
            "variable is fixed by all the others, and the likeliest graph is complete. Pass "
            "log-ratios with selection='density', which keeps only the strongest edges."
        )
    if cleaned is not None and (worth := independent_samples(cleaned)):
        warn(
            "Neighbouring rows of X are alike, as in clusters or in a time series, and that "
            f"gives false edges. Pass selection='ebic' with n_samples={worth:.0f}, which is "
            "what the rows are worth. Or first subtract the mean of each cluster, or for a "
            "time series take the residuals of an autoregression."
        )
