"""One delta with a large basis, beside the homotopy alone and what a user would take instead."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
import scipy.sparse
import spgl1
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse.linalg import LinearOperator
from sklearn.datasets import load_sample_image

import houdini_accel as ha

from . import measure, peers, problems

#: The homotopy alone gets this many seconds.
PATIENCE = 30


class Case(NamedTuple):
    name: str
    A: Any
    b: np.ndarray
    delta: float = 0.0


def photograph(generator: np.random.Generator, side: int) -> Case:
    """The cosine coefficients of a picture, from 40% of its pixels."""
    step, shape = 384 // side, (side, side)
    picture = load_sample_image("china.jpg").mean(axis=2)[:384:step, :384:step] / 255
    kept = generator.choice(side**2, int(0.4 * side**2), replace=False)

    def forward(x: np.ndarray) -> np.ndarray:
        return scipy.fft.idctn(x.reshape(shape), norm="ortho").ravel()[kept]

    def adjoint(y: np.ndarray) -> np.ndarray:
        pixels = np.bincount(kept, y.ravel(), side**2)
        return scipy.fft.dctn(pixels.reshape(shape), norm="ortho").ravel()

    A = LinearOperator((len(kept), side**2), forward, adjoint, dtype=float)
    return Case(f"Photograph, {side} × {side}", A, picture.ravel()[kept])


def spikes(generator: np.random.Generator, count: int, samples: int) -> Case:
    A = problems.partial_dct(generator, samples, 4 * samples)
    b = A @ problems.planted(generator, 4 * samples, count)
    return Case(f"{count:,} spikes from {samples:,} samples", A, b)


def grid_flow(generator: np.random.Generator, side: int) -> Case:
    """The least total flow along the edges of a grid, which meets each node's demand."""
    one = scipy.sparse.eye_array(side)
    steps = scipy.sparse.eye_array(side - 1, side, k=1) - scipy.sparse.eye_array(side - 1, side)
    A = scipy.sparse.vstack([scipy.sparse.kron(one, steps), scipy.sparse.kron(steps, one)]).T
    demand = generator.standard_normal(side**2)
    return Case(f"Sparse: flow on a {side} × {side} grid", A.tocsr(), demand - demand.mean(), 0.01)


def cases(generator: np.random.Generator, quick: bool) -> Iterator[Case]:
    m = 400 if quick else 1500
    A, b = generator.standard_normal((m, 2 * m)), generator.standard_normal(m)
    yield Case(f"Gaussian, {m:,} × {2 * m:,}", A, b)
    yield spikes(generator, 300, 2048)
    yield photograph(generator, 32 if quick else 64)
    yield grid_flow(generator, 20 if quick else 64)
    if not quick:
        yield spikes(generator, 2500, 16_384)


def timed(call: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = call()
    return time.perf_counter() - start, result


def alone(solve: Callable[..., Any], objective: float, limit: float) -> float | str:
    """Return the seconds of the homotopy alone, or that it has run out of them."""
    seconds, walked = timed(partial(solve, engine="fused", time_limit=limit, throw=False))
    if walked.status:
        return f"over {limit}"
    measure.require_close(walked.objective, objective, "the homotopy")
    return seconds


def trend(generator: np.random.Generator, size: int, limit: float) -> None:
    """Print the row for the least bends of a line that stays in a tube about a random walk."""
    walk, bends = generator.standard_normal(size).cumsum(), size - 2
    D = scipy.sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(bends, size))
    one, free = scipy.sparse.eye_array(bends), np.full(bends, np.inf)
    tube = np.r_[walk - 3, -free], np.r_[walk + 3, free]
    form = {"weights": np.arange(size + bends) >= size, "bounds": tube}
    A = scipy.sparse.hstack([D, -one])
    solve = partial(ha.solve_constrained, A, np.zeros(bends), 0, 0, **form)
    seconds, fit = measure.best_time(solve)

    # With no integers, milp is HiGHS's simplex method. Each bend is split into its two signs.
    rows = LinearConstraint(scipy.sparse.hstack([D, -one, one]), 0, 0)
    box = Bounds(np.r_[walk - 3, np.zeros(2 * bends)], np.r_[walk + 3, free, free])
    costs = 1.0 * (np.arange(size + 2 * bends) >= size)
    theirs, peer = measure.best_time(partial(milp, costs, bounds=box, constraints=rows))
    measure.require_close(fit.objective, peer.fun, "the trend")
    name, walked = f"Sparse: a trend through {size:,} points", alone(solve, fit.objective, limit)
    measure.row(name, np.count_nonzero(fit.x), seconds, walked, "HiGHS", theirs)


def large_photograph(seed: int, side: int) -> tuple[float, Any]:
    _, A, b, _ = photograph(np.random.default_rng(seed), side)
    return timed(lambda: measure.peak_memory(lambda: ha.basis_pursuit(A, b)))


def run(seed: int, quick: bool) -> None:
    measure.heading("Problem", "Nonzeros", "Seconds", "Homotopy alone, s", "Peer", "Peer, s")
    generator, limit = np.random.default_rng(seed), 1 if quick else PATIENCE
    for name, A, b, delta in cases(generator, quick):
        solve = partial(ha.solve, A, b, delta)
        seconds, fit = measure.best_time(solve)
        walked = alone(solve, fit.objective, limit)
        if scipy.sparse.issparse(A):
            peer, (theirs, value) = "HiGHS", peers.highs(A, b, delta)
            measure.require_close(fit.objective, value, name)
        else:
            peer, theirs = "spgl1", measure.best_time(partial(spgl1.spg_bp, A, b))[0]
        measure.row(name, np.count_nonzero(fit.x), seconds, walked, peer, theirs)
    trend(generator, 200 if quick else 5000, limit)
    side = 32 if quick else 128
    seconds, memory = measure.in_fresh_process(large_photograph, seed, side)
    name, A, b, _ = photograph(np.random.default_rng(seed), side)
    theirs = measure.best_time(partial(spgl1.spg_bp, A, b))[0]
    print(f"\n{name}: {seconds:.3g} s and {memory.total:.0f} MB, where spgl1 takes {theirs:.3g} s")
