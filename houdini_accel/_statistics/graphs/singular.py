"""Finds out early that an alpha has no solution on wide data, without solving every column."""

from dataclasses import replace

import numpy as np

from ..._applications.clime import forbids_edges, solve_columns
from ..._backends import HOST
from ..._backends.numpy import narrow_product
from ..._model import Status, tolerances
from ..._placement.placed import place
from ..._results.solution import answers_of
from ..tables.table import Table
from .covariance import GraphSettings, factor_of

#: With fewer features, solving every column takes too little time to be worth sparing.
MANY_FEATURES = 200
#: The hardest few columns are tried first, and nearly always decide. Then come some more.
PROBED_COLUMNS = 4, 64
#: The lines of the projector that are held at once, so that it never takes p × p numbers.
HEIGHT = 256
#: It keeps the alpha of a constant variable, whose line is zero, from being 0 / 0.
NOT_ZERO = 1e-30


def sufficient_alphas(Z: np.ndarray) -> np.ndarray:
    """Return for each column of CLIME on Z'Z an alpha at which it is sure to have a solution.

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
        rounding = tolerances.NARROW_PROJECTOR * np.sqrt(own)
        other = np.maximum(lines.max(axis=1), -lines.min(axis=1)) + rounding + NOT_ZERO
        alphas[first : first + HEIGHT] = other / (own + other)
    return alphas


def workable_alpha(table: Table, settings: GraphSettings, alpha: float) -> float | None:
    """Return an alpha that all columns reach, if one of the hardest proves `alpha` too small.

    Otherwise, or where this shortcut does not apply, it returns None.
    """
    forbids = forbids_edges(settings.options.weights)
    is_plain = not (settings.kind or np.ndim(settings.adaptive) or forbids)
    if not is_plain or table.X.shape[1] < max(len(table.X), MANY_FEATURES) or table.has_blanks:
        return None
    # Adaptive bounds are feasible just where those on the correlations are.
    gram, Z = factor_of(table, settings, scale=settings.standardize or settings.adaptive)
    options = replace(settings.options, backend=HOST, weights=None, progress=False)
    sufficient = sufficient_alphas(Z)
    order = np.argsort(-sufficient)
    if alpha >= sufficient[order[0]]:
        return None
    for count in PROBED_COLUMNS:
        probed = solve_columns(place(gram, options), order[:count], alpha, options)
        failure = answers_of(probed).first_failure
        if failure.status == Status.INFEASIBLE:
            return max(failure.end, sufficient[order[count]])
    return None
