"""Solves a built-in instance, prints its certificate and time, and saves the plot of its path."""

import sys
import time
from importlib.util import find_spec

import numpy as np

from .._solving import solve_path
from ..datasets import make_instance


def demo(output: str) -> int:
    """Run the demo, save its plot to `output`, and return the exit status."""
    A, b, delta, planted, _ = make_instance(512, 1024, 20, 0.5, dual="sparse", seed=0)
    print(f"min |x|_1 subject to |Ax - b|_inf <= delta, with A of shape {A.shape}")
    start = time.perf_counter()
    path = solve_path(A, b, delta)
    seconds = time.perf_counter() - start
    end = path.at(delta)

    print(path)
    print(f"time          {1000 * seconds:.1f} ms for the whole path, on the {path.engine} engine")
    print(
        f"certificate   primal {end.primal_error:.1e}, dual {end.dual_error:.1e}, gap {end.gap:.1e}"
    )
    print(f"all segments  worst error {path.verify():.1e}, recomputed from A and b")
    print(f"planted x     recovered to {np.abs(end.x - planted).max():.1e}")
    if not find_spec("matplotlib"):
        print("plot          not drawn: install houdini-accel[plot]")
        return int(path.status)
    try:
        path.plot().figure.savefig(output, dpi=150)
    except (OSError, ValueError) as error:
        print(f"--output {output} cannot be written: {error}. Pass another file.", file=sys.stderr)
        return 1
    print(f"plot          saved to {output}")
    return int(path.status)
