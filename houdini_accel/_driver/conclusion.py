"""Turns a journal into an outcome that holds only what the certificate has proved."""

import numpy as np

from .._certificate.examine import examine, place_of
from .._certificate.infeasibility import prove_infeasible
from .._model import Status, tolerances
from .._model.outcome import Outcome, Points
from .breakpoints import kinks
from .journal import Journal


def certify(journal: Journal, threads: int) -> Outcome:
    """Keep each member's points up to the first that fails, and correct its status to match."""
    points = journal.bind(journal.pages)
    if journal.trace:
        points = kinks(points, journal.problem, journal.stops)
    else:  # a point is checked at the delta that it will be returned for
        points = points._replace(delta=journal.stops[place_of(points.owner)])
    return certify_points(journal, points, journal.trace, threads)


def certify_points(journal: Journal, points: Points, along_path: bool, threads: int) -> Outcome:
    """`points` are the breakpoints of paths, or else one for each stop that was reached."""
    problem, stops = journal.problem, journal.stops
    status, end = journal.status.copy(), journal.end.copy()
    is_stop = np.isin(points.delta, stops) if along_path else np.ones(len(points.delta), bool)
    is_fresh = is_stop & ~np.isin(points.delta, journal.settled) if journal.settled else is_stop
    errors, values, passes, refined = examine(
        problem, points, along_path, is_stop, is_fresh, threads
    )

    if not passes.all():
        failed = ~passes
        status[points.owner[failed]] = Status.NUMERICAL_FAILURE
        failures = np.cumsum(failed)
        valid = failures == (failures - failed)[np.arange(len(failed)) - place_of(points.owner)]
        points, errors, values = points.where(valid), errors[valid], values[valid]

    last = np.maximum(problem.top, stops[0])
    np.minimum.at(last, points.owner, points.delta)
    end = last if along_path else np.where(status == Status.NUMERICAL_FAILURE, last, end)
    proved = (status == Status.OPTIMAL) & (last == stops[-1])
    if not along_path:
        proved &= np.bincount(points.owner, minlength=problem.batch) == len(stops)
    if journal.ray_pages:
        rays = journal.bind(journal.ray_pages)
        is_last = np.abs(rays.delta - end[rays.owner]) <= 2 * tolerances.SLIVER * rays.delta
        proved[rays.owner] = is_last & prove_infeasible(problem, rays, stops[-1])
    unproved = (status <= Status.INFEASIBLE) & ~proved
    status[unproved], end[unproved] = Status.NUMERICAL_FAILURE, last[unproved]
    return Outcome(points, errors, values, status, journal.pivots.copy(), end, refined)
