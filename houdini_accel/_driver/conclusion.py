"""Turns a journal into an outcome that holds only what the certificate has proved."""

import numpy as np

from .._certificate.acceptance import judge
from .._certificate.infeasibility import prove_infeasible
from .._model import Status, tolerances
from .._model.outcome import Outcome, Points, place_of
from .breakpoints import kinks
from .journal import Journal


def certify(journal: Journal, threads: int) -> Outcome:
    """Keep each member's points up to the first that fails, and correct its status to match."""
    points = journal.points_on(journal.pages)
    if journal.trace:
        points = kinks(points, journal.problem, journal.stops)
    else:  # a point is checked at the delta that it will be returned for
        delta = journal.stops[place_of(points.owner)]
        points = Points(points.owner, delta, points.x, points.y, points.zeros)
    return certify_points(journal, points, journal.trace, threads)


def certify_points(journal: Journal, points: Points, along_path: bool, threads: int) -> Outcome:
    """Do what `certify` does, for the breakpoints of paths or for one point at each stop."""
    problem, stops = journal.problem, journal.stops
    is_stop = None
    if along_path:
        is_stop = points.delta == stops[0] if len(stops) == 1 else np.isin(points.delta, stops)
    findings = judge(problem, points, is_stop, journal.careful_stops, threads)

    is_complete = not along_path and len(points.owner) == problem.batch * len(stops)
    if is_complete and findings.all_pass and not np.count_nonzero(journal.status):
        return Outcome(
            points=points,
            errors=findings.errors,
            objectives=findings.objectives,
            status=journal.status.copy(),
            pivots=journal.pivots.copy(),
            end=journal.end.copy(),
            refined=findings.refined,
        )

    status, errors, objectives = journal.status.copy(), findings.errors, findings.objectives
    if not findings.all_pass:
        status[points.owner[~findings.passes]] = Status.NUMERICAL_FAILURE
        valid = _before_first_failure(points.owner, ~findings.passes)
        points, errors, objectives = points.where(valid), errors[valid], objectives[valid]

    last = np.maximum(problem.top, stops[0])  # the least delta that is proved
    np.minimum.at(last, points.owner, points.delta)
    end = last if along_path else np.where(status == Status.NUMERICAL_FAILURE, last, journal.end)
    proved = (status == Status.OPTIMAL) & (last == stops[-1])
    if not along_path:
        proved &= np.bincount(points.owner, minlength=problem.batch) == len(stops)
    if journal.ray_pages:
        rays = journal.points_on(journal.ray_pages)
        is_last = np.abs(rays.delta - end[rays.owner]) <= 2 * tolerances.SLIVER * rays.delta
        proved[rays.owner] = is_last & prove_infeasible(problem, rays, stops[-1])
    unproved = (status <= Status.INFEASIBLE) & ~proved
    status[unproved], end[unproved] = Status.NUMERICAL_FAILURE, last[unproved]
    return Outcome(
        points=points,
        errors=errors,
        objectives=objectives,
        status=status,
        pivots=journal.pivots.copy(),
        end=end,
        refined=findings.refined,
    )


def _before_first_failure(owner: np.ndarray, failed: np.ndarray) -> np.ndarray:
    """Say for each point whether it and all the earlier points of its member have passed."""
    failures = np.cumsum(failed)
    firsts = np.arange(len(failed)) - place_of(owner)
    return failures == (failures - failed)[firsts]
