"""Four problems beside their peers, as the README's chart. Three we win, and one we do not."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import spgl1
from matplotlib import pyplot
from sklearn.linear_model import lars_path

import houdini_accel as ha

from . import grids, measure
from .peers import highs
from .problems import graph_samples, planted
from .supports import scattered

CHART = Path(__file__).parents[1] / "docs/figures/speed.png"
OURS = "houdini-accel"

Times = dict[str, float]


def path_beside_highs(A: Any, b: np.ndarray, delta: float, **methods: str) -> Times:
    """Return the seconds for our whole path, and for each of HiGHS's methods at its last delta."""
    seconds, path = measure.best_time(partial(ha.solve_path, A, b, delta))
    measure.require_certified(path)
    times = {f"{OURS}, every δ": seconds}
    for method, name in methods.items():
        times[f"HiGHS {name}, one δ"], value = highs(A, b, delta, method)
        measure.require_close(value, path.objectives[-1], "HiGHS")
    return times


def graph(generator: np.random.Generator, p: int) -> Times:
    """Return the seconds for CLIME on a chain. Those of HiGHS are scaled up from a few columns."""
    X = graph_samples(generator, "chain", p // 2, p)
    deltas = np.geomspace(0.8, np.sqrt(np.log(p) / len(X)), 30)
    seconds, fit = measure.best_time(partial(grids.estimate, X, deltas))
    theirs = grids.highs_seconds(np.corrcoef(X.T), fit)
    return {f"{OURS}, 30 δ": seconds, "HiGHS simplex, one δ, scaled up": theirs}


def pursuit(generator: np.random.Generator, m: int) -> Times:
    """Return the seconds to recover a planted vector, with each solver's default settings."""
    A, x = generator.standard_normal((m, 4 * m)) / np.sqrt(m), planted(generator, 4 * m, m // 20)
    solvers = {
        OURS: lambda: ha.basis_pursuit(A, A @ x).x,
        "lars_path": lambda: lars_path(A, A @ x, method="lasso", return_path=False)[2],
        "spgl1, four digits": lambda: spgl1.spg_bp(A, A @ x)[0],
    }
    times = {}
    for name, solver in solvers.items():
        times[name], found = measure.best_time(solver)
        if not abs(found - x).max() < 0.01:
            raise SystemExit(f"{name} did not recover the planted vector")
    return times


def draw(panels: dict[str, Times]) -> None:
    heights = [len(times) + 0.3 for times in panels.values()]
    figure, axes = pyplot.subplots(
        len(panels), sharex=True, figsize=(8, 4.6), height_ratios=heights, layout="constrained"
    )
    for ax, (title, times) in zip(axes, panels.items(), strict=True):
        colours = ["C0" if name.startswith(OURS) else "0.7" for name in times]
        bars = ax.barh(list(times), list(times.values()), color=colours, log=True)
        ax.bar_label(bars, [f"{float(f'{one:.2g}'):g} s" for one in times.values()], padding=3)
        ax.set_title(title, loc="left", fontsize=10, fontweight="bold")
        ax.invert_yaxis()
        ax.spines[["top", "right"]].set_visible(False)
    every = [seconds for times in panels.values() for seconds in times.values()]
    axes[-1].set(xlim=(min(every) / 3, 3 * max(every)), xlabel="seconds on the CPU, on a log scale")
    axes[-1].xaxis.set_major_formatter("{x:g}")
    figure.savefig(CHART, dpi=100)


def run(seed: int, quick: bool) -> None:
    generator, shrink = np.random.default_rng(seed), 8 if quick else 1
    m, p, rows = 512 // shrink, 500 // shrink, 1500 // shrink
    A, b, delta, *_ = ha.datasets.make_instance(m, 4 * m, m // 25, 0.5, seed=seed)
    sparse, sides = scattered(generator, rows), generator.standard_normal(rows)
    panels = {
        f"A dense path, {m} × {4 * m:,}": path_beside_highs(
            A, b, delta, simplex="simplex", ipm="interior point"
        ),
        f"CLIME, {p} variables": graph(generator, p),
        f"Basis pursuit, {2 * m:,} × {8 * m:,}": pursuit(generator, 2 * m),
        f"A sparse path to a support of {rows:,}": path_beside_highs(
            sparse, sides, 0.0, simplex="simplex"
        ),
    }
    measure.heading("problem", "solver", "seconds")
    for title, times in panels.items():
        for name, seconds in times.items():
            measure.row(title, name, seconds)
    if not quick:
        draw(panels)
