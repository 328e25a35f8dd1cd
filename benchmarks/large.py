"""Problems too big to hold densely, each in a process of its own."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse
import spgl1

import houdini_accel as ha

from . import measure
from .peers import highs
from .problems import chain_samples, partial_dct, planted

Case = tuple[str, Callable[[], Any], Callable[[Any], str]]  # its name, its solve, and a remark


def dantzig(generator: np.random.Generator, shrink: int) -> Case:
    X = generator.standard_normal((200, 100_000 // shrink))
    y = X @ planted(generator, X.shape[1], 20) + generator.standard_normal(200)
    scout = ha.dantzig_path(X, y, 0.25 * abs(y @ X).max())
    delta = scout.deltas[np.argmax(np.diff(scout.x_sparse.indptr) >= 50)]
    name = f"Dantzig selector, 200 × {X.shape[1]:,}"
    call = partial(ha.dantzig_path, X, y, delta)
    return name, call, lambda path: f"support {path.at(delta).x_sparse.nnz}"


def sparse(generator: np.random.Generator, shrink: int) -> Case:
    shrink *= min(shrink, 4)  # HiGHS takes minutes on all but a tiny one
    m, n = 20_000 // shrink, 100_000 // shrink
    values, rows = generator.standard_normal(10 * n), generator.integers(m, size=10 * n)
    entries = values, rows, 10 * np.arange(n + 1)
    A = scipy.sparse.csc_array(entries, (m, n))
    A.sum_duplicates()
    b = A @ planted(generator, n, 50)

    def remark(path: ha.Path) -> str:
        seconds, value = highs(A, b, 0.0)
        measure.require_close(path.objectives[-1], value, "the sparse path")
        return f"support {path.at(0.0).x_sparse.nnz}; HiGHS takes {seconds:.3g} s"

    return f"Sparse, {m:,} × {n:,}", partial(ha.solve_path, A, b), remark


def transform(generator: np.random.Generator, shrink: int) -> Case:
    A = partial_dct(generator, 8192 // shrink, 65_536 // shrink)
    x = planted(generator, A.shape[1], 50)

    def remark(fit: ha.Solution) -> str:
        seconds, (found, *_) = measure.best_time(partial(spgl1.spg_bp, A, A @ x))
        ours, theirs = abs(fit.x - x).max(), abs(found - x).max()
        return f"error {ours:.0e}; spgl1 takes {seconds:.3g} s, error {theirs:.0e}"

    name = f"Basis pursuit, partial DCT, {A.shape[0]:,} × {A.shape[1]:,}"
    return name, partial(ha.basis_pursuit, A, A @ x), remark


def clime(generator: np.random.Generator, shrink: int) -> Case:
    X = chain_samples(generator, 200, 10_000 // shrink)

    def solve() -> ha.Precision:
        return ha.clime(ha.GramOperator(X, center=True, scale=True), 0.3)

    return f"CLIME, 200 × {X.shape[1]:,}, δ = 0.3", solve, edges


def leukaemia(data: Path, generator: np.random.Generator, shrink: int) -> Case:
    X = np.load(data / "golub.npz")["X"][:, ::shrink]
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    name = f"CLIME, leukaemia genes, {len(X)} × {X.shape[1]:,}, δ = 0.4, ridge 0.1"
    return name, partial(ha.clime, X, 0.4, from_data=True, ridge=0.1), edges


def edges(fit: ha.Precision) -> str:
    return f"{len(fit.edges):,} edges"


def run_case(case: Callable[..., Case], seed: int, shrink: int) -> tuple[Any, ...]:
    name, solve, remark = case(np.random.default_rng(seed), shrink)
    memory = measure.peak_memory(solve)
    seconds, result = measure.best_time(solve)
    measure.require_certified(result)
    return name, f"{np.sum(result.pivots):,}", seconds, memory.total, remark(result)


def run(seed: int, quick: bool, data: Path | None = None) -> None:
    measure.heading("problem, all certified", "pivots", "seconds", "peak MB of the process", "")
    for case in dantzig, sparse, transform, clime, *([partial(leukaemia, data)] if data else []):
        measure.row(*measure.in_fresh_process(run_case, case, seed, 8 if quick else 1))
