"""The tests' formulas, written out plainly with dense matrices and an LP solver."""

import numpy as np
from scipy import stats
from scipy.optimize import linprog


def unit_rows(rows):
    return rows / np.linalg.norm(rows, axis=-1, keepdims=True)


def standardised(X):
    return unit_rows((X - X.mean(axis=0)).T).T


def residual_of(target, others):
    return target - others @ np.linalg.lstsq(others, target)[0]


def residuals_of(design):
    """A row of unit length for each column, given all the others."""
    columns = range(design.shape[1])
    return unit_rows(
        np.array([residual_of(design[:, j], np.delete(design, j, 1)) for j in columns])
    )


def nodewise(R, delta):
    gamma = np.eye(len(R))
    for j, others in enumerate(~np.eye(len(R), dtype=bool)):
        A, b = R[np.ix_(others, others)], R[others, j]
        x = linprog(np.ones(2 * len(b)), np.block([[A, -A], [-A, A]]), delta + np.r_[-b, b]).x
        gamma[j, others] = x[: len(b)] - x[len(b) :]
    return gamma


def kurtosis(Z, gamma):
    """The largest of 1, k, its mean, and for neighbours k with each left out of the other's fit."""

    def k_of(first, second):
        products = unit_rows(first) * unit_rows(second)
        return len(Z) * (products**2).sum(axis=-1) / (1 + 2 * products.sum(axis=-1) ** 2)

    e = gamma @ Z.T
    k, without = k_of(e[:, None], e[None]), e[:, None] - gamma[:, :, None] * Z.T
    again = np.where((gamma != 0) | (gamma.T != 0), k_of(without, without.swapaxes(0, 1)), 0)
    return np.maximum(np.maximum(k, again), max(1, k[np.triu_indices(len(k), 1)].mean()))


def debiased_p_values(X, delta, robust):
    Z = standardised(X)
    gamma = nodewise(R := Z.T @ Z, delta)
    T = gamma / np.maximum((gamma @ R).diagonal(), (gamma @ R @ gamma.T).diagonal())[:, None]
    H, diagonal = T + T.T - T @ R @ T.T, T.diagonal()
    variance = (np.outer(diagonal, diagonal) + ((T + T.T) / 2) ** 2) / len(X)
    return 2 * stats.norm.sf(abs(H) / np.sqrt(variance * (kurtosis(Z, gamma) if robust else 1)))
