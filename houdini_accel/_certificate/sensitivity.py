"""Finds answers that are right for A and b as they are stored, but decided by their rounding."""

import numpy as np

from .._backends import Array
from .._matrices import Matrix
from .._model import Problem, tolerances
from .._model.outcome import Outcome
from .batches import measure_vectors
from .optimality import DualValue


def rests_on_matrix_rounding(problem: Problem, outcome: Outcome, rounding: float) -> np.ndarray:
    """Return the last delta of each member whose objective there the rounding of A can move far.

    To first order, a change of A by `rounding` of each entry moves it by rounding * |y|'|A||x|.
    """
    points, limit = outcome.points, _limits(outcome, rounding)
    x, y = points.x, problem.in_stack(points.y, points.owner)
    most = problem.lengths(points.y, points.owner, problem.row_scale)
    most = most * problem.lengths(x, points.owner, problem.column_scale)
    suspects = np.flatnonzero(most > limit)
    terms = measure_vectors(
        _objective_terms, problem.matrix, y, suspects, lambda some: (x[some].toarray(),)
    )
    return points.delta[suspects[terms > limit[suspects]]]


def rests_on_side_rounding(problem: Problem, outcome: Outcome, rounding: float) -> np.ndarray:
    """Return the last delta of each member whose objective there the rounding of b can move far.

    To first order, a change of b by `rounding` of each entry moves it by rounding * |y|'|b|.
    """
    points = outcome.points
    terms = DualValue.of(problem, points.owner, points.y).size
    return points.delta[terms > _limits(outcome, rounding)]


def _limits(outcome: Outcome, rounding: float) -> np.ndarray:
    """Return the size of terms from which each point is noise. Only last points can reach it."""
    owner, objectives = outcome.points.owner, outcome.objectives
    is_last = np.append(owner[1:] != owner[:-1], True)[: len(owner)]
    limits = tolerances.SENSITIVITY / rounding * objectives
    return np.where(is_last & (objectives > 0), limits, np.inf)


def _objective_terms(matrix: Matrix, y: Array, index: Array, x: Array) -> Array:
    """Return |y|'|A||x| for each y of a batch and its x."""
    xp = matrix.backend.xp
    return xp.sum(matrix.magnitudes(xp.abs(y), index) * xp.abs(x), axis=1)
