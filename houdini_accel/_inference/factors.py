"""Finds and removes hidden factors, which link all variables and which no sparse graph can hold."""

from numbers import Integral
from typing import Any

import numpy as np

from .._model.warning import warn

#: A factor stands out if it has this many times the variance of the next principal component,
GAP = 3
#: and this share of all the variance. Simulated factors gave false edges from about twice that.
LEAST_SHARE = 0.2
#: More components than this, of like size, are more likely blocks of the graph itself.
MOST_SUGGESTED = 3
#: Rounds of rescaling the columns to equal noise. On simulated factors, a fourth changed nothing.
ROUNDS = 3
#: The least share of a column that is taken for its noise, so that no column gets all the weight.
LEAST_NOISE = 0.01


def read_factors(value: Any, variables: int, samples: int) -> int:
    """Return the number of factors, which must leave most of the data."""
    most = min(variables, samples) // 3
    if isinstance(value, bool) or not isinstance(value, Integral) or not 0 <= int(value) <= most:
        raise ValueError(
            f"factors is {value!r}. For this data, pass a whole number from 0 to {most}."
        )
    if int(value) * samples**0.5 > variables:
        warn(
            f"factors is {value}, but X has too few variables to tell so many factors from the "
            "variables' own links. That "
            f"shifts each partial correlation by up to about {int(value) / variables:.2g}, which "
            "so many samples detect. Pass the factors' values as covariates, or more variables."
        )
    return int(value)


def _components(Z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the principal components' variances, falling, and vectors along the shorter axis."""
    variances, vectors = np.linalg.eigh(Z @ Z.T if len(Z) < Z.shape[1] else Z.T @ Z)
    return variances[::-1], vectors[:, ::-1]


def standing_out(Z: np.ndarray) -> int:
    """Return how many leading principal components of these unit columns look like factors."""
    variances = np.linalg.eigvalsh(Z @ Z.T if len(Z) < Z.shape[1] else Z.T @ Z)[::-1]
    leading = variances[: MOST_SUGGESTED + 1]
    stands_out = (leading[:-1] > GAP * leading[1:]) & (leading[:-1] > LEAST_SHARE * Z.shape[1])
    return int(np.flatnonzero(stands_out).max(initial=-1)) + 1


def without_factors(Z: np.ndarray, count: int) -> np.ndarray:
    """Return unit columns whose leading principal components have only the variance of noise.

    To remove them outright would make the columns dependent, and so link every pair. The columns
    are first scaled to equal noise, in which units the noise has that same variance along any
    component.
    """
    noise = np.ones(Z.shape[1])
    for _ in range(ROUNDS + 1):
        scaled = Z / np.sqrt(noise)
        variances, vectors = _components(scaled)
        scores = vectors[:, :count]
        if len(Z) >= Z.shape[1]:
            scores = scaled @ scores / np.sqrt(np.maximum(variances[:count], np.finfo(float).tiny))
        of_noise = variances[count:].sum() / (Z.shape[1] - count)
        kept = np.sqrt(of_noise / np.maximum(variances[:count], of_noise))
        rest = Z - (scores * (1 - kept)) @ (scores.T @ Z)
        noise = np.maximum(np.einsum("ij,ij->j", rest, rest), LEAST_NOISE)
    return rest / np.linalg.norm(rest, axis=0)
