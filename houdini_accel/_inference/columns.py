"""CLIME's raw columns of the correlations, each as far down a grid as it goes."""

from collections import deque
from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array, vstack

from .._applications.clime import solve_columns
from .._applications.data import formed_if_small, place_data
from .._input.gram_factor import gram_of
from .._input.options import Options
from .._model import Status
from .._results.solution import answers_of


def last_columns(
    Z: np.ndarray, chosen: np.ndarray, factors: np.ndarray, options: Options
) -> Iterator[csr_array]:
    """For each falling multiple of √(log p / n), a row for each chosen variable.

    It is that variable's last solution so far, divided by its own entry. Before the first, it is
    the unit vector.
    """
    (n, p), count = Z.shape, len(chosen)
    options, placed = place_data(Z, options, "X", count)
    deltas = factors * np.sqrt(np.log(max(p, 2)) / n)
    fit = solve_columns(formed_if_small(gram_of(placed, 0.0)), chosen, deltas, options)
    x, status = answers_of(fit).x, answers_of(fit).status.ravel()
    own = x[np.arange(len(status)), np.tile(chosen, len(deltas))]
    is_usable = (status == Status.OPTIMAL) & (own > 0)
    x = csr_array(x * (1 / np.where(is_usable, own, 1))[:, None])
    units = csr_array((np.ones(count), chosen, np.arange(count + 1)), (count, p))
    every, last = vstack([x, units], format="csr"), len(status) + np.arange(count)
    for rows in np.arange(len(status)).reshape(-1, count):
        last = np.where(is_usable[rows], rows, last)
        yield every[last]


def final_columns(
    Z: np.ndarray, chosen: np.ndarray, factors: np.ndarray, options: Options
) -> csr_array:
    """Those at the last factor."""
    return deque(last_columns(Z, chosen, factors, options), 1)[0]
