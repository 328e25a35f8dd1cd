"""Lets the compiled audit accept points outright, and gives all the others to the proof.

The audit checks both promises of OPTIMAL from A, the bounds, x and y, in one call. It holds a point
to a share of each limit, so it accepts nothing that `proof.py` would refuse. It never refuses.
"""

from collections.abc import Sequence

import numpy as np

from .._backends import HOST, native
from .._matrices.native import is_held
from .._model import Problem, tolerances
from .._model.outcome import Points
from .audit import CALL_PRODUCTS, bounds_of, stored_of
from .proof import Findings, prove_optimal
from .query import Box

#: The limits that the audit applies, in the order of `Rules` in kernels/cpu/audit/acceptance.hpp.
RULES = (
    tolerances.ACCEPTED_SHARE,
    tolerances.CERTIFICATE,
    tolerances.OBJECTIVE,
    tolerances.STRAY,
    tolerances.ROUNDOFF,
    CALL_PRODUCTS,
)


def judge(
    problem: Problem,
    points: Points,
    is_stop: np.ndarray | None,
    careful_stops: Sequence[float],
    threads: int,
) -> Findings:
    """Decide for each point whether it is optimal.

    Along a path, `is_stop` marks the deltas that the caller asked for. With None, each point is a
    stop and stands alone. The `careful_stops` are those that no retry could solve better.
    """
    audited = audit_points(problem, points, is_stop, threads) if can_audit(problem) else None
    if audited is not None and audited.all_pass:
        return audited
    is_open = np.ones(len(points.owner), bool) if audited is None else ~audited.passes
    if audited is not None and is_stop is not None:
        is_open = _with_rest_of_paths(points.owner, is_open)
    doubtful = points.where(is_open)
    stops = np.ones(len(doubtful.owner), bool) if is_stop is None else is_stop[is_open]
    proved = prove_optimal(
        problem,
        doubtful,
        along_path=is_stop is not None,
        is_stop=stops,
        is_strict=stops & ~np.isin(doubtful.delta, careful_stops) if careful_stops else stops,
        threads=threads,
    )
    if audited is None:
        return proved
    is_left, own = ~audited.passes, ~audited.passes[is_open]
    audited.errors[is_left], audited.objectives[is_left] = (
        proved.errors[own],
        proved.objectives[own],
    )
    audited.passes[is_left] = proved.passes[own]
    return audited._replace(refined=proved.refined)


def can_audit(problem: Problem) -> bool:
    """Say whether the compiled audit reads this problem's A, and knows a rule for every column."""
    is_read = problem.matrix.backend is HOST and is_held(problem.matrix)
    return is_read and native.kernel is not None and not problem.setup.has_free_columns


def audit_points(
    problem: Problem, points: Points, is_stop: np.ndarray | None, threads: int
) -> Findings:
    """Return what the audit finds. Of a point that it does not accept, that says nothing."""
    setup, owner, count = problem.setup, points.owner, len(points.owner)
    row_unit, cost_unit = setup.least_units
    findings = Findings(
        errors=np.empty((count, 3)),
        objectives=np.empty(count),
        passes=np.zeros(count, bool),
        refined=np.zeros(problem.batch, np.int64),
    )
    native.kernel.accept(
        setup.native_lines,
        problem,
        points,
        stored_of(problem.in_stack(points.x, owner)),
        stored_of(problem.in_stack(points.y, owner)),
        is_stop,
        bounds_of(Box(problem.lower, problem.upper, row_unit)),
        cost_unit,
        findings,
        RULES,
        threads,
        native.instruction_set(),
    )
    return findings


def _with_rest_of_paths(owner: np.ndarray, is_doubtful: np.ndarray) -> np.ndarray:
    """Mark each path from the point before its first doubtful one, which that segment starts at."""
    first = np.full(owner[-1] + 1, len(owner) + 1)
    np.minimum.at(first, owner[is_doubtful], np.flatnonzero(is_doubtful))
    return np.arange(len(owner)) >= first[owner] - 1
