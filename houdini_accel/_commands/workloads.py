"""What the doctor runs. Each workload returns numbers that every backend must agree on.

An ordinary call falls back on another route when one is faulty, and so hides the fault. These
workloads switch each fall-back off, and raise an error if their own route does not succeed.
"""

from collections.abc import Iterator
from typing import Any, cast

import numpy as np
from scipy.sparse import csr_array

from .._backends import choose_backend, to_numpy
from .._certificate import device_audit
from .._certificate.query import Box
from .._driver import Journal
from .._engines import gpu_plan
from .._guesses import Guesser
from .._input.options import Options
from .._input.sides import Stops
from .._model import Vectors
from .._model.outcome import Outcome
from .._placement.gram_operator import GramOperator
from .._placement.placed import place
from .._solving import solve, solve_path
from .._solving.job import Job
from .._solving.solver import Solver, job_between, job_for, solver_for

#: No case needs a third of these, so a faulty kernel that cycles still ends.
MOST_PIVOTS = 500
#: Lines of this length fit neither in a block's own memory nor in one tile of the ratio test.
LONG_LINE = 3200
#: The seed of every workload, so that all backends get the same problems.
SEED = 0


def solved(backend: str, engine: str) -> np.ndarray:
    """Return a path's breakpoints and a batch's objectives, after trying the engine unaided."""
    generator = np.random.default_rng(SEED)
    A, B = generator.standard_normal((16, 40)), generator.standard_normal((16, 4))
    path = solve_path(A, B[:, 0], backend=backend, engine=engine)
    batch = solve(A, B, [1.0, 0.5], backend=backend, engine=engine)
    _unaided("a small batch", job_for(_solver(A, backend, engine), B, 0.0, trace=True))
    if backend == "cupy":
        for name, job in _jobs_for_a_card(generator, engine):
            _unaided(name, job)
    return np.concatenate([to_numpy(path.deltas), to_numpy(batch.objective).ravel()])


def _jobs_for_a_card(generator: np.random.Generator, engine: str) -> Iterator[tuple[str, Job]]:
    """Yield named jobs that reach the parts of the CUDA kernels which a small one does not."""
    normal = generator.standard_normal
    processors = cast(Any, choose_backend("cupy")).card().processors

    def plain(A: np.ndarray, b: np.ndarray, delta: float = 0.0) -> Job:
        return job_for(_solver(A, "cupy", engine), b, delta, trace=A.ndim == 2)

    if engine == "array":
        yield "long lines", plain(normal((4, LONG_LINE)), normal((4, 2)))
        return
    # There are more problems than blocks, so some wait in the queue.
    yield "long lines", plain(normal((4, LONG_LINE)), normal((4, 2 * processors + 1)))
    yield "a stack", plain(normal((40, 5, 9)), normal((40, 5, 1)))
    Z = normal((10, 24)) / 10**0.5
    yield "CLIME's listed bounds", _columns_of(Z.T @ Z + np.eye(24), count=24)
    yield "the lines of a Gram matrix", _columns_of(GramOperator(Z, ridge=1.0), count=24)

    # The rest are few and large enough for several blocks to share each problem.
    length = gpu_plan.SHARED_LINES
    count = min(2, processors // (gpu_plan.LEAST_HELPERS + 1)) or 1
    yield "a shared stack", plain(normal((count, 5, length)), normal((count, 5, 1)))
    Z = normal((10, length // 2)) / 10
    yield "the shared lines of a Gram matrix", _columns_of(GramOperator(Z, ridge=1.0), count)
    # Every multiprocessor shares this path's lines, and near its end its basis too.
    m, n = gpu_plan.SHARED_BASIS + 8, length
    while gpu_plan.sweep_sections((m, n)) < processors:
        n += gpu_plan.WIDEST_SECTION
    nearly_identity = np.eye(m, n) + 1e-3 * normal((m, n))  # so that each pivot adds a column
    yield "a shared path", plain(nearly_identity, generator.uniform(1, 9, (m, 1)), delta=0.5)


def _columns_of(S: Any, count: int) -> Job:
    """Return the job of CLIME's first columns on the GPU. A Gram matrix is not formed for it."""
    options = Options(backend="cupy", engine="fused", max_pivots=MOST_PIVOTS)
    placed = place(S, options)
    units = Vectors(np.ones(count), np.arange(count), np.arange(count + 1), S.shape[0])
    job = job_between(solver_for(placed, options), units, units, Stops.of(np.array(0.04)))
    job.problem = job.problem.on(placed.matrix)
    return job


def audited(backend: str) -> np.ndarray:
    """Return how far products stray from their bounds, by the CUDA audit or by plain NumPy."""
    generator, length, count = np.random.default_rng(SEED), 300, 12
    Z, unit = generator.standard_normal((5, length)), generator.uniform(1, 2, length)
    size = 30.0  # of the ridge and the bounds, so that each decides some of the answers
    A, owner = Z.T @ Z + size * np.eye(length), np.arange(count) % 3
    x, lower = (
        generator.standard_normal((rows, length)) * (generator.random((rows, length)) < 0.03)
        for rows in (count, 3)
    )
    lower *= size
    if backend == "numpy":
        excess = [
            np.maximum(x @ A - top[owner], lower[owner] - x @ A) for top in (lower, lower + 1)
        ]
        return np.tile((excess / unit).max(axis=2).ravel(), 2)
    listed, vectors = Vectors.of(csr_array(lower)), Vectors.of(csr_array(x))
    boxes, found = [Box(listed, listed, unit), Box(lower, lower + 1, unit)], []
    for given in A, GramOperator(Z, ridge=size):
        matrix = place(given, Options(backend=backend)).matrix
        with matrix.backend.scope():
            found += [device_audit.worst_excess(matrix, vectors, owner, box) for box in boxes]
    return np.concatenate(found)


def inverted(backend: str) -> np.ndarray:
    """Return the inverses of one matrix and of a stack, which are two routines on a GPU.

    The stack ends with a singular matrix, which must give no error and no finite inverse.
    """
    device, generator = choose_backend(backend), np.random.default_rng(SEED)
    stack = generator.standard_normal((4, 20, 20)) + 9 * np.eye(20)[::-1]  # rows must be swapped
    stack[-1, 7] = 0
    with device.scope():
        one, all_of_them = (
            device.to_host(device.invert(device.from_host(part))) for part in (stack[:1], stack)
        )
    return np.append([*one, *all_of_them[:-1]], np.isfinite(all_of_them[-1]).all())


def started(backend: str) -> np.ndarray:
    """Return the objectives of a batch that starts from its answers for a nearby A."""
    generator = np.random.default_rng(SEED)
    A, B = generator.standard_normal((16, 40)), generator.standard_normal((16, 4))
    earlier = solve(A + 0.02 * generator.standard_normal(A.shape), B, 0.1)
    outcome = _unaided("a start", job_for(_solver(A, backend), B, 0.1, start=earlier))
    # A start that fails is solved from zero, which shows only in its pivots.
    if 2 * outcome.pivots.sum() > earlier.pivots.sum():
        raise RuntimeError("a start was given up, or saved few pivots")
    return outcome.objectives


def guessed(backend: str) -> np.ndarray:
    """Return the objectives of a batch that is solved by a first-order guess, with no path."""
    generator = np.random.default_rng(SEED)
    A = generator.standard_normal((30, 90))
    B = A[:, :2] + 2 * A[:, 2:4] + generator.uniform(-0.1, 0.1, (30, 2))
    job = job_for(_solver(A, backend), B, 0.1)
    journal = Journal(job.problem, job.stops.descending, trace=False)
    guesser = Guesser(journal, job.engine, job.limits, job.threads, needs_basis=False)
    with job.route.backend.scope():
        guesser.attempt(np.arange(2))
    if len(guesser.solved) < 2:
        raise RuntimeError("a guess did not lead to a proved answer")
    return np.concatenate([guesser.solved[member].objectives for member in range(2)])


def _solver(A: np.ndarray, backend: str, engine: str = "auto") -> Solver:
    """Return a solver for a matrix or a stack, with a limit on its pivots."""
    options = Options(backend=backend, engine=engine, max_pivots=MOST_PIVOTS)
    return solver_for(place(A, options, may_stack=True), options)


def _unaided(name: str, job: Job) -> Outcome:
    """Solve with no retry, which would mend a faulty engine's answer."""
    job.may_retry = False
    if (outcome := job.outcome()).status.any():
        raise RuntimeError(f"the engine's own answers fail their certificate for {name}")
    return outcome


#: What a GPU does besides its two engines, by the names that the doctor prints.
PARTS_OF_A_CARD = {"audit": audited, "invert": inverted, "start": started, "guess": guessed}
