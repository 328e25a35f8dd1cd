"""Finds out early that an alpha has no solution on wide data, without solving every column."""

from dataclasses import replace

import numpy as np

from .._applications.clime import forbids_edges, solve_columns
from .._backends import HOST
from .._backends.numpy import narrow_product
from .._model import Status, tolerances
from .._results.solution import answers_of
from .covariance import Recipe, factor_of
from .table import Table

MANY_FEATURES = 200  # from which it pays
PROBED_COLUMNS = 4, 64
HEIGHT = 256  # lines of the projector that are held at once


def sufficient_alphas(Z: np.ndarray) -> np.ndarray:
    """For each column of CLIME on Z'Z, an alpha that is feasible.

    Sω can be any multiple t of that column of the projector P onto the rows of Z. The best t misses
    the unit vector by m / (Pⱼⱼ + m), where m is the column's largest other entry.
    """
    _, values, rows = np.linalg.svd(Z, full_matrices=False)
    rows = rows[values > tolerances.RANK * values[0]].astype(np.float32)
    alphas = np.empty(Z.shape[1])
    for first in range(0, len(alphas), HEIGHT):
        lines = narrow_product(rows[:, first : first + HEIGHT].T, rows)
        own = np.diagonal(lines, first).astype(float)
        np.fill_diagonal(lines[:, first:], 0)
        other = np.maximum(lines.max(axis=1), -lines.min(axis=1)) + 1e-4 * np.sqrt(own) + 1e-30
        alphas[first : first + HEIGHT] = other / (own + other)
    return alphas


def workable_alpha(table: Table, recipe: Recipe, alpha: float) -> float | None:
    """An alpha that all columns reach, if one of the hardest proves `alpha` too small."""
    forbids = forbids_edges(recipe.options.weights)
    is_plain = not (recipe.kind or np.ndim(recipe.adaptive) or forbids)
    if not is_plain or table.X.shape[1] < max(len(table.X), MANY_FEATURES) or table.has_blanks:
        return None
    # Adaptive bounds are feasible just where those on the correlations are.
    gram, Z = factor_of(table, recipe, scale=recipe.standardize or recipe.adaptive)
    options = replace(recipe.options, backend=HOST, weights=None, progress=False)
    sufficient = sufficient_alphas(Z)
    order = np.argsort(-sufficient)
    if alpha >= sufficient[order[0]]:
        return None
    for count in PROBED_COLUMNS:
        probed = solve_columns(gram, order[:count], alpha, options)
        _, status, end = answers_of(probed).first_failure
        if status == Status.INFEASIBLE:
            return max(end, sufficient[order[count]])
    return None
