"""Times a batch and a path on the GPU and on the CPU, for the last line of the doctor's report."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from .._applications import clime
from .._backends import to_numpy
from .._solving import solve_path

#: CLIME's columns on this many variables are a batch that fills a card.
VARIABLES = 1000
#: One path that all blocks share. Its matrix takes 64 MB, so it fits on any card.
PATH_SHAPE = 1000, 8000
#: The share of min(m, n) that is planted in that path's solution.
SUPPORT_SHARE = 0.1
#: In a call that takes this long, allocating memory is no part worth leaving out.
LONG_SECONDS = 2.0


def compare_speeds() -> str:
    """Return one line with the four times. Each runs from the host's arrays and back to them."""
    generator = np.random.default_rng(0)
    noise = generator.standard_normal((1 + VARIABLES, 2 * VARIABLES))
    # A factor that all variables share makes over a hundred pivots in each column, which then take
    # far longer than all that the host does.
    S = np.corrcoef(noise[0] + noise[1:])
    delta = np.sqrt(np.log(VARIABLES) / (2 * VARIABLES))  # the size of S's own noise
    A = generator.standard_normal(PATH_SHAPE)
    b = A[:, : max(1, int(SUPPORT_SHARE * min(PATH_SHAPE)))].sum(axis=1)

    batch = _timed(lambda backend: clime(S, delta, backend=backend), "precision_sparse")
    path = _timed(lambda backend: solve_path(A, b, backend=backend), "deltas")
    m, n = PATH_SHAPE
    return (
        f"Please send us this line. CLIME with {VARIABLES:,} variables, {batch}. "
        f"One path of {m:,} x {n:,}, {path}."
    )


def _timed(call: Callable[[str], Any], answer: str) -> str:
    """Describe the call on the GPU and on the CPU, up to reading this field of its result.

    It names each engine, since a CPU without its compiled kernel is 20 to 40 times slower.
    """
    parts = []
    for device, backend in ("GPU", "cupy"), ("CPU", "numpy"):
        for _ in range(2):  # the first call also allocates
            start = time.perf_counter()
            result = call(backend)
            getattr(result, answer)
            if (seconds := time.perf_counter() - start) > LONG_SECONDS:
                break
        parts.append(f"{device} {seconds:.3f} s on the {result.engine} engine")
    return f"{to_numpy(result.pivots).sum():,} pivots: {', '.join(parts)}"
