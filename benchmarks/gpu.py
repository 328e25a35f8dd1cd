"""Grids, stacks, paths, a guess and a rolling CLIME on your GPU beside your CPU, to send us."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import houdini_accel as ha
from houdini_accel._backends import choose_backend
from houdini_accel._commands.doctor import describe

from . import measure
from .grids import GRAPHS
from .problems import chain_samples, graph_samples
from .stacks import cases

PATHS = (1000, 10_000, 50), (2000, 20_000, 200), (10_000, 100_000, 500)
GUESS_ROWS, ROLLING_VARIABLES = 3000, 1000


def follow(A: object, b: object, **keywords: object) -> tuple[float, int]:
    path = ha.solve_path(A, b, **keywords)
    return float(ha.to_numpy(path.objectives)[-1]), path.pivots


def estimate(S: np.ndarray, deltas: Any, **keywords: object) -> ha.Precision:
    """From the host and back to it, so that the transfers count and the GPU has finished."""
    fit = ha.clime(S, deltas, **keywords)
    _ = fit.precision_sparse
    return fit


def run(seed: int, quick: bool) -> None:
    try:
        print(describe("cupy"))
    except ha.BackendError as error:
        raise SystemExit(error) from None
    grids(seed, quick)
    stacks(seed, quick)
    paths(seed, quick)
    measure.heading("problem", "all threads, s", "GPU with transfers, s", "GPU over all threads")
    generator = np.random.default_rng(seed)
    guess(generator, 64 if quick else GUESS_ROWS)
    rolling(generator, 20 if quick else ROLLING_VARIABLES)


def side_by_side(name: str, objective_on: Callable[[str], Any]) -> None:
    """Print the times of a call that returns its objectives, on the CPU and on the GPU."""

    def total(backend: str) -> float:
        return ha.to_numpy(objective_on(backend)).sum()

    on_cpu, wanted = measure.best_time(partial(total, "numpy"))
    on_gpu, found = measure.best_time(partial(total, "cupy"))
    measure.require_close(found, wanted, "the GPU")
    measure.row(name, on_cpu, on_gpu, f"{on_cpu / on_gpu:.1f}×")


def guess(generator: np.random.Generator, m: int) -> None:
    """The basis is as large as it can be, so the default call guesses it."""
    A, b = generator.standard_normal((m, 2 * m)), generator.standard_normal(m)
    name = f"Gaussian, {m:,} × {2 * m:,}, at one δ"
    side_by_side(name, lambda backend: ha.basis_pursuit(A, b, backend=backend).objective)


def rolling(generator: np.random.Generator, p: int) -> None:
    """A window moves on by one sample, and each device starts from its own last answer."""
    X = chain_samples(generator, 2 * p + 1, p) + generator.standard_normal((2 * p + 1, 1))
    before, after, delta = np.corrcoef(X[:-1].T), np.corrcoef(X[1:].T), 0.05
    starts = {backend: ha.clime(before, delta, backend=backend) for backend in ("numpy", "cupy")}
    side_by_side(
        f"CLIME of {p:,}, a day later",
        lambda backend: estimate(after, delta, start=starts[backend], backend=backend).objective,
    )


def stacks(seed: int, quick: bool) -> None:
    measure.heading("stack", "all threads, s", "GPU with transfers, s", "GPU over all threads")
    for case in cases(seed, quick):
        on_cpu, wanted = measure.best_time(partial(case.solve, *case.stacks))
        on_gpu, found = measure.best_time(partial(case.solve, *case.stacks, backend="cupy"))
        measure.require_close(abs(found).sum(), abs(wanted).sum(), "the GPU")
        measure.row(case.name, on_cpu, on_gpu, f"{on_cpu / on_gpu:.1f}×")


def paths(seed: int, quick: bool) -> None:
    measure.heading(
        "m × n, support", "pivots", "CPU, s", "GPU with upload, s", "GPU, s", "GPU over CPU"
    )
    gpu = choose_backend("cupy")
    for m, n, support in [(8, 1100, 1)] if quick else PATHS:
        if 32 * m * n > gpu.free_bytes():
            measure.row(f"{m:,} × {n:,}, {support}", *5 * ["does not fit"])
            continue
        generator = np.random.default_rng([seed, m])
        A = generator.standard_normal((m, n))
        b = A[:, :support] @ generator.standard_normal(support)
        placed = gpu.from_host(A), gpu.from_host(b)
        on_gpu = partial(follow, A, b, backend="cupy"), partial(follow, *placed)
        calls = partial(follow, A, b), *on_gpu
        seconds, ends = zip(*map(measure.best_time, calls), strict=True)
        for end in ends[1:]:
            measure.require_close(end[0], ends[0][0], "the GPU")
        measure.row(
            f"{m:,} × {n:,}, {support}", ends[0][1], *seconds, f"{seconds[0] / seconds[2]:.1f}×"
        )


def grids(seed: int, quick: bool) -> None:
    estimate(np.eye(40), np.array([0.5]), backend="cupy")  # compiles the kernels
    measure.heading(
        "model, p, n", "one CPU thread, s", "all threads, s", "GPU, s", "GPU over all threads"
    )
    for model, p, n in [("chain", 20, 200)] if quick else [*GRAPHS, ("chain", 6000, 1000)]:
        S = np.corrcoef(graph_samples(np.random.default_rng([seed, p]), model, n, p).T)
        solve = partial(estimate, S, np.geomspace(0.8, np.sqrt(np.log(p) / n), 30))
        routes = {"n_jobs": 1}, {}, {"backend": "cupy"}
        timed = [measure.best_time(partial(solve, **route)) for route in routes]
        seconds, fits = zip(*timed, strict=True)
        total = ha.to_numpy(fits[2].objective).sum()
        measure.require_close(total, fits[0].objective.sum(), "the GPU")
        measure.row(f"{model}, {p}, {n}", *seconds, f"{seconds[1] / seconds[2]:.1f}×")
