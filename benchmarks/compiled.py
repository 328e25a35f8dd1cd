"""A CLIME batch on JAX, with its compile time and warm time apart, beside the other engines."""

from functools import partial

import numpy as np

import houdini_accel as ha

from . import measure
from .problems import chain_samples


def run(seed: int, quick: bool) -> None:
    import jax

    jax.config.update("jax_enable_x64", True)
    p = 64 if quick else 400
    S = np.corrcoef(chain_samples(np.random.default_rng(seed), 1000, p).T)
    routes = [(backend, engine) for backend in measure.backends() for engine in ("fused", "array")]
    expected = ha.clime(S, 0.06).objective.sum()
    measure.heading(f"CLIME, p = {p}, δ = 0.06", "compiling, s", "warm, s")
    for backend, engine in [*routes, ("jax", "array")]:
        solve = partial(ha.clime, S, 0.06, backend=backend, engine=engine)
        first = measure.best_time(solve, 1)[0]
        warm, fit = measure.best_time(solve)
        measure.require_close(ha.to_numpy(fit.objective).sum(), expected, backend)
        measure.row(f"{backend} {engine}", "" if backend == "numpy" else first - warm, warm)
