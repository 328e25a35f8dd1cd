"""Small problems, most of them chosen to be awkward."""

import numpy as np
import scipy.linalg
import scipy.signal


def gaussian(m=12, n=20, seed=0, batch=None):
    generator = np.random.default_rng(seed)
    return generator.standard_normal((m, n)), generator.standard_normal((m, batch) if batch else m)


def integers(m=9, n=14, seed=0):
    """Full of ties."""
    generator = np.random.default_rng(seed)
    return generator.integers(-1, 2, (m, n)) * 1.0, generator.integers(-2, 3, m) * 1.0


def awkward(seed=0):
    (A, b), (G, noise) = integers(seed=seed), gaussian(seed=seed)
    frame = np.c_[np.eye(8), scipy.linalg.hadamard(8)]
    rank_two = G[:, :2] @ G[:2]
    return {
        "gaussian": (G, noise),
        "ties": (A, b),
        "all rows tied": (abs(A), np.ones(len(b))),
        "tall": (A.T, np.resize(b, A.shape[1])),
        "twin columns": (np.c_[A, -A, A], b),
        "twin rows": (np.r_[A, A], np.r_[b, b]),
        "zero lines": (np.pad(A, 1), np.r_[0, b, 0.5]),
        "two bases": (frame, frame[:, 1] - frame[:, 11]),
        "rank two, feasible": (rank_two, rank_two[:, 0] - rank_two[:, 3]),
        "rank two, infeasible": (rank_two, noise),
        "one row": (G[:1], noise[:1]),
        "one column": (G[:, :1], noise),
    }


def samples(count=30, features=8, seed=0):
    """Correlated features with means far from zero, and a response to the first two."""
    generator = np.random.default_rng(seed)
    X = generator.standard_normal((count, features))
    X[:, 1:] += 0.6 * X[:, :-1]
    X += generator.uniform(-3, 3, features)
    return X, 2 * X[:, 0] - X[:, 1] + 0.5 * generator.standard_normal(count) + 4


def chain_correlation(variables, samples, seed=0):
    noise = np.random.default_rng(seed).standard_normal((variables, samples))
    return np.corrcoef(scipy.signal.lfilter([1], [1, -0.6], noise, axis=0))


CHAIN_EDGES = np.eye(12, k=1, dtype=bool) | np.eye(12, k=-1, dtype=bool)


def chain_samples(count, variables=12):
    precision = np.eye(variables) + 0.45 * (np.eye(variables, k=1) + np.eye(variables, k=-1))
    generator = np.random.default_rng(0)
    return generator.multivariate_normal(np.ones(variables), np.linalg.inv(precision), count)


def signs(m=30, n=300, seed=0):
    """Every row ties at the top of the path, and so does every column after one pivot."""
    generator = np.random.default_rng(seed)
    return generator.choice([-1.0, 1], (m, n)), generator.choice([-1.0, 1], m)
