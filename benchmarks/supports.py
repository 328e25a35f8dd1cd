"""Whole paths to supports of hundreds, beside HiGHS at their last delta."""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

import houdini_accel as ha

from . import measure
from .peers import highs


def dense(generator: np.random.Generator, m: int) -> Any:
    return generator.standard_normal((m, 2 * m))


def scattered(generator: np.random.Generator, m: int) -> Any:
    """Three entries in each column, one of them on a diagonal so that no row is empty."""
    rows = generator.integers(m, size=(2 * m, 3))
    rows[:, 0] = np.arange(2 * m) % m
    parts = generator.standard_normal(6 * m), rows.ravel(), 3 * np.arange(2 * m + 1)
    matrix = scipy.sparse.csc_array(parts, (m, 2 * m))
    matrix.sum_duplicates()
    return matrix


def run(seed: int, quick: bool) -> None:
    measure.heading("matrix", "support", "pivots", "seconds", "HiGHS, last δ")
    generator = np.random.default_rng(seed)
    for kind, rows in (dense, 400), (dense, 800), (scattered, 500), (scattered, 1500):
        A = kind(generator, rows // 8 if quick else rows)
        b = generator.standard_normal(A.shape[0])
        seconds, path = measure.best_time(partial(ha.solve_path, A, b))
        measure.require_certified(path)
        theirs, value = highs(A, b, 0.0)
        measure.require_close(path.objectives[-1], value, "the path")
        name = f"{'dense' if kind is dense else 'sparse'}, {A.shape[0]} × {A.shape[1]}"
        measure.row(name, path.at(0.0).x_sparse.nnz, f"{path.pivots:,}", seconds, theirs)
