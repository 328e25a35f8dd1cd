"""The proof behind the status OPTIMAL, as the method page states it."""

from typing import NamedTuple

import numpy as np

from .._model import Problem, tolerances
from .._model.outcome import Points
from .feasibility import feasibility_errors, row_limit, rows_hold
from .optimality import Gaps
from .refinement import confirm_by_refinement


class Findings(NamedTuple):
    """What the certificate found at each point."""

    errors: np.ndarray  # (count, 3) primal, dual and gap, each relative to its terms
    objectives: np.ndarray  # (count,)
    passes: np.ndarray  # (count,)
    refined: np.ndarray  # (batch,) how many of each member's points needed twice the precision

    @property
    def all_pass(self) -> bool:
        """Whether every point has passed."""
        return np.count_nonzero(self.passes) == len(self.passes)


def prove_optimal(
    problem: Problem,
    points: Points,
    *,
    along_path: bool,
    is_stop: np.ndarray,
    is_strict: np.ndarray,
    threads: int | None,
) -> Findings:
    """Decide for each point whether x meets the constraints, and y shows that no x is better.

    Along a path, a point stands for the segment that it ends, and its y must prove both ends.
    `is_stop` marks the deltas that the caller asked for. `is_strict` marks the points whose rows
    must hold to rounding, since the careful engine could still improve them. With no `threads`,
    only array operations are used, and nothing is refined.
    """
    size = np.maximum(points.y.counts, points.x.counts)
    rows, columns = feasibility_errors(problem, points, row_limit(np, size, is_strict), threads)
    gaps = Gaps.of(problem, points, along_path, is_stop)

    # The three errors that a result reports must be small. One that is NaN is not.
    errors = np.column_stack([gaps.at_worse_end(rows.lenient), columns.of_terms, gaps.relative()])
    errors[np.isnan(errors)] = np.inf
    passes = errors.max(axis=1) <= tolerances.CERTIFICATE

    # The first promise: x meets the constraints.
    passes &= rows_hold(np, rows, size, is_strict)

    # The second promise: y, shrunk until it is feasible, bounds the objective closely from below.
    # Where float64 cannot show that, twice the precision is used.
    unconfirmed = ~gaps.confirmed(columns.of_cost) & bool(threads)
    passes, refined = confirm_by_refinement(problem, points, gaps, unconfirmed, passes)
    return Findings(errors=errors, objectives=gaps.objectives, passes=passes, refined=refined)


def path_errors(problem: Problem, points: Points) -> np.ndarray:
    """Return the three errors of each segment of a path, by array operations alone."""
    nowhere = np.zeros(len(points.delta), bool)
    findings = prove_optimal(
        problem, points, along_path=True, is_stop=nowhere, is_strict=nowhere, threads=None
    )
    return findings.errors
