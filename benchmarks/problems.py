"""Generated problems that several suites share."""

import numpy as np
import scipy.fft
from scipy.sparse.linalg import LinearOperator


def planted(generator: np.random.Generator, n: int, support: int) -> np.ndarray:
    x = np.zeros(n)
    values = generator.choice([-1, 1], support) * generator.uniform(1, 2, support)
    x[generator.choice(n, support, replace=False)] = values
    return x


def partial_dct(generator: np.random.Generator, m: int, n: int) -> LinearOperator:
    rows = generator.choice(n, m, replace=False)
    return LinearOperator(
        (m, n),
        lambda x: scipy.fft.dct(x.ravel(), norm="ortho")[rows],
        lambda y: scipy.fft.idct(np.bincount(rows, y.ravel(), n), norm="ortho"),
        dtype=float,
    )


def chain_samples(generator: np.random.Generator, samples: int, features: int) -> np.ndarray:
    """Each variable leans on the one before it, so the true precision is tridiagonal."""
    X = generator.standard_normal((samples, features))
    for j in range(1, features):
        X[:, j] = 0.6 * X[:, j - 1] + 0.8 * X[:, j]
    return X


def graph_links(generator: np.random.Generator, model: str, features: int) -> np.ndarray:
    """The upper triangle of a precision: a chain, a band, or a random graph of mean degree 4."""
    if model == "chain":
        return np.eye(features, k=1)
    if model == "band":
        return 0.6 * np.eye(features, k=1) + 0.3 * np.eye(features, k=2)
    shape = features, features
    links = generator.uniform(0.4, 0.8, shape) * (generator.random(shape) < 4 / features)
    return np.triu(links, 1)


def graph_samples(
    generator: np.random.Generator, model: str, samples: int, features: int
) -> np.ndarray:
    """Gaussian data on the graph that `graph_links` draws from the same generator."""
    if model == "chain":
        return chain_samples(generator, samples, features)
    links = graph_links(generator, model, features)
    values, vectors = np.linalg.eigh(links + links.T)
    values += 1 if model == "band" else 0.05 - values[0]
    return generator.standard_normal((samples, features)) @ (vectors / np.sqrt(values)).T
