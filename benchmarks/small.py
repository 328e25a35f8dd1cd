"""A 20 × 40 problem, where fixed costs decide, beside SciPy's linprog. Whole calls are timed."""

import numpy as np
from scipy.optimize import linprog

import houdini_accel as ha

from . import measure

BATCH = 500  # copies of the problem, among which the fixed costs vanish
REPEATS = 10_000  # so that every call is tried for about as long, and meets a quiet moment


def run(seed: int, quick: bool) -> None:
    generator, repeats = np.random.default_rng(seed), 10 if quick else REPEATS
    A, b = generator.standard_normal((20, 40)), generator.standard_normal(20)
    split, limits = np.block([[A, -A], [-A, A]]), np.r_[b, -b] + 0.1
    solver = ha.Solver(A, n_jobs=1)
    calls = {
        "linprog": lambda: linprog(np.ones(80), split, limits).fun,
        "solve": lambda: abs(ha.solve(A, b, 0.1).x).sum(),
        "solve_path": lambda: abs(ha.solve_path(A, b, 0.1).x[-1]).sum(),
        "Solver.solve": lambda: abs(solver.solve(b, 0.1).x).sum(),
    }
    timings = {name: measure.best_time(call, repeats) for name, call in calls.items()}
    B = np.tile(b[:, None], BATCH)
    seconds, values = measure.best_time(lambda: abs(solver.solve(B, 0.1).x).sum(axis=0), repeats)
    timings["Each of a batch"] = seconds / BATCH, values[0]
    measure.heading("call", "µs", "speed over linprog", "times a member of a batch")
    for name, (own, value) in timings.items():
        measure.require_close(value, timings["linprog"][1], name)
        speed, share = timings["linprog"][0] / own, own / (seconds / BATCH)
        measure.row(name, 1e6 * own, f"{speed:.1f}×", f"{share:.1f}×")
