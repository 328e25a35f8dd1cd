"""Finds answers that are right for A and b as they are stored, but decided by their rounding."""

import numpy as np

from .._backends import Array
from .._matrices import Matrix
from .._model import Problem, tolerances
from .._model.outcome import Outcome, Points, is_last_of
from .batches import measure_vectors
from .optimality import DualValue


def rests_on_matrix_rounding(problem: Problem, outcome: Outcome, rounding: float) -> np.ndarray:
    """Return the last delta of each member whose objective there the rounding of A can move far.

    To first order, a change of A by `rounding` of each entry moves it by rounding * |y|'|A||x|.
    """
    points, limit = _last_points(outcome, rounding)
    x, y = points.x, problem.in_stack(points.y, points.owner)
    most = problem.lengths(points.y, points.owner, problem.setup.row_scale)
    most = most * problem.lengths(x, points.owner, problem.setup.column_scale)
    suspects = np.flatnonzero(most > limit)
    terms = measure_vectors(
        _objective_terms, problem.matrix, y, suspects, lambda some: (x.take(some).toarray(),)
    )
    return points.delta[suspects[terms > limit[suspects]]]


def rests_on_side_rounding(problem: Problem, outcome: Outcome, rounding: float) -> np.ndarray:
    """Return the last delta of each member whose objective there the rounding of b can move far.

    To first order, a change of b by `rounding` of each entry moves it by rounding * |y|'|b|.
    """
    points, limit = _last_points(outcome, rounding)
    return points.delta[DualValue.of(problem, points.owner, points.y).size > limit]


def _last_points(outcome: Outcome, rounding: float) -> tuple[Points, np.ndarray]:
    """Return each member's last point unless it costs nothing, and the terms that make it noise."""
    last = np.flatnonzero(is_last_of(outcome.points.owner) & (outcome.objectives > 0))
    return outcome.points.take(last), tolerances.SENSITIVITY / rounding * outcome.objectives[last]


def _objective_terms(matrix: Matrix, y: Array, index: Array, x: Array) -> Array:
    """Return |y|'|A||x| for each y of a batch and its x."""
    xp = matrix.backend.xp
    return xp.sum(matrix.magnitudes(xp.abs(y), index) * xp.abs(x), axis=1)
