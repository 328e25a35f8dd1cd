"""Standard errors that hold when rows differ in their noise, or come in clusters."""

import numpy as np

from .._model import tolerances

#: An estimate with this share of its length on what one cluster alone determines cannot be tested.
CONFOUNDED = 1e-4


def row_errors(directions: np.ndarray, residual: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Return the HC3 standard error of `directions @ y`, for a fit on this orthonormal basis.

    Each residual is replaced by what it would be had its row been left out of the fit.
    """
    rests = 1 - np.square(basis).sum(axis=1)
    left_out = residual / np.where(rests > tolerances.EXPLAINED, rests, np.inf)
    return np.sqrt(np.square(directions) @ np.square(left_out))


def cluster_errors(
    directions: np.ndarray, residual: np.ndarray, basis: np.ndarray, clusters: np.ndarray
) -> np.ndarray:
    """Return the cluster jackknife's standard errors, which leave out a whole cluster at a time.

    One is infinite if its estimate needs a certain cluster, as that of the cluster's dummy does.
    """
    order, sizes = np.argsort(clusters, kind="stable"), np.bincount(clusters)
    squares, confounded = np.zeros((2, len(directions)))
    for rows in np.split(order, sizes.cumsum()[:-1]):
        axes, values, _ = np.linalg.svd(basis[rows], full_matrices=False)
        rests = 1 - values**2
        is_fitted = rests <= tolerances.EXPLAINED
        stretch = values**2 / np.where(is_fitted, np.inf, rests)
        left_out = residual[rows] + axes @ (stretch * (residual[rows] @ axes))
        squares += np.square(directions[:, rows] @ left_out)
        confounded += np.square(directions[:, rows] @ axes[:, is_fitted]).sum(axis=1)
    is_confounded = confounded > CONFOUNDED * np.square(directions).sum(axis=1)
    return np.where(is_confounded, np.inf, np.sqrt(squares * (1 - 1 / len(sizes))))
