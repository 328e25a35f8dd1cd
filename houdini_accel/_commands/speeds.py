"""Times a batch and a path on the GPU and on the CPU, for the last line of the doctor's report."""

import time
from collections.abc import Callable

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
    S = np.corrcoef(generator.standard_normal((VARIABLES, 2 * VARIABLES)))
    delta = np.sqrt(np.log(VARIABLES) / (2 * VARIABLES))  # the size of S's own noise
    A = generator.standard_normal(PATH_SHAPE)
    b = A[:, : max(1, int(SUPPORT_SHARE * min(PATH_SHAPE)))].sum(axis=1)

    batch = _timed(lambda backend: clime(S, delta, backend=backend).precision_sparse)
    path = _timed(lambda backend: to_numpy(solve_path(A, b, backend=backend).deltas))
    m, n = PATH_SHAPE
    return (
        f"Please send us this line. CLIME with {VARIABLES:,} variables: {batch}. "
        f"One path of {m:,} x {n:,}: {path}."
    )


def _timed(call: Callable[[str], object]) -> str:
    """Describe the time of the call on the GPU and on the CPU."""
    return f"GPU {_seconds(call, 'cupy'):.3f} s, CPU {_seconds(call, 'numpy'):.3f} s"


def _seconds(call: Callable[[str], object], backend: str) -> float:
    """Return the time of a second call, since the first also allocates. A long one runs once."""
    for _ in range(2):
        start = time.perf_counter()
        call(backend)
        if (seconds := time.perf_counter() - start) > LONG_SECONDS:
            break
    return seconds
