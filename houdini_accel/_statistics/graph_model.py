"""From CLIME's estimate to the model that is returned, and that model's likelihood."""

import numpy as np
from scipy.sparse import csr_array

from .._applications.blocks import made_positive_definite
from .._model import tolerances
from .covariance import Covariance
from .likelihood import Scatter
from .refit import Refit, entry_rows, from_cells, log_determinant, refit


def graph_of(covariance: Covariance, estimate: csr_array) -> csr_array:
    """Ones at the edges of a sorted estimate. A refit has the free ones, and none forbidden."""
    size, weights = len(covariance.S), covariance.recipe.options.weights
    cells = (entry_rows(estimate) * size + estimate.indices)[estimate.data != 0]
    if weights is not None and covariance.recipe.refit:
        cells = cells[np.isfinite(weights.flat[cells] + weights.T.flat[cells])]
        cells = np.union1d(cells, np.flatnonzero((weights == 0) & (weights.T == 0)))
    cells = cells[cells % (size + 1) != 0]
    return from_cells(cells, np.ones(len(cells)), size)


def fitted(
    covariance: Covariance,
    estimate: csr_array,
    start: Refit | None = None,
    tolerance: float = tolerances.REFIT,
) -> Refit | None:
    """None if a refit does not exist."""
    if covariance.recipe.refit:
        return refit(covariance.S, graph_of(covariance, estimate), start, tolerance)
    precision = made_positive_definite(estimate, covariance.S.diagonal())
    return Refit(precision, log_determinant(precision))


def without_weak_edges(precision: csr_array, threshold: float) -> csr_array:
    """Those whose partial correlation is below the threshold."""
    rows, columns, sizes = entry_rows(precision), precision.indices, np.sqrt(precision.diagonal())
    is_strong = np.abs(precision.data) >= threshold * (sizes[rows] * sizes[columns])
    kept = is_strong | (rows == columns)
    return from_cells((rows * len(sizes) + columns)[kept], precision.data[kept], len(sizes))


def model_of(covariance: Covariance, estimate: csr_array, threshold: float) -> Refit | None:
    model = fitted(covariance, estimate)
    if model is None or not threshold:
        return model
    return fitted(covariance, without_weak_edges(model.precision, threshold), model)


def final_graph(covariance: Covariance, estimate: csr_array, threshold: float) -> csr_array:
    """That of `model_of`, which is fitted only if a threshold needs it."""
    model = fitted(covariance, estimate) if threshold else None
    kept = without_weak_edges(model.precision, threshold) if model else estimate
    return graph_of(covariance, kept)


def log_likelihood(covariance: Covariance, model: Refit, scatter: Scatter) -> float:
    """For each sample, in the units of the data."""
    rows, columns, scale = entry_rows(model.precision), model.precision.indices, covariance.scale
    spread = model.precision.data @ (scatter.squares[rows, columns] / scale[rows] / scale[columns])
    complete = (model.log_determinant - spread - np.log(2 * np.pi * scale**2).sum()) / 2
    return complete + scatter.for_blanks(model.precision, scale)


def rescaled_likelihood(covariance: Covariance, model: Refit, scatter: Scatter) -> float:
    """The rescaling aims at a diagonal of ones in SΩ, which a refit has by construction."""
    precision, rows = model.precision.copy(), entry_rows(model.precision)
    diagonal = np.bincount(rows, precision.data * covariance.S[rows, precision.indices])
    units = np.where(diagonal > 0, diagonal, 1) ** -0.5
    precision.data *= units[rows] * units[precision.indices]
    rescaled = Refit(precision, model.log_determinant + 2 * np.log(units).sum())
    return log_likelihood(covariance, rescaled, scatter)
