"""How a default CLIMECV grows with the number of variables, in time and in memory."""

import time

import numpy as np

from houdini_accel.estimators import CLIMECV

from . import measure
from .problems import chain_samples


def run_case(features: int, seed: int) -> tuple[float, float, float]:
    X, model = chain_samples(np.random.default_rng(seed), 200, features), CLIMECV()
    start = time.perf_counter()
    memory = measure.peak_memory(lambda: model.fit(X))
    seconds = time.perf_counter() - start
    f1 = 2 * np.trace(model.graph_, 1) / (len(model.edges_) + features - 1)
    if f1 < 0.9:
        raise SystemExit(f"the chain of {features} variables was not found: F1 {f1:.2f}")
    return seconds, memory.total, f1


def run(seed: int, quick: bool) -> None:
    measure.heading(
        "chain, 200 samples", "seconds", "times the first", "peak MB of the process", "F1"
    )
    first = None
    for features in (100, 200) if quick else (500, 1000, 5000):
        seconds, megabytes, f1 = measure.in_fresh_process(run_case, features, seed)
        first = first or seconds
        measure.row(f"{features:,} variables", seconds, seconds / first, megabytes, f1)
