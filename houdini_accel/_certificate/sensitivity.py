"""Finds answers that are right for A as it is stored, but are decided by its rounding."""

import numpy as np

from .._backends import Array
from .._matrices import Matrix
from .._model import Problem, tolerances
from .._model.outcome import Outcome, weighted_sums
from .products import judged


def rests_on_rounding(problem: Problem, outcome: Outcome, rounding: float) -> np.ndarray:
    """The last delta of each member whose objective there the rounding of A can move far.

    To first order, a change of A by `rounding` of each entry moves it by rounding * |y|'|A||x|.
    """
    points = outcome.points
    x, y = points.x, points.y
    limit = tolerances.SENSITIVITY / rounding * outcome.objectives
    most = weighted_sums(y, np.abs(y.data), problem.row_scale)
    most = most * weighted_sums(x, np.abs(x.data), problem.column_scale)
    is_last = np.append(points.owner[1:] != points.owner[:-1], True)[: len(limit)]
    doubtful = np.flatnonzero(is_last & (most > limit) & (limit > 0))
    terms = judged(_judge_terms, problem.matrix, y, doubtful, lambda some: (x[some].toarray(),))
    return points.delta[doubtful[terms > limit[doubtful]]]


def _judge_terms(matrix: Matrix, y: Array, index: Array, x: Array) -> Array:
    xp = matrix.backend.xp
    return xp.sum(matrix.magnitudes(xp.abs(y), index) * xp.abs(x), axis=1)
