"""Writes the journal from the "lp" engine, which has no state to advance."""

from collections.abc import Callable

import numpy as np

from .._backends import HOST
from .._model import Problem, Status
from .driver import Limits
from .journal import Journal, Page


def follow_by_lp(
    problem: Problem, limits: Limits, journal: Journal, report: Callable[[], None]
) -> None:
    """Here a pivot is one iteration of Algorithm 1."""
    from .._engines.lp import iterates  # scipy.optimize takes longer to import than the rest

    vectors = problem.row_weights, problem.positive_cost, problem.negative_cost
    if problem.upper is not problem.lower or any((vector != 1).any() for vector in vectors):
        raise ValueError(
            "engine='lp' solves only the plain form, with no weights, sign constraints or "
            "two-sided bounds. Pass engine='auto'."
        )
    matrix, unit = problem.matrix.moved(HOST), problem.column_scale.max()
    journal.settled += list(journal.stops)
    for member in range(problem.batch):
        b, pivots, status = problem.bounds(np.array([member]))[0][0], 0, Status.OPTIMAL
        for delta, x, y, status in iterates(matrix, unit, b, journal.stops):
            if status == Status.INFEASIBLE:
                journal.ray_pages.append(Page.of_vectors(member, delta, x, y))
            elif pivots >= limits.max_pivots and y.any():
                status = Status.PIVOT_LIMIT
            elif np.count_nonzero(x) > limits.max_support:
                status = Status.SUPPORT_LIMIT
            if status != Status.OPTIMAL:
                break
            if journal.trace or delta in journal.stops:
                journal.pages.append(Page.of_vectors(member, delta, x, y))
            pivots += bool(y.any())
            journal.update(member, Status.INTERRUPTED, pivots, delta)
            report()
        journal.update(member, status, pivots, journal.end[member])
