"""CLIME's symmetric estimates at 30 values of delta, on one thread, beside HiGHS and pyhuge."""

from functools import partial
from importlib.util import find_spec

import numpy as np
from threadpoolctl import threadpool_limits

import houdini_accel as ha

from . import measure
from .peers import highs
from .problems import graph_samples

# The model, its variables and its samples.
GRAPHS = [
    ("chain", 100, 200), ("band", 200, 400), ("chain", 500, 250), ("band", 500, 250),
    ("chain", 1000, 500), ("band", 1000, 500), ("random", 1000, 2000),
    ("chain", 2000, 1000), ("band", 2000, 1000), ("random", 2000, 4000),
]  # fmt: skip
HIGHS_COLUMNS, HIGHS_VARIABLES = 2, 1000  # it takes too long for more


def estimate(X: np.ndarray, deltas: np.ndarray) -> ha.Precision:
    fit = ha.clime(np.corrcoef(X.T), deltas, n_jobs=1)
    _ = fit.precision_sparse
    return fit


def highs_seconds(S: np.ndarray, fit: ha.Precision) -> float:
    """For the last delta alone, scaled up from a few columns."""
    seconds = []
    for column in np.linspace(0, len(S), HIGHS_COLUMNS + 2, dtype=int)[1:-1]:
        time, value = highs(S, np.eye(len(S))[column], fit.delta[-1])
        measure.require_close(fit.objective[-1, column], value, "clime")
        seconds.append(time)
    return len(S) * np.mean(seconds)


def pyhuge_seconds(X: np.ndarray, penalties: np.ndarray) -> float:
    """Neighbourhood selection is another estimator: a lasso for each column, to a tolerance."""
    import pyhuge

    call = partial(pyhuge.huge, X, penalties, method="mb", verbose=False)
    with threadpool_limits(1):
        return measure.best_time(call)[0]


def run(seed: int, quick: bool) -> None:
    measure.heading("model, p, n", "pivots", "seconds", "HiGHS, last δ", "pyhuge")
    for model, p, n in GRAPHS[:2] if quick else GRAPHS:
        X = graph_samples(np.random.default_rng([seed, p]), model, n, p)
        deltas = np.geomspace(0.8, np.sqrt(np.log(p) / n), 30)
        with threadpool_limits(1):
            seconds, fit = measure.best_time(partial(estimate, X, deltas))
        measure.require_certified(fit)
        measure.row(
            f"{model}, {p}, {n}",
            f"{fit.pivots.sum():,}",
            seconds,
            highs_seconds(np.corrcoef(X.T), fit) if p <= HIGHS_VARIABLES else "",
            pyhuge_seconds(X, deltas) if find_spec("pyhuge") else "",
        )
