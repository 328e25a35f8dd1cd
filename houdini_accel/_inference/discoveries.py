"""Benjamini and Hochberg's rule, over more pairs than fit in memory."""

import numpy as np

from .blocks import row_blocks
from .pairs import Differences, Pairs, p_values

#: The pairs are first counted in this many bins of the size of their statistic, from 0 to 1.
BINS = 1 << 12


def discoveries(test: Pairs | Differences, fdr: float) -> dict[str, np.ndarray]:
    """Return the columns of the table of discoveries, with the smallest p-value first.

    A first pass bounds how small the statistic of a discovery can be. So the second works out
    variances and p-values for little more than the discoveries.
    """
    count = max(test.size * (test.size - 1) // 2, 1)
    least = _least_statistic(test, fdr, count)
    parts = [_candidates(test, rows, least) for rows in row_blocks(test.size) or [slice(0, 0)]]
    table = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    table["q_value"] = q_values(table["p_value"], count)
    order = np.lexsort((-table.pop("size"), table["p_value"]))
    order = order[table["q_value"][order] <= fdr]
    return {name: column[order] for name, column in table.items()}


def _least_statistic(test: Pairs | Differences, fdr: float, count: int) -> float:
    """Return the size of statistic from which pairs would be discoveries at the least variance."""
    at_edges = test.tails(np.arange(BINS + 1) / BINS, test.least_variance)
    least_in_bin, counts = np.append(at_edges[1:], 0), np.zeros(BINS + 1, int)
    for rows in row_blocks(test.size):
        sizes = _at_least(test, rows, np.argmax(least_in_bin <= fdr) / BINS)[2]
        counts += np.bincount(np.minimum(BINS * sizes, BINS).astype(int), minlength=BINS + 1)
    ranks = counts[::-1].cumsum()[::-1]
    return float(np.argmax(least_in_bin <= fdr * ranks / count) / BINS)


def _at_least(test: Pairs | Differences, rows: slice, least: float) -> tuple[np.ndarray, ...]:
    """Return the pairs i < j of these rows whose statistic has at least this size, and its size."""
    sizes = test.statistics(rows, slice(rows.start, None))
    first, second = (np.abs(sizes, out=sizes) >= least).nonzero()
    first, second = first[first < second], second[first < second]
    return first + rows.start, second + rows.start, sizes[first, second]


def _candidates(test: Pairs | Differences, rows: slice, least: float) -> dict[str, np.ndarray]:
    """Return those pairs with their estimates and p-values."""
    first, second, sizes = _at_least(test, rows, least)
    columns, places = np.unique(second, return_inverse=True)
    blocks = test.estimates(rows, columns) | {"p_value": p_values(test, rows, columns)}
    own = {name: block[first - rows.start, places] for name, block in blocks.items()}
    return {"source": first, "target": second, **own, "size": sizes}


def q_values(p: np.ndarray, tests: int) -> np.ndarray:
    """Return the least false discovery rate at which each would be a discovery.

    `p` are the smallest p-values of that many tests.
    """
    order, q = np.argsort(p, kind="stable"), np.empty(len(p))
    q[order] = np.minimum.accumulate((p[order] * tests / np.arange(1, len(p) + 1))[::-1])[::-1]
    return np.minimum(q, 1)
