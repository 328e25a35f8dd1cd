"""From CLIME's estimate to the model that is returned, and that model's likelihood."""

import numpy as np
from scipy.sparse import csr_array

from ..._applications.blocks import made_positive_definite
from ..._model import Vectors, tolerances
from .covariance import Covariance
from .likelihood import Scatter
from .refit import Refit, entry_rows, from_cells, log_determinant, refit


def graph_of(covariance: Covariance, estimate: csr_array) -> csr_array:
    """Return the graph of an estimate with sorted indices, as ones off the diagonal.

    For a refit, it also has every edge of weight zero, and none that is forbidden.
    """
    size, weights = len(covariance.S), covariance.settings.options.weights
    cells = (entry_rows(estimate) * size + estimate.indices)[estimate.data != 0]
    if weights is not None and covariance.settings.refit:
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
    """Return the refit on an estimate's graph, or None if the likelihood has no maximum there.

    If the settings ask for no refit, it is the estimate itself, made positive definite.
    """
    if covariance.settings.refit:
        return refit(covariance.S, graph_of(covariance, estimate), start, tolerance)
    precision = made_positive_definite(Vectors.of(estimate), covariance.S.diagonal()).csr()
    return Refit(precision, log_determinant(precision))


def without_weak_edges(precision: csr_array, threshold: float) -> csr_array:
    """Return the precision without the edges whose partial correlation is below the threshold."""
    rows, columns, sizes = entry_rows(precision), precision.indices, np.sqrt(precision.diagonal())
    is_strong = np.abs(precision.data) >= threshold * (sizes[rows] * sizes[columns])
    kept = is_strong | (rows == columns)
    return from_cells((rows * len(sizes) + columns)[kept], precision.data[kept], len(sizes))


def model_of(covariance: Covariance, estimate: csr_array, threshold: float) -> Refit | None:
    """Return the final model: fitted, then thresholded, then fitted again. It may be None."""
    model = fitted(covariance, estimate)
    if model is None or not threshold:
        return model
    return fitted(covariance, without_weak_edges(model.precision, threshold), model)


def final_graph(covariance: Covariance, estimate: csr_array, threshold: float) -> csr_array:
    """Return the graph that `model_of` would have, with no refit unless a threshold needs one."""
    model = fitted(covariance, estimate) if threshold else None
    kept = without_weak_edges(model.precision, threshold) if model else estimate
    return graph_of(covariance, kept)


def log_likelihood(covariance: Covariance, model: Refit, scatter: Scatter) -> float:
    """Return the model's mean Gaussian log-likelihood on some rows, in the units of the data."""
    rows, columns, scale = entry_rows(model.precision), model.precision.indices, covariance.scale
    spread = model.precision.data @ (scatter.squares[rows, columns] / scale[rows] / scale[columns])
    complete = (model.log_determinant - spread - np.log(2 * np.pi * scale**2).sum()) / 2
    return complete + scatter.for_blanks(model.precision, scale)


def rescaled_likelihood(covariance: Covariance, model: Refit, scatter: Scatter) -> float:
    """Return that likelihood after scaling the precision Ω towards a diagonal of ones in SΩ.

    The scaling undoes some of CLIME's shrinkage. A refit has that diagonal by construction.
    """
    precision, rows = model.precision.copy(), entry_rows(model.precision)
    diagonal = np.bincount(rows, precision.data * covariance.S[rows, precision.indices])
    units = np.where(diagonal > 0, diagonal, 1) ** -0.5
    precision.data *= units[rows] * units[precision.indices]
    rescaled = Refit(precision, model.log_determinant + 2 * np.log(units).sum())
    return log_likelihood(covariance, rescaled, scatter)
