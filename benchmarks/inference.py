"""Error rates and power of the tests, on simulations whose truth is known."""

import time
import warnings
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from scipy.linalg import cholesky, toeplitz
from scipy.signal import lfilter

import houdini_accel as ha

from . import measure

#: From a generator to a test's discoveries at a false discovery rate of 5%, and the truth.
Trial = Callable[[np.random.Generator], tuple[np.ndarray, np.ndarray]]


def chain(draw: np.random.Generator, n: int, p: int) -> np.ndarray:
    return lfilter([0.8], [1, -0.6], draw.standard_normal((n, p)))


def of_a_chain(X: np.ndarray, **options: Any) -> tuple[np.ndarray, np.ndarray]:
    return np.triu(ha.edge_tests(X, **options).graph), np.eye(X.shape[1], k=1, dtype=bool)


def of_no_graph(tests: Any) -> tuple[np.ndarray, np.ndarray]:
    return np.triu(tests.graph), np.zeros_like(tests.graph)


def hubs(draw: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    X, places = draw.standard_normal((200, 100)), np.arange(100)
    X[:, places % 20 > 0] += 2 * X[:, ::20].repeat(19, axis=1)
    return np.triu(ha.edge_tests(X).graph), np.triu(places[:, None] == places // 20 * 20, 1)


def sites(draw: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    site = np.arange(400) // 20
    X = chain(draw, 400, 15) + draw.standard_normal((20, 15))[site]
    return of_a_chain(X, covariates=site.astype(str))


def market(draw: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    factor = 2 * draw.standard_normal((200, 1)) * draw.uniform(0.5, 1.5, 100)
    return of_a_chain(chain(draw, 200, 100) + factor, factors=1)


def cut_chain(draw: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Cutting a link also changes the partial correlations of the two beside it, a little."""
    X, Y = chain(draw, 400, 100), np.hstack([chain(draw, 400, 10) for _ in range(10)])
    found, links = np.triu(ha.difference_tests(X, Y).graph), np.arange(100)[:, None] % 10
    is_link = np.eye(100, k=1, dtype=bool)
    return found & ~(is_link & np.isin(links, (0, 8))), is_link & (links == 9)


def regression(
    draw: np.random.Generator, n: int, p: int, nonzeros: int, size: float, cause: str = ""
) -> tuple[np.ndarray, np.ndarray]:
    X, truth = draw.standard_normal((n, p)) @ cholesky(toeplitz(0.5 ** np.arange(p))), np.zeros(p)
    truth[1 + draw.choice(p - 1, nonzeros, replace=False)] = draw.choice([-size, size], nonzeros)
    noise, site = draw.standard_normal(n), np.arange(n) % 20
    if cause:  # the first feature has no effect, and marks some of the sites
        X[:, 0] = site < (3 if cause == "noise" else 10)
        noise = (
            noise * (1 + 2 * X[:, 0]) if cause == "noise" else noise + draw.normal(size=20)[site]
        )
    tests = ha.coefficient_tests(X, X @ truth + noise, clusters=site if cause == "sites" else None)
    return tests.table["q_value"] < 0.05, truth != 0


TRIALS: dict[str, Trial] = {
    "Edges: a Gaussian chain, 200 × 500": lambda draw: of_a_chain(chain(draw, 200, 500)),
    "Strong hubs, 200 × 100": hubs,
    "Heavy tails, 300 × 100": lambda draw: of_a_chain(
        chain(draw, 300, 100) / np.sqrt(draw.chisquare(5, (300, 1)))
    ),
    "Log-normal, with `ranks`, 200 × 100": lambda draw: of_a_chain(
        np.exp(chain(draw, 200, 100)), ranks=True
    ),
    "20 sites, with `covariates`, 400 × 15": sites,
    "A hidden factor, with `factors`, 200 × 100": market,
    "Independent rare items, 200 × 100": lambda draw: of_no_graph(
        ha.edge_tests(draw.random((200, 100)) < 0.05)
    ),
    "Coefficients: 5 of 200, 150 samples": partial(regression, n=150, p=200, nonzeros=5, size=0.5),
    "80 of 100, 300 samples": partial(regression, n=300, p=100, nonzeros=80, size=1),
    "Unequal noise, 3 of 10, 400 samples": partial(
        regression, n=400, p=10, nonzeros=3, size=0.5, cause="noise"
    ),
    "20 sites, with `clusters`, 3 of 10": partial(
        regression, n=400, p=10, nonzeros=3, size=0.5, cause="sites"
    ),
    "Differences: 9 links cut, 400 × 100 each": cut_chain,
    "None, 100 and 400 × 100": lambda draw: of_no_graph(
        ha.difference_tests(chain(draw, 100, 100), chain(draw, 400, 100))
    ),
}


def by_hidimstat(X: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    from hidimstat import DesparsifiedLasso

    model = DesparsifiedLasso().fit(X, y)
    model.importance()
    return np.ravel(model.confidence_bound_min_), np.ravel(model.confidence_bound_max_)


def by_ours(X: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    table = ha.coefficient_tests(X, y).table
    return table["lower"], table["upper"]


def coverage_on_genes(seed: int, data: Path, repeats: int) -> None:
    """Three coefficients are planted among the first 200 genes of each real design."""
    measure.heading("design", "method", "nonzeros covered", "zeros covered", "width")
    methods = {"ours": by_ours} | ({"hidimstat": by_hidimstat} if find_spec("hidimstat") else {})
    for name in "eyedata", "riboflavin", "golub":
        X = np.load(data / f"{name}.npz")["X"][:, :200]
        X = (X - X.mean(axis=0)) / X.std(axis=0)
        for method, intervals in methods.items():
            draw, rates = np.random.default_rng(seed), []
            for _ in range(repeats):
                truth = np.zeros(200)
                truth[draw.choice(200, 3, replace=False)] = draw.choice([-1, 1], 3)
                lower, upper = intervals(X, X @ truth + draw.standard_normal(len(X)))
                covers = (lower <= truth) & (truth <= upper)
                rates.append(
                    (covers[truth != 0].mean(), covers[truth == 0].mean(), np.median(upper - lower))
                )
            nonzeros, zeros, width = np.mean(rates, axis=0)
            measure.row(name, method, f"{nonzeros:.0%}", f"{zeros:.0%}", width)


def run(seed: int, quick: bool, data: Path | None = None) -> None:
    warnings.simplefilter("ignore")
    repeats = 1 if quick else 40
    measure.heading("problem", "false share of the discoveries", "true ones found", "s")
    for name, trial in TRIALS.items():
        draw, start = np.random.default_rng(seed), time.perf_counter()
        found, real = map(np.array, zip(*(trial(draw) for _ in range(repeats)), strict=True))
        axes = tuple(range(1, found.ndim))
        false = np.mean((found & ~real).sum(axes) / np.maximum(found.sum(axes), 1))
        power = f"{found[real].mean():.0%}" if real.any() else ""
        measure.row(name, f"{false:.1%}", power, (time.perf_counter() - start) / repeats)
    if data:
        coverage_on_genes(seed, data, 1 if quick else 8)
