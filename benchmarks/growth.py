"""How time and memory grow with m, n, the support and the batch, and how fast A is read."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import psutil

import houdini_accel as ha

from . import measure
from .problems import planted

BASE = {"m": 512, "n": 4096, "support": 10, "batch": 1}
CHANGES = [
    {},
    {"m": 5120},
    {"n": 40_960},
    {"support": 30},
    {"support": 60},
    {"batch": 100},
    {"batch": 1000},
]


def memory_bandwidth() -> float:
    """Gigabytes a second that all cores read together, from arrays far larger than any cache."""
    parts = [np.ones(1 << 26) for _ in range(min(psutil.cpu_count() or 1, 8))]
    with ThreadPoolExecutor(len(parts)) as pool:
        seconds = measure.best_time(lambda: list(pool.map(np.max, parts)), 5)[0]
    return sum(part.nbytes for part in parts) / seconds / 1e9


def run_case(seed: int, backend: str, m: int, n: int, support: int, batch: int) -> tuple[Any, ...]:
    generator = np.random.default_rng(seed)
    A = generator.standard_normal((m, n))
    A /= np.sqrt(m)
    B = A @ np.column_stack([planted(generator, n, support) for _ in range(batch)])
    solve = partial(ha.solve, A, B, 0.01, backend=backend)
    memory = measure.peak_memory(solve)
    seconds, fit = measure.best_time(solve, 5)
    measure.require_certified(fit)
    # The plain method reads each active row and column, in float64, once in every pivot.
    paths = ha.solve_paths(A, B, 0.01)
    numbers = sum(n * path.y_sparse.nnz + m * path.x_sparse.nnz for path in paths)
    return seconds, memory.extra, int(ha.to_numpy(fit.pivots).sum()), 8 * numbers / seconds / 1e9


def run(seed: int, quick: bool) -> None:
    bandwidth = memory_bandwidth()
    print(f"Memory is read at {bandwidth:.0f} GB/s.")
    measure.heading(
        "backend", *BASE, "pivots", "ms", "extra MB", "active lines, GB/s", "of the bandwidth"
    )
    for backend in measure.backends():
        for change in CHANGES[:1] if quick else CHANGES:
            sizes = (BASE | change).values()
            seconds, memory, pivots, rate = measure.in_fresh_process(
                run_case, seed, backend, *sizes
            )
            measure.row(
                backend, *sizes, pivots, 1000 * seconds, memory, rate, f"{rate / bandwidth:.0%}"
            )
