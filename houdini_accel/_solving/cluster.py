"""Spreads a batch over the workers of a Dask cluster, through joblib."""

import sys
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from dataclasses import replace
from typing import Any

import joblib
import numpy as np

from .._backends import HOST, Backend, choose_backend
from .._model import Problem
from .._model.outcome import Outcome
from .progress import Progress

#: Each thread gets several parts, since paths differ in length and a lost worker loses its part.
PARTS_PER_THREAD = 4
#: A part that has lost this many workers is probably what kills them.
ATTEMPTS = 3


def is_active() -> bool:
    """Say whether joblib is set to a Dask cluster. Its local backends would only copy A."""
    if "distributed" not in sys.modules:  # which is the quicker to find out
        return False
    return type(joblib.parallel.get_active_backend()[0]).__name__ == "DaskDistributedBackend"


class Shared:
    """The one matrix of all parts of a problem. joblib sends this object to each worker once."""

    def __init__(self, problem: Problem, backend: Backend) -> None:
        # Each part of a stack brings its own matrices.
        self.matrix = None if problem.is_stack else problem.matrix
        self.size = int(8 * problem.matrix.product_cost)
        # Another library's arrays are solved as NumPy's.
        self.backend = backend.name if backend.name in ("cupy", "jax") else "numpy"

    def __sizeof__(self) -> int:
        # joblib shares only what is large, and a megabyte is. Dask weighs a transfer by this too.
        return max(1 << 20, self.size)

    def packed(self, part: Problem) -> Problem:
        """Return a part as it travels, without what is shared and what a setup has cached."""
        matrix: Any = part.matrix if self.matrix is None else None
        part.setup, part.matrix = replace(part.setup, matrix=matrix), matrix
        return part

    def unpacked(self, part: Problem) -> Problem:
        """Return a part on a worker, which moves a shared A to its device on the first call."""
        backend = choose_backend(self.backend)
        if self.matrix is None:
            return part.moved(backend)
        self.matrix = self.matrix.moved(backend)
        return part.on(self.matrix)


def _solve_part(
    shared: Shared, solve: Callable[[Problem], Outcome], number: int, part: Problem
) -> tuple[int, Outcome]:
    """Solve one part on a worker, and return its number with its outcome."""
    return number, solve(shared.unpacked(part))


def _on_workers(calls: list[tuple[Any, ...]]) -> Iterator[tuple[int, Outcome]]:
    """Run these calls on the cluster, and yield their results as they come."""
    if joblib.effective_n_jobs(-1) > 1:
        return joblib.Parallel(
            -1, return_as="generator_unordered", batch_size=1, pre_dispatch="all"
        )(calls)
    # joblib would take a cluster of one thread for no cluster, and run everything here.
    client = joblib.parallel.get_active_backend()[0].client
    shared = client.scatter(calls[0][1][0], hash=False)
    return (
        client.submit(call, shared, *given[1:], pure=False).result() for call, given, _ in calls
    )


def spread(
    problem: Problem, backend: Backend, solve: Callable[[Problem], Outcome], progress: Progress
) -> Outcome:
    """Solve the batch in parts. If the only copy of A is lost, what is unsolved is sent again."""
    from distributed import KilledWorker

    problem = problem.moved(HOST)
    count = min(problem.batch, PARTS_PER_THREAD * max(1, joblib.effective_n_jobs(-1)))
    edges = np.linspace(0, problem.batch, count + 1).astype(int)
    parts = [problem.restricted(slice(*edges[i : i + 2])) for i in range(count)]
    solved: dict[int, Outcome] = {}
    for attempts_left in reversed(range(ATTEMPTS)):
        shared = Shared(problem, backend)
        calls = [
            joblib.delayed(_solve_part)(shared, solve, number, shared.packed(part))
            for number, part in enumerate(parts)
            if number not in solved
        ]
        try:
            for number, outcome in _on_workers(calls):
                solved[number] = outcome
                progress.show(lambda: len(solved) / count)
            break
        except (CancelledError, KilledWorker):
            if not attempts_left:
                raise
    return Outcome.joined([solved[number] for number in range(count)])
