"""A 20 × 40 problem, where fixed costs decide, beside SciPy's linprog. Whole calls are timed."""

import numpy as np
from scipy.optimize import linprog

import houdini_accel as ha

from . import measure


def run(seed: int, quick: bool) -> None:
    generator, repeats = np.random.default_rng(seed), 10 if quick else 300
    A, b = generator.standard_normal((20, 40)), generator.standard_normal(20)
    split, limits = np.block([[A, -A], [-A, A]]), np.r_[b, -b] + 0.1
    calls = {
        "linprog": lambda: linprog(np.ones(80), split, limits).fun,
        "solve": lambda: abs(ha.solve(A, b, 0.1).x).sum(),
        "solve_path": lambda: abs(ha.solve_path(A, b, 0.1).x[-1]).sum(),
    }
    timings = {name: measure.best_time(call, repeats) for name, call in calls.items()}
    measure.heading("call", "ms", "speed over linprog")
    for name, (seconds, value) in timings.items():
        measure.require_close(value, timings["linprog"][1], name)
        measure.row(name, 1000 * seconds, f"{timings['linprog'][0] / seconds:.1f}×")
