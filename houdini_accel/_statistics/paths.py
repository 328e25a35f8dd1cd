"""Whole paths for the regression and the classifier, and how far their searches follow them."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, cast

import numpy as np
from scipy.sparse import csr_array, diags_array, issparse

from .._backends import to_numpy
from .._input.options import Options
from .._input.problem import pose_call
from .._input.routing import routed
from .._matrices.compressed import csr_of
from .._model import Status
from .._results import Path
from .._solving.noise import InputRounding
from .._solving.packaging import paths_of

GROWTH = 1.5  # of the support, from one look at the held-out error to the next


def follow(
    A: Any, b: Any, alpha: float, options: Options, support: int | None = None
) -> list[Path]:
    """One for each column of b. A path that ends early says so by its status alone."""
    options = routed(options if support is None else replace(options, max_support=support), A, b=b)
    problem = pose_call(A, b, options)[0]
    return cast(list[Path], paths_of(problem, np.array(alpha), True, options, InputRounding()))


def end_of(paths: list[Path]) -> tuple[float, Status]:
    """Of the one that ends soonest."""
    return max((float(to_numpy(path.deltas)[-1]), path.status) for path in paths)


def down_to(paths: list[Path], alpha: float) -> tuple[np.ndarray, list[csr_array]]:
    """The breakpoints of all down to alpha, and each path's coefficients there."""
    merged = np.unique(np.concatenate([to_numpy(path.deltas) for path in paths]))[::-1]
    alphas, end = np.append(merged[merged > alpha], alpha), end_of(paths)[0]
    return alphas, [path.at(np.maximum(alphas, end)).x_sparse for path in paths]


def supports(first: int, most: int) -> Iterator[int]:
    while first < most:
        yield first
        first = int(GROWTH * first)
    yield most


def alpha_within(paths: list[Path], support: float) -> float:
    """The least breakpoint above which no support exceeds this."""
    sizes = (np.maximum.accumulate(np.diff(path.x_sparse.indptr)) for path in paths)
    return max(
        float(to_numpy(path.deltas)[size <= support][-1])
        for path, size in zip(paths, sizes, strict=True)
    )


def occupied(X: Any) -> np.ndarray:
    """All columns, but those of sparse data that store nothing."""
    return np.unique(X.indices) if issparse(X) and X.nnz else np.arange(X.shape[1])


def scaled(X: Any, units: np.ndarray) -> Any:
    return X if (units == 1).all() else X @ diags_array(units) if issparse(X) else X * units


def sizes_at(paths: list[Path], alphas: np.ndarray) -> np.ndarray:
    """The mean number of nonzeros."""
    sizes = []
    for path in paths:
        deltas, counts = to_numpy(path.deltas), np.diff(path.x_sparse.indptr)
        sizes.append(counts[np.minimum(np.searchsorted(-deltas, -alphas), len(deltas) - 1)])
    return np.mean(sizes, axis=0)


def widened(curves: csr_array, columns: np.ndarray, features: int) -> csr_array:
    """From coefficients of these columns to those of all."""
    indices = columns[curves.indices].astype(curves.indptr.dtype)
    return csr_of(curves.data, indices, curves.indptr, features)
