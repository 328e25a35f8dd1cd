"""Solves one small problem at one delta by a single call of the CPU kernel.

Such a problem ends in its first round, and the state, log and journal of that round would take
three times as long as its pivots. So here the kernel keeps the state. It makes the very pivots that
the driver would have it make, and whatever does not end with a certificate is left to the driver.
"""

import numpy as np

from .._certificate.acceptance import judge
from .._engines.fused import FIRST_CAPACITY, FusedEngine
from .._model import Limits, Plan, Problem, Vectors
from .._model.outcome import Outcome, Points
from .._model.state import ZERO_MARK
from .conclusion import proved_outcome
from .driver import SPARE_SLOTS, START_GROWTH
from .journal import unmarked


def lone_outcome(
    engine: FusedEngine, problem: Problem, stops: np.ndarray, limits: Limits, threads: int
) -> Outcome | None:
    """Return the outcome of a batch of one at its one stop, or None if this shortcut fails."""
    most_slots, starts = limits.most_slots(problem.setup.shape), problem.starts
    capacity, rules, pivots = min(FIRST_CAPACITY, most_slots), None, 0
    size = len(starts.x.data) if starts else 0
    if starts and size < most_slots - 1:
        capacity = min(max(capacity, START_GROWTH * size + SPARE_SLOTS), most_slots)
        rules = starts.rules(size)
        pivots = rules.most_pivots(size)
    elif capacity < most_slots:  # it may well outgrow its slots, and the work would be lost
        return None
    steps = engine.steps(1, capacity)
    if size > engine.largest_start or pivots > steps or isinstance(problem.lower, Vectors):
        return None
    plan = Plan(steps, False, limits.max_pivots, ZERO_MARK, rules)
    if (found := engine.solve_lone(problem, stops, plan, capacity)) is None:
        return None

    x, y, pivots, has_marks = found
    points = Points(problem.matrix_index, stops, x, y)  # its one owner is 0, as its matrix is
    points = unmarked(points) if has_marks else points
    findings = judge(problem, points, None, (), threads)
    if not findings.passes[0]:
        return None
    return proved_outcome(points, findings, pivots)
