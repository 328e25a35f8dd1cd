"""Whole paths for the regression and the classifier, and how far their searches follow them."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np
from scipy.sparse import csr_array, diags_array, issparse

from ..._backends import HOST, to_numpy
from ..._input.options import Options
from ..._input.problem import pose_call
from ..._input.routing import routed
from ..._matrices.compressed import csr_of
from ..._model import Status
from ..._results import Path
from ..._results.base import Origin
from ..._solving.continuation import GrowingPaths
from ..._solving.noise import InputRounding
from ..._solving.packaging import paths_from, paths_of
from ..walk import Step

#: The ratio of one alpha to the last in a walk along paths. On wide data the support then grows by
#: about a tenth in a step, which is well within the quarter that ends a walk.
RATIO = 0.95


class PathEnd(NamedTuple):
    """The alpha below which some sample has no solution, and why."""

    alpha: float = 0.0
    status: Status = Status.OPTIMAL


def follow(
    A: Any, b: Any, alpha: float, options: Options, support: int | None = None
) -> list[Path]:
    """Return a path for each column of b. One that ends early says so by its status alone."""
    options = routed(options if support is None else replace(options, max_support=support), A, b=b)
    problem = pose_call(A, b, options)[0]
    return cast(list[Path], paths_of(problem, np.array(alpha), True, options, InputRounding()))


class FoldPaths:
    """The paths of one fold, one for each column of b, which go on when they are asked to."""

    def __init__(self, A: Any, b: Any, lowest: float, options: Options) -> None:
        options = routed(options, A, b=b)
        self.growing = GrowingPaths(pose_call(A, b, options)[0], lowest, options)

    def down_to(self, alpha: float) -> list[Path]:
        """Return the paths, which reach at least this far unless they end above it."""
        outcome, origin = self.growing.lowered_to(alpha), Origin(HOST, self.growing.job.engine)
        return paths_from(self.growing.problem, outcome, origin)


def falling_alphas(top: float, lowest: float) -> np.ndarray:
    """Return alphas in the constant `RATIO`, from the top to the lowest, which is positive."""
    count = int(np.ceil(np.log(lowest / top) / np.log(RATIO))) if top > lowest else 0
    return np.append(top * RATIO ** np.arange(count), lowest)


def steps_along(
    folds: list[FoldPaths],
    alphas: np.ndarray,
    gains_at: Callable[[list[list[csr_array]]], np.ndarray],
) -> Iterator[Step]:
    """Yield a step for each of these alphas, and a last one where some path ends above them.

    `gains_at` gets the solutions of each fold's paths, with a row for each of some alphas.
    """
    while len(alphas):
        paths = [fold.down_to(alphas[0]) for fold in folds]
        reached = end_of([path for own in paths for path in own]).alpha
        has_ended = reached > alphas[0]
        known = np.array([reached]) if has_ended else alphas[alphas >= reached]
        solutions = [[path.at(known).x_sparse for path in own] for own in paths]
        sizes = np.mean([np.diff(x.indptr) for own in solutions for x in own], axis=0)
        yield from map(Step, known, gains_at(solutions), sizes)
        alphas = alphas[:0] if has_ended else alphas[len(known) :]


def paths_above(folds: list[FoldPaths], alpha: float) -> tuple[list[list[Path]], float, Status]:
    """Return each fold's paths, the least alpha from this one up that all reach, and why."""
    paths = [fold.down_to(alpha) for fold in folds]
    end, status = end_of([path for own in paths for path in own])
    has_ended = status != Status.INTERRUPTED and end >= alpha
    return paths, max(end, alpha), status if has_ended else Status.OPTIMAL


def end_of(paths: list[Path]) -> PathEnd:
    """Return the last alpha and the status of the path that ends soonest."""
    return max(PathEnd(float(to_numpy(path.deltas)[-1]), path.status) for path in paths)


def down_to(paths: list[Path], alpha: float) -> tuple[np.ndarray, list[csr_array]]:
    """Return the breakpoints of all the paths down to alpha, and each one's coefficients there."""
    merged = np.unique(np.concatenate([to_numpy(path.deltas) for path in paths]))[::-1]
    alphas, end = np.append(merged[merged > alpha], alpha), end_of(paths).alpha
    return alphas, [path.at(np.maximum(alphas, end)).x_sparse for path in paths]


def occupied(X: Any) -> np.ndarray:
    """Return the columns of X, without those of sparse data that store nothing."""
    return np.unique(X.indices) if issparse(X) and X.nnz else np.arange(X.shape[1])


def scaled(X: Any, units: np.ndarray) -> Any:
    """Return dense or sparse X with each column multiplied by its unit."""
    if (units == 1).all():
        return X
    return X @ diags_array(units) if issparse(X) else X * units


def sizes_at(paths: list[Path], alphas: np.ndarray) -> np.ndarray:
    """Return the paths' mean number of nonzeros at each alpha."""
    sizes = []
    for path in paths:
        deltas, counts = to_numpy(path.deltas), np.diff(path.x_sparse.indptr)
        sizes.append(counts[np.minimum(np.searchsorted(-deltas, -alphas), len(deltas) - 1)])
    return np.mean(sizes, axis=0)


def widened(curves: csr_array, columns: np.ndarray, features: int) -> csr_array:
    """Return the coefficients of all the features, from those of only these columns."""
    indices = columns[curves.indices].astype(curves.indptr.dtype)
    return csr_of(curves.data, indices, curves.indptr, features)
