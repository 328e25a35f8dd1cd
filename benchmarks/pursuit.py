"""Basis pursuit, beside spgl1 and scikit-learn's lars_path at their default settings."""

from functools import partial

import numpy as np
import spgl1
from sklearn.linear_model import lars_path

import houdini_accel as ha

from . import measure
from .problems import planted

SHAPES = [(256, 1024, 20), (512, 2048, 50), (1024, 4096, 50), (1024, 8192, 100)]


def ours(backend: str, A: np.ndarray, b: np.ndarray) -> np.ndarray:
    return ha.to_numpy(ha.basis_pursuit(A, b, backend=backend).x)


def run(seed: int, quick: bool) -> None:
    solvers = {
        f"houdini-accel, {backend}": partial(ours, backend) for backend in measure.backends()
    }
    solvers["spgl1"] = lambda A, b: spgl1.spg_bp(A, b)[0]
    solvers["lars_path"] = lambda A, b: lars_path(
        A, b, method="lasso", max_iter=10**4, return_path=False
    )[2]
    measure.heading("m × n, support", *(f"{name}: ms, error" for name in solvers))
    for m, n, support in SHAPES[:1] if quick else SHAPES:
        generator = np.random.default_rng(seed)
        A = generator.standard_normal((m, n)) / np.sqrt(m)
        x, cells = planted(generator, n, support), []
        for solver in solvers.values():
            seconds, found = measure.best_time(partial(solver, A, A @ x))
            cells.append(f"{1000 * seconds:.1f}, {abs(found - x).max():.0e}")
        measure.row(f"{m} × {n}, {support}", *cells)
