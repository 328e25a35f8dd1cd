"""Error rates, power and time of the tests, on simulations whose truth is known."""

import time
import warnings
from collections.abc import Callable
from importlib.util import find_spec

import numpy as np
from scipy.linalg import cholesky, toeplitz

import houdini_accel as ha

from . import measure
from .problems import graph_links, graph_samples

LEVEL = 0.05


def by_hidimstat(X: np.ndarray, y: np.ndarray) -> np.ndarray:
    from hidimstat import DesparsifiedLasso

    with warnings.catch_warnings(action="ignore"):
        model = DesparsifiedLasso().fit(X, y)
        model.importance()
    return model.pvalues_


def by_ours(X: np.ndarray, y: np.ndarray) -> np.ndarray:
    return ha.coefficient_tests(X, y).table["p_value"]


def report(name: str, method: str, trials: list[tuple[np.ndarray, np.ndarray, float]]) -> None:
    """Each trial has its p-values, where the truth is nonzero, and its seconds."""
    rates = [((p[~real] < LEVEL).mean(), (p[real] < LEVEL).mean(), s) for p, real, s in trials]
    size, power, seconds = np.mean(rates, axis=0)
    measure.row(name, method, f"{size:.1%}", f"{power:.0%}", seconds)


def edge_trial(seed: list[int], model: str, n: int, p: int) -> tuple[np.ndarray, np.ndarray, float]:
    X, pairs = graph_samples(np.random.default_rng(seed), model, n, p), np.triu_indices(p, 1)
    links, start = graph_links(np.random.default_rng(seed), model, p), time.perf_counter()
    values = ha.edge_tests(X).p_values[pairs]
    return values, links[pairs] != 0, time.perf_counter() - start


def coefficient_trial(
    seed: list[int], test: Callable[..., np.ndarray], correlation: float, n: int, p: int
) -> tuple[np.ndarray, np.ndarray, float]:
    generator, truth = np.random.default_rng(seed), np.zeros(p)
    X = generator.standard_normal((n, p)) @ cholesky(toeplitz(correlation ** np.arange(p)))
    truth[generator.choice(p, 5, replace=False)] = generator.choice([-0.5, 0.5], 5)
    y, start = X @ truth + generator.standard_normal(n), time.perf_counter()
    return test(X, y), truth != 0, time.perf_counter() - start


def run(seed: int, quick: bool) -> None:
    seeds = [[seed, k] for k in range(2 if quick else 10)]
    n, p = (60, 40) if quick else (200, 500)
    measure.heading("problem", "method", "true zeros rejected", "nonzeros found", "s")
    for model in "chain", "random":
        report(f"edges, {model}", "ours", [edge_trial(one, model, n, p) for one in seeds])
    tests = {"ours": by_ours} | ({"hidimstat": by_hidimstat} if find_spec("hidimstat") else {})
    for correlation in 0.5, 0.9:
        for method, test in tests.items():
            trials = [coefficient_trial(one, test, correlation, n, p) for one in seeds]
            report(f"coefficients, neighbours {correlation}", method, trials)
