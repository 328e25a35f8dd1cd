"""Spreads a batch over the workers of a Dask cluster, through joblib."""

from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from dataclasses import replace
from typing import Any

import joblib
import numpy as np

from .._backends import HOST, choose_backend
from .._model import Problem
from .._model.outcome import Outcome

OWN = "lower", "upper", "positive_cost", "negative_cost"  # the fields that a part brings
PARTS_PER_THREAD = 4  # paths differ in length, and a lost worker loses its part
ATTEMPTS = 3


def is_active() -> bool:
    """joblib's local backends would only add copies of A to the kernel's own threads."""
    return type(joblib.parallel.get_active_backend()[0]).__name__ == "DaskDistributedBackend"


class Shared:
    """A problem less its right-hand sides. joblib sends one such object to each worker once."""

    def __init__(self, problem: Problem) -> None:
        unset: dict[str, Any] = dict.fromkeys(OWN)
        self.problem = replace(problem, matrix=problem.matrix.moved(HOST), **unset)
        name = problem.matrix.backend.name  # another library's arrays are solved as NumPy's
        self.backend = name if name in ("cupy", "jax") else "numpy"

    def __sizeof__(self) -> int:
        # joblib shares by size, and Dask weighs a transfer by it.
        return max(1 << 20, int(8 * self.problem.matrix.product_cost))

    def solve(self, job: Callable[[Problem], Outcome], own: dict[str, Any]) -> Outcome:
        """On a worker, which moves A to its own device on the first call."""
        matrix = self.problem.matrix.moved(choose_backend(self.backend))
        self.problem = replace(self.problem, matrix=matrix)
        return job(replace(self.problem, **own))


def _solve_part(
    shared: Shared, job: Callable[[Problem], Outcome], number: int, own: dict[str, Any]
) -> tuple[int, Outcome]:
    return number, shared.solve(job, own)


def _on_workers(calls: list[tuple[Any, ...]]) -> Iterator[tuple[int, Outcome]]:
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
    problem: Problem, job: Callable[[Problem], Outcome], show: Callable[[Callable[[], float]], None]
) -> Outcome:
    """Solve the batch in parts. If the only copy of A is lost, what is unsolved is sent again."""
    from distributed import KilledWorker

    count = min(problem.batch, PARTS_PER_THREAD * max(1, joblib.effective_n_jobs(-1)))
    edges = np.linspace(0, problem.batch, count + 1).astype(int)
    parts = [problem.restricted(slice(*edges[i : i + 2])) for i in range(count)]
    solved: dict[int, Outcome] = {}
    for attempts_left in reversed(range(ATTEMPTS)):
        shared = Shared(problem)
        calls = [
            joblib.delayed(_solve_part)(
                shared, job, number, {key: getattr(part, key) for key in OWN}
            )
            for number, part in enumerate(parts)
            if number not in solved
        ]
        try:
            for number, outcome in _on_workers(calls):
                solved[number] = outcome
                show(lambda: len(solved) / count)
            break
        except (CancelledError, KilledWorker):
            if not attempts_left:
                raise
    return Outcome.joined([solved[number] for number in range(count)])
