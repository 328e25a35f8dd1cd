"""A stack of matrices beside a loop over them, and beside as many problems on one matrix."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import houdini_accel as ha

from . import measure
from .problems import graph_samples

PLANTED = (4000, 10, 20, 2), (2000, 20, 40, 4), (500, 64, 128, 8)  # count, m, n and support
BOOTSTRAPS = (1000, 25), (100, 100)  # count and variables
LOOPED = 20  # members that are timed one by one, and whose answers are compared


class Case(NamedTuple):
    name: str
    solve: Callable[..., np.ndarray]
    stacks: tuple[np.ndarray, ...]
    on_one_matrix: Callable[[], np.ndarray]


def solved(A: np.ndarray, b: np.ndarray, delta: float = 0.05, **keywords: Any) -> np.ndarray:
    return ha.to_numpy(ha.solve(A, b, delta, **keywords).x)


def estimated(S: np.ndarray, **keywords: Any) -> np.ndarray:
    return ha.to_numpy(ha.clime(S, 0.1, **keywords).precision)


def planted(seed: int, count: int, m: int, n: int, support: int) -> Case:
    generator = np.random.default_rng([seed, m])
    A, x = generator.standard_normal((count, m, n)), generator.standard_normal((count, support, 1))
    noise = generator.uniform(-0.05, 0.05, (count, m, 1))
    shared = partial(solved, A[0], (A[0, :, :support] @ x + noise)[:, :, 0].T, n_jobs=1)
    return Case(f"{count:,} of {m} × {n}", solved, (A, A[:, :, :support] @ x + noise), shared)


def bootstraps(seed: int, count: int, p: int) -> Case:
    generator = np.random.default_rng([seed, p])
    X = graph_samples(generator, "chain", 400, p)
    S = np.array([np.corrcoef(generator.choice(X, len(X)).T) for _ in range(count)])
    shared = partial(solved, S[0], np.tile(np.eye(p), count), 0.1, n_jobs=1)
    return Case(f"CLIME, {count:,} bootstraps of {p}", estimated, (S,), shared)


def cases(seed: int, quick: bool) -> Iterator[Case]:
    for sizes in [(40, 10, 20, 2)] if quick else PLANTED:
        yield planted(seed, *sizes)
    for count, p in [(20, 10)] if quick else BOOTSTRAPS:
        yield bootstraps(seed, count, p)


def looped(case: Case, every: int) -> np.ndarray:
    members = zip(*(one[::every] for one in case.stacks), strict=True)
    return np.array([case.solve(*member, n_jobs=1) for member in members])


def memory_of(seed: int, count: int) -> tuple[float, float]:
    """Return the megabytes of a stack of this length, and those that its solve takes besides."""
    A, b = planted(seed, count, *PLANTED[1][1:]).stacks
    return A.nbytes / 1e6, measure.peak_memory(partial(solved, A, b, n_jobs=1)).extra


def run(seed: int, quick: bool) -> None:
    measure.heading("stack", "loop, s", "stack, s", "speed over the loop", "time over one matrix")
    for case in cases(seed, quick):
        every = len(case.stacks[0]) // LOOPED
        loop, wanted = measure.best_time(partial(looped, case, every))
        seconds, found = measure.best_time(partial(case.solve, *case.stacks, n_jobs=1))
        measure.require_close(abs(found[::every]).sum(), abs(wanted).sum(), "the stack")
        ratios = every * loop / seconds, seconds / measure.best_time(case.on_one_matrix)[0]
        measure.row(case.name, every * loop, seconds, *(f"{ratio:.1f}×" for ratio in ratios))
    measure.heading("matrices of 20 × 40", "their MB", "extra MB")
    for count in [40] if quick else (2000, 20_000):
        measure.row(f"{count:,}", *measure.in_fresh_process(memory_of, seed, count))
