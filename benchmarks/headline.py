"""Six problems beside their peers, as the README's chart. Four we win, and two we do not."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import spgl1
from matplotlib import pyplot

import houdini_accel as ha

from . import grids, guesses, loops, measure
from .peers import highs, highs_minimax
from .problems import graph_samples

CHART = Path(__file__).parents[1] / "docs/figures/speed.png"
OURS = "houdini-accel"
METHODS = {"simplex": "simplex", "ipm": "interior point"}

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


def minimax(generator: np.random.Generator, m: int, n: int) -> Times:
    """Return the seconds for the fit whose largest error is least, where the path ends."""
    A, b = generator.standard_normal((m, n)), generator.standard_normal(m)
    seconds, path = measure.best_time(partial(ha.solve_path, A, b))
    times = {OURS: seconds}
    for method, name in METHODS.items():
        times[f"HiGHS {name}"], least = highs_minimax(A, b, method)
        measure.require_close(least, path.deltas[-1], "HiGHS")
    return times


def tracking(generator: np.random.Generator, steps: int) -> Times:
    """Return the mean seconds of a step, each of which goes on from the last."""
    loop = loops.tracking(generator, steps)
    return {f"{OURS}, start=": np.mean(loop.ours[1:]), "HiGHS, warm": np.mean(loop.theirs[1:])}


def photograph(generator: np.random.Generator, side: int) -> Times:
    """Return the seconds for every digit, and for those that spgl1 gives by default."""
    _, A, b, _ = guesses.photograph(generator, side)
    return {
        OURS: measure.best_time(partial(ha.basis_pursuit, A, b))[0],
        "spgl1, four digits": measure.best_time(partial(spgl1.spg_bp, A, b))[0],
    }


def sparse_flow(generator: np.random.Generator, side: int) -> Times:
    """Return the seconds for a whole path on a sparse matrix, and for its last delta alone."""
    _, A, b, delta = guesses.grid_flow(generator, side)
    times = {f"{OURS}, one δ": measure.best_time(partial(ha.solve, A, b, delta))[0]}
    return times | path_beside_highs(A, b, delta, simplex="simplex")


def draw(panels: dict[str, Times]) -> None:
    heights = [len(times) + 0.3 for times in panels.values()]
    figure, axes = pyplot.subplots(
        len(panels), sharex=True, figsize=(8, 6), height_ratios=heights, layout="constrained"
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
    m, p, points, side = 512 // shrink, 500 // shrink, 20_000 // shrink**2, 64 // shrink
    A, b, delta, *_ = ha.datasets.make_instance(m, 4 * m, m // 25, 0.5, seed=seed)
    panels = {
        f"A dense path, {m} × {4 * m:,}": path_beside_highs(A, b, delta, **METHODS),
        f"CLIME, {p} variables": graph(generator, p),
        f"A minimax fit, {points:,} × 50": minimax(generator, points, 50),
        "A step of a tracking loop, 200 × 600": tracking(generator, 40 // shrink),
        f"A {side} × {side} photograph, from 40% of its pixels": photograph(generator, side),
        f"A sparse matrix: flow on a {side} × {side} grid": sparse_flow(generator, side),
    }
    measure.heading("problem", "solver", "seconds")
    for title, times in panels.items():
        for name, seconds in times.items():
            measure.row(title, name, seconds)
    if not quick:
        draw(panels)
