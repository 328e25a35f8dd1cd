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


def depth(draw: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    depths = np.exp(draw.standard_normal(500))
    counts = draw.poisson(20 * depths[:, None], (500, 10))
    return of_no_graph(ha.edge_tests(counts, ranks=True, covariates=depths))


def weakened_link(draw: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    groups, truth = draw.standard_normal((2, 200, 5)), np.zeros((5, 5), bool)
    for X, correlation in zip(groups, (0.9, 0.75), strict=True):
        X[:, 1] = correlation * X[:, 0] + np.sqrt(1 - correlation**2) * X[:, 1]
    truth[0, 1] = True
    return np.triu(ha.difference_tests(*groups).graph), truth


def small_group(draw: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    patients = lfilter([0.6], [1, -0.8], draw.standard_normal((60, 40)))
    found = ha.difference_tests(draw.standard_normal((3000, 40)), patients).graph
    return np.triu(found), np.eye(40, k=1, dtype=bool)


def rare_twins(draw: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The items come in pairs that mostly agree, and each is true in one row of nine."""
    items = draw.standard_normal((460, 50)).repeat(2, axis=1) + draw.normal(0, 0.23, (460, 100))
    return of_no_graph(ha.difference_tests(*np.split(items > 1.25, [60])))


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
    "Counts and their depth, with `ranks` and `covariates`, 500 × 10": depth,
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
    "A link of 0.90 and of 0.75, 200 × 5 each": weakened_link,
    "A chain in 60 patients, and none in 3,000 controls": small_group,
    "None, in rare items that come in pairs, 60 and 400 × 100": rare_twins,
    "None, 100 and 400 × 100": lambda draw: of_no_graph(
        ha.difference_tests(chain(draw, 100, 100), chain(draw, 400, 100))
    ),
}


def innovations(series: np.ndarray, most_lags: int = 10) -> np.ndarray:
    """The manual's recipe for a time series."""
    windows = np.lib.stride_tricks.sliding_window_view(series - series.mean(), most_lags + 1)
    now, past = windows[:, -1], windows[:, -2::-1]
    designs = (past[:, :lags] for lags in range(most_lags + 1))
    residuals = np.array([now - one @ np.linalg.lstsq(one, now)[0] for one in designs])
    aic = len(now) * np.log(np.square(residuals).sum(axis=1)) + 2 * np.arange(most_lags + 1)
    return residuals[aic.argmin()]


def trials_on_real_tables(data: Path) -> dict[str, Trial]:
    """Each keeps a real table's distributions or spectra, and has a truth that is known."""
    counts = np.sort(np.load(data / "amgut.npz")["X"], axis=0)
    returns = np.diff(np.log(np.load(data / "stockdata.npz")["prices"]), axis=0)
    regions = np.loadtxt(data / "fmri_roi.csv", delimiter=",", skiprows=1)[:, 3:]
    spectra = np.fft.rfft(regions - regions.mean(axis=0), axis=0)

    def gut(draw: np.random.Generator, ranks: bool) -> tuple[np.ndarray, np.ndarray]:
        places = chain(draw, *counts.shape).argsort(axis=0).argsort(axis=0)
        return of_a_chain(np.take_along_axis(counts, places, axis=0), ranks=ranks)

    def halves(draw: np.random.Generator, ranks: bool) -> tuple[np.ndarray, np.ndarray]:
        groups = np.array_split(draw.permutation(returns), 2)
        return of_no_graph(ha.difference_tests(*groups, ranks=ranks))

    def brain(draw: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        series = np.fft.irfft(spectra * np.exp(2j * np.pi * draw.random(spectra.shape)), axis=0)
        return of_no_graph(ha.edge_tests(np.apply_along_axis(innovations, 0, series)))

    return {
        "Edges: a chain planted in gut counts": partial(gut, ranks=False),
        "The same, with `ranks`": partial(gut, ranks=True),
        "fMRI regions at random phases, by their innovations": brain,
        "Differences: random halves of stock returns": partial(halves, ranks=False),
        "The same halves, with `ranks`": partial(halves, ranks=True),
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
    for name, trial in (TRIALS | (trials_on_real_tables(data) if data else {})).items():
        draw, start = np.random.default_rng(seed), time.perf_counter()
        found, real = map(np.array, zip(*(trial(draw) for _ in range(repeats)), strict=True))
        axes = tuple(range(1, found.ndim))
        false = np.mean((found & ~real).sum(axes) / np.maximum(found.sum(axes), 1))
        power = f"{found[real].mean():.0%}" if real.any() else ""
        measure.row(name, f"{false:.1%}", power, (time.perf_counter() - start) / repeats)
    if data:
        coverage_on_genes(seed, data, 1 if quick else 8)
