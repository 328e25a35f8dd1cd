"""Whole paths for the regression and the classifier, and how far their searches follow them."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..._backends import HOST, to_numpy
from ..._input.options import Options
from ..._model import Status
from ..._placement.placed import place
from ..._results import Path
from ..._solving.continuation import GrowingPaths
from ..._solving.job import Job
from ..._solving.solver import job_for, solver_for
from ..walk import CHEAP_WORK, PathEnd, Step

#: The ratio of one alpha to the last in a walk along paths. On wide data the support then grows by
#: about a tenth in a step, which is well within the quarter that ends a walk.
RATIO = 0.95


def follow(
    A: Any, b: Any, alpha: float, options: Options, support: int | None = None
) -> list[Path]:
    """Return a path for each column of b. One that ends early says so by its status alone."""
    options = options if support is None else replace(options, max_support=support)
    return _job(A, b, alpha, options).paths()


def _job(A: Any, b: Any, alpha: float, options: Options) -> Job:
    """Return the job of following a path for each column of b."""
    return job_for(solver_for(place(A, options, b=b), options), b, alpha, trace=True)


class FoldPaths:
    """The paths of one fold, one for each column of b, which go on when they are asked to."""

    def __init__(self, A: Any, b: Any, lowest: float, options: Options) -> None:
        job = _job(A, b, lowest, options)
        job.route = job.route._replace(home=HOST)  # where a search reads its paths
        self.growing = GrowingPaths(job)

    def down_to(self, alpha: float) -> list[Path]:
        """Return the paths, which reach at least this far unless they end above it."""
        return self.growing.job.paths_from(self.growing.lowered_to(alpha))


def falling_alphas(top: float, lowest: float) -> np.ndarray:
    """Return alphas in the constant `RATIO`, from the top to the lowest, which is positive."""
    count = int(np.ceil(np.log(lowest / top) / np.log(RATIO))) if top > lowest else 0
    return np.append(top * RATIO ** np.arange(count), lowest)


def steps_along(
    folds: list[FoldPaths],
    alphas: np.ndarray,
    gains_at: Callable[[list[list[csr_array]]], np.ndarray],
    scored_rows: int,
) -> Iterator[Step]:
    """Yield a step for each of these alphas, and a last one where some path ends above them.

    `gains_at` gets the solutions of each fold's paths, with a row for each of some alphas. It
    scores them on `scored_rows` held-out rows in each fold.
    """
    while len(alphas):
        paths = [fold.down_to(alphas[0]) for fold in folds]
        reached = end_of([path for own in paths for path in own]).alpha
        has_ended = reached > alphas[0]
        known = np.array([reached]) if has_ended else alphas[alphas >= reached]
        solutions = [[path.at(known).x_sparse for path in own] for own in paths]
        every = [x for own in solutions for x in own]
        sizes, features = np.mean([np.diff(x.indptr) for x in every], axis=0), every[0].shape[1]
        # Features leave as well as enter, so a step takes about half as many pivots as there are
        # nonzeros. For each nonzero, a pivot multiplies two lines, and a score one held-out column.
        work = len(every) * sizes * (sizes * features + scored_rows)
        yield from map(Step, known, gains_at(solutions), sizes, work <= CHEAP_WORK)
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


def sizes_at(paths: list[Path], alphas: np.ndarray) -> np.ndarray:
    """Return the paths' mean number of nonzeros at each alpha."""
    sizes = []
    for path in paths:
        deltas, counts = to_numpy(path.deltas), np.diff(path.x_sparse.indptr)
        sizes.append(counts[np.minimum(np.searchsorted(-deltas, -alphas), len(deltas) - 1)])
    return np.mean(sizes, axis=0)
