"""The paper's Table 1 on its shapes: the whole path, beside LP solvers at its last delta."""

from functools import partial
from pathlib import Path

import numpy as np
from matplotlib import pyplot

import houdini_accel as ha

from . import measure
from .peers import lp_solvers

# m, n, delta and support. The paper's instances alternate in the range of their magnitudes.
SHAPES = [
    (512, 1024, 4.09, 34), (512, 1024, 4.54, 51), (512, 1536, 0.72, 14), (512, 1536, 4.58, 22),
    (512, 2048, 3.20, 51), (512, 2048, 0.58, 20), (512, 4096, 1.47, 10), (512, 4096, 2.78, 10),
    (1024, 2048, 4.79, 84), (1024, 2048, 4.83, 27), (1024, 3072, 0.87, 18), (1024, 3072, 4.86, 99),
    (1024, 4096, 4.79, 97), (1024, 4096, 2.48, 26), (1024, 8192, 4.02, 20), (1024, 8192, 0.80, 9),
]  # fmt: skip
QUICK = [0, 1, 2, 3, 5, 9]
CHART = Path(__file__).parent / "results" / "table1.png"


def extra_megabytes(A: np.ndarray, b: np.ndarray, delta: float) -> float:
    return measure.peak_memory(partial(ha.solve_path, A, b, delta)).extra


def run(seed: int, quick: bool) -> None:
    """The interior-point solver is slow, and runs on the quick instances only."""
    routes = [(backend, engine) for backend in measure.backends() for engine in ("fused", "array")]
    peers, labels, table = lp_solvers(interior_point=quick), [], []
    names = [*(" ".join(route) for route in routes), *peers]
    measure.heading("instance", "pivots", "extra MB", *(f"{name}, ms" for name in names))
    for number in QUICK if quick else range(len(SHAPES)):
        m, n, delta, support = SHAPES[number]
        for dual in "dense", "sparse":
            spread = 10 if number % 2 else 1e5
            planted = {"dual": dual, "dynamic_range": spread, "seed": [seed, number]}
            A, b, _, x, _ = ha.datasets.make_instance(m, n, support, delta, **planted)
            seconds = []
            for backend, engine in routes:
                call = partial(ha.solve_path, A, b, delta, backend=backend, engine=engine)
                time, path = measure.best_time(call)
                measure.require_certified(path)
                measure.require_close(float(path.objectives[-1]), abs(x).sum(), engine)
                seconds.append(time)
            for name, peer in peers.items():
                time, value = peer(A, b, delta)
                if not np.isnan(time):
                    measure.require_close(value, abs(x).sum(), name)
                seconds.append(time)
            labels.append(f"{m}×{n}, {support}, {dual}")
            table.append(seconds)
            memory = measure.in_fresh_process(extra_megabytes, A, b, delta)
            measure.row(labels[-1], path.pivots, memory, *(1000 * time for time in seconds))

    times = dict(zip(names, np.array(table).T, strict=True))
    measure.heading("engine", "peer", "geometric mean", "worst")
    for name in names[: len(routes)]:
        for peer in peers:
            ratios = times[peer] / times[name]
            measure.row(name, peer, f"{np.exp(np.log(ratios).mean()):.1f}×", f"{ratios.min():.1f}×")
    draw(labels, times)


def draw(labels: list[str], times: dict[str, np.ndarray]) -> None:
    figure, ax = pyplot.subplots(figsize=(8, 1.5 + 0.25 * len(labels)), layout="constrained")
    for name, seconds in times.items():
        ax.plot(seconds, range(len(labels)), "o", label=name)
    ax.set(xscale="log", xlabel="seconds", ylabel="m×n, support, dual certificate")
    ax.set_yticks(range(len(labels)), labels)
    ax.invert_yaxis()
    ax.grid(alpha=0.3)
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    CHART.parent.mkdir(exist_ok=True)
    figure.savefig(CHART, dpi=130)
    print(f"\nchart: {CHART}")
