"""Finds rows that are like their neighbours, and says how many independent samples they are worth.

By Bartlett's formula, the variance of a correlation grows by 1 + 2 Σ ρ(lag)², where ρ is the
autocorrelation of the rows. A table that is only sorted into a few groups is let pass, since its
order is no fault. So each ρ is measured against that of rows which lie further apart.

Regressing covariates out gives even independent rows an autocorrelation, which the degrees of
freedom allow for. So each ρ is also measured against that `expected` one.
"""

import numpy as np

from .table import Table

#: With fewer rows, no likeness of neighbours can be told from chance.
FEWEST_ROWS = 20
#: Rows this far apart are as alike as neighbours in a sorted table, and far less so in a series.
APART = 5
#: A series is reported if the mean ρ(1)² is this large, which widens a typical test by 7%,
GENERAL_SQUARE = 0.07
#: or if two columns have this much, which is enough to give them a false edge.
PAIR_SQUARE = 0.3
#: Of p columns, the second largest ρ(1)² is about 2 log(p) / n by chance. With this added to the
#: logarithm, chance passes it in under one table of a hundred.
CHANCE_ROOM = 4
#: False edges come from the most sluggish columns, so this quantile of them sets the worth.
SLUGGISH = 0.75
#: Clusters are looked for at lags of up to the rows over this, so a few large groups do not count.
CLUSTERS = 20
#: They are reported if they raise a variance by this factor, at which a test of 5% rejects 8%,
LEAST_INFLATION = 1.25
#: and by this much over n √p besides, which chance adds in under one table of a few hundred.
CHANCE_INFLATION = 40
#: The columns that are looked at for clusters and echoes, which show in all columns alike.
EXAMINED_COLUMNS = 200
#: An autoregression of too low an order leaves echoes: autocorrelations that rise and fall with the
#: lag. They are looked for up to this lag, which takes in a year of months,
LAST_ECHO = 15
#: and up to the rows over this, so that a table that is sorted into a few groups has none.
ECHO_ROWS = 10
#: They are reported if they raise a variance by this factor, at which the chance of any false edge
#: among 30 variables about doubles, and if their p-value is below the second number.
ECHO_INFLATION, ECHO_CHANCE = 1.06, 1e-4
#: The expected autocorrelations that are needed, from lag 0: those of the echoes and as many again.
EXPECTED_LAGS = 2 * LAST_ECHO + 1
#: The fewest samples that rows are said to be worth, since a correlation needs three.
LEAST_WORTH = 3


def independent_samples(table: Table, expected: np.ndarray | None = None) -> float | None:
    """Return what the rows are worth if neighbours are alike, and otherwise None.

    `expected` has an autocorrelation for each of the `EXPECTED_LAGS`. By default they are zero.
    """
    X = table.take(table.counts > 0).X
    if len(X) < FEWEST_ROWS or X.shape[1] < 2:
        return None
    expected = np.zeros(EXPECTED_LAGS) if expected is None else expected
    inflation = _inflation_in_a_series(X, expected)
    if (Z := _examined_columns(X)).any():
        inflation = max(inflation, _inflation_in_clusters(Z), _inflation_by_echoes(Z, expected))
    return max(len(X) / inflation, LEAST_WORTH) if inflation > 1 else None


def _inflation_in_a_series(X: np.ndarray, expected: np.ndarray) -> float:
    """Return Bartlett's factor for an autoregression, or 1 if the rows do not look like one."""

    def spread(lag: int) -> np.ndarray:
        differences = X[lag:] - X[:-lag]
        seen = np.count_nonzero(~np.isnan(differences), axis=0)
        return np.nansum(differences**2, axis=0) / np.maximum(seen, 1) / (1 - expected[lag])

    def squares_against(far: np.ndarray) -> np.ndarray:
        ratios = np.divide(near, far, np.ones(len(far)), where=near * far > 0)
        return np.minimum((1 - ratios) ** 2, 1)

    near, chance = spread(1), 2 / len(X)
    squares = squares_against(2 * Table(X).deviations ** 2)
    local = np.minimum(squares_against(spread(APART)), squares)
    is_general, second = local.mean() > GENERAL_SQUARE + chance, np.sort(local)[-2]
    is_chance = second < (np.log(X.shape[1]) + CHANCE_ROOM) * chance
    if is_chance or not (is_general or second > PAIR_SQUARE):
        return 1.0
    square = np.quantile(squares, SLUGGISH) if is_general else np.sort(squares)[-2]
    return float((1 + square) / max(1 - square, 1 / len(X)))


def _examined_columns(X: np.ndarray) -> np.ndarray:
    """Return some of the columns, standardised and with zeros for blanks."""
    table = Table(X[:, :: -(-X.shape[1] // EXAMINED_COLUMNS)])
    deviations = table.deviations
    return np.nan_to_num(table.X - table.means) / np.where(deviations > 0, deviations, 1)


def _inflation_in_clusters(Z: np.ndarray) -> float:
    """Return Bartlett's factor from the columns' mean autocorrelation, or 1 if that is small."""
    n, p = Z.shape
    far, power = max(APART, n // CLUSTERS), np.square(np.abs(np.fft.rfft(Z, 2 * n, axis=0)))
    products = np.fft.irfft(power.sum(axis=1))[: far + 1] / (n - np.arange(far + 1))
    if products[far] >= products[0]:  # the rows repeat with that period
        return 1.0
    # In clusters it falls with the lag, so whatever rises again is noise.
    falling = np.minimum.accumulate(
        (products[1:far] - products[far]) / (products[0] - products[far])
    )
    inflation = 1 + 2 * np.square(falling.clip(0)).sum()
    return (
        float(inflation) if inflation > LEAST_INFLATION + CHANCE_INFLATION / (n * p**0.5) else 1.0
    )


def _inflation_by_echoes(Z: np.ndarray, expected: np.ndarray) -> float:
    """Return Bartlett's factor from the columns' mean echoes, or 1 if they are small or no echoes.

    What falls in a straight line with the lag is left out, since a sorted table has that too. And
    echoes fade. A pattern that is as strong at the next lags comes from groups that take turns.
    """
    from scipy.special import chdtri

    count, total = min(LAST_ECHO, len(Z) // ECHO_ROWS), np.vdot(Z, Z)
    if (freedom := count - 2) < 1:
        return 1.0
    lags = np.arange(1, 2 * count + 1)
    terms = [np.vecdot(Z[lag:], Z[:-lag]) / total for lag in lags]
    correlations = np.array([one.sum() for one in terms]) - expected[lags]
    # The terms' own squares give a variance that holds for heavy tails and for correlated columns.
    variance = np.mean([one @ one for one in terms])
    line = np.polynomial.polynomial.polyvander(np.arange(count), 1)
    near, far = np.linalg.lstsq(line, correlations.reshape(2, count).T)[1]
    if near <= chdtri(freedom, ECHO_CHANCE) * variance:
        return 1.0
    near, far = near - freedom * variance, max(far - freedom * variance, 0)
    # Of a pattern's peaks, up to twice as many fall among the near lags as among the far ones.
    return float(1 + 2 * near) if 1 + 2 * (near - 2 * far) > ECHO_INFLATION else 1.0
