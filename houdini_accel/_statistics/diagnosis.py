"""Finds what in a table would mislead a graph, and says what to do about it."""

import numpy as np

from .._input.names import Names, label
from .._model.warning import warn
from .dependent_rows import independent_samples
from .table import Table

FENCE, WILD_ROW = 7.0, 4.0  # robust deviations: of one cell, and in root mean square over a row
STEPS = 6.0  # of its usual size, that a variable which is mostly constant may take
DRIVEN = 2.0  # the factor by which wild values must raise a variance, to be reported
FEWEST_ROWS = 10  # in which anything can stand out
THIN = 0.1  # of the usual count of observations
FOR_RANKS = "Correct them if they are errors, or pass covariance='spearman'."


def _wild_cells(X: np.ndarray) -> np.ndarray:
    """The scale is that of nine cells in ten, which ties and rare events leave positive."""
    seen = np.count_nonzero(~np.isnan(X), axis=0)

    def ranked(ordered: np.ndarray, place: np.ndarray) -> np.ndarray:
        return ordered[np.clip(place.astype(int), 0, len(X) - 1), np.arange(len(seen))]

    distances = np.abs(X - ranked(np.sort(X, axis=0), (seen - 1) / 2))
    ordered, ties = np.sort(distances, axis=0), np.count_nonzero(distances == 0, axis=0)
    scale = np.maximum(
        ranked(ordered, 0.9 * (seen - 1)) / 1.645 * (1 + FEWEST_ROWS / np.maximum(seen, 1)),
        ranked(ordered, (ties + seen - 1) / 2) * STEPS / FENCE,
    )
    distances /= np.where((scale > 0) & (seen >= FEWEST_ROWS), scale, np.inf)
    np.nan_to_num(distances, copy=False)
    # One wild cell does not make its row wild.
    rows = (np.minimum(distances, FENCE) ** 2).mean(axis=1) > WILD_ROW**2
    rows &= X.shape[1] > 3
    return (distances > FENCE * (1 + 1e-9)) | rows[:, None]


def tamed(table: Table) -> Table:
    """A copy in which the wild values are blank, or the table itself if it has none."""
    cells = np.zeros(table.X.shape, bool)
    cells[table.counts > 0] = _wild_cells(table.X[table.counts > 0])
    return table._replace(X=np.where(cells, np.nan, table.X)) if cells.any() else table


def listed(names: Names, positions: np.ndarray) -> str:
    more = f" and {len(positions) - 5:,} more" * (len(positions) > 5)
    return ", ".join(label(names, j) for j in positions[:5]) + more


def warn_of_wild_values(
    table: Table, tame: Table, names: Names, remedy: str = FOR_RANKS, argument: str = "X"
) -> None:
    if tame is table:
        return
    deviations = table.deviations
    shares = np.divide(tame.deviations, deviations, np.ones(len(deviations)), where=deviations > 0)
    if not len(driven := shares.argsort()[: np.count_nonzero(DRIVEN * shares**2 < 1)]):
        return
    cells = (np.isnan(tame.X) & ~np.isnan(table.X))[:, driven]
    scores = np.where(cells, (table.X - table.means)[:, driven] / deviations[driven], 0)
    sizes = np.square(scores).sum(axis=1)
    rows = np.argsort(-sizes)[: np.count_nonzero(sizes)]
    warn(
        f"A few wild values hold most of the variance of column {listed(names, driven)} of "
        f"{argument}, and so decide the covariance. They are in row {listed(None, rows)}, "
        f"counted from 0. {remedy}"
    )


def check_blanks(table: Table, names: Names) -> None:
    """Refuses a column that has no variance to estimate, and names those that are seldom seen."""
    if not table.has_blanks:
        return
    counts = Table(table.X[table.counts > 0]).pair_counts()
    if len(empty := np.flatnonzero(counts.diagonal() < 2)):
        raise ValueError(
            f"Column {listed(names, empty)} of X has fewer than two values that are not blank, so "
            "it has no variance. Drop it."
        )
    least = max(3, THIN * np.quantile(counts.diagonal(), 0.75))
    if len(thin := np.flatnonzero(counts.diagonal() < least)):
        warn(
            f"Column {listed(names, thin)} of X is nearly all blank, so its edges will mostly be "
            "missed. Drop it, or read nothing into their absence."
        )
    is_rare = counts < max(3, THIN * np.median(counts))
    is_rare[thin], is_rare[:, thin] = False, False
    if len(pairs := np.argwhere(np.triu(is_rare, 1))):
        first, second = (label(names, j) for j in pairs[0])
        warn(
            f"{len(pairs):,} pairs of columns of X, such as {first} and {second}, were seldom or "
            "never observed together. They count as uncorrelated, which can give false edges near "
            "them. Drop one column of each pair, or fit each group of rows on its own."
        )


def is_a_covariance(X: np.ndarray) -> bool:
    is_square = X.shape[0] == X.shape[1] > 2
    return is_square and bool(X.diagonal().min() > 0 and np.allclose(X, X.T, 1e-3, 1e-6 * X.max()))


def has_constant_sums(table: Table) -> bool:
    """With more variables than samples, the covariance is singular anyway."""
    X, weights = table.take(~np.isnan(table.X).any(axis=1))
    if not len(X) > max(X.shape[1], FEWEST_ROWS) or X.shape[1] < 3:
        return False
    return bool(Table(X.sum(axis=1)[:, None], weights).deviations[0] ** 2 < 1e-3 * X.var(0).sum())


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
    tame = table if kind else tamed(table)  # no wild value misleads ranks
    warn_of_wild_values(table, tame, names)
    return tame


def warn_of_false_edges(table: Table, tame: Table | None) -> None:
    """Warn of what gives false edges. The rows' order is looked at only if `tame` is given."""
    if has_constant_sums(table):
        warn(
            "The rows of X sum to a constant, as shares and centred log-ratios do. Then each "
            "variable is fixed by all the others, and the likeliest graph is complete. Pass "
            "log-ratios with selection='density', which keeps only the strongest edges."
        )
    if tame is not None and (worth := independent_samples(tame)):
        warn(
            "Neighbouring rows of X are alike, as in clusters or in a time series, and that "
            f"gives false edges. Pass selection='ebic' with n_samples={worth:.0f}, which is "
            "what the rows are worth. Or first subtract the mean of each cluster, or for a "
            "time series take the residuals of an autoregression."
        )
