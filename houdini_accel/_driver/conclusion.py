"""Turns a journal into an outcome that holds only what the certificate has proved."""

import numpy as np

from .._certificate.acceptance import judge
from .._certificate.infeasibility import prove_infeasible
from .._certificate.proof import Findings
from .._model import Status, tolerances
from .._model.outcome import Outcome, Points, place_of
from .breakpoints import falling, is_among, kinks
from .journal import Journal


def certify(journal: Journal, threads: int) -> Outcome:
    """Keep each member's points up to the first that fails, and correct its status to match."""
    points = journal.points_on(journal.pages)
    if not journal.trace:  # a point is checked at the delta that it will be returned for
        batch, stops = journal.problem.batch, journal.stops
        has_all = len(points.owner) == batch * len(stops)
        delta = np.tile(stops, batch) if has_all else stops[place_of(points.owner)]
        points = Points(points.owner, delta, points.x, points.y, points.zeros)
        return certify_points(journal, points, False, threads)
    breakpoints = kinks(points, journal.problem, journal.stops)
    outcome = certify_points(journal, breakpoints, True, threads)
    if not outcome.has_failures:
        return outcome
    failed = np.flatnonzero(outcome.status == Status.NUMERICAL_FAILURE).tolist()
    longer = {one: _with_sound_part(journal, points, outcome, one, threads) for one in failed}
    return outcome.with_members(longer)


def _with_sound_part(
    journal: Journal, passed: Points, outcome: Outcome, member: int, threads: int
) -> Outcome:
    """Return a failed member's outcome, with as much of the segment that failed as is sound.

    One segment can stand for thousands of pivots, of which only the last may be wrong. `passed`
    are the points of them all.
    """
    own = outcome.restricted(member, member + 1)
    if not (count := len(own.objectives)):
        return own
    problem = journal.problem.restricted(slice(member, member + 1))
    last = own.points.between(count - 1, count)
    later = passed.where((passed.owner == member) & (passed.delta < last.delta[0]))
    later = Points.joined([last, later._replace(owner=0 * later.owner)])
    segment_end = kinks(later, problem, journal.stops).delta[:2].min()
    inner = falling(later.where(later.delta > segment_end), journal.stops)
    if len(inner.delta) < 2:
        return own

    def findings_along(points: Points) -> Findings:
        return judge(problem, points, is_among(points.delta, journal.stops), (), threads)

    sound = int(np.append(findings_along(inner).passes[1:], False).argmin())
    chord = findings_along(inner.take(np.array([0, sound])))
    if not (sound and chord.passes[1]):
        return own
    return own._replace(
        points=Points.joined([own.points, inner.between(sound, sound + 1)]),
        errors=np.concatenate([own.errors, chord.errors[1:]]),
        objectives=np.append(own.objectives, chord.objectives[1]),
        end=inner.delta[sound : sound + 1],
    )


def certify_points(journal: Journal, points: Points, along_path: bool, threads: int) -> Outcome:
    """Do what `certify` does, for the breakpoints of paths or for one point at each stop."""
    problem, stops = journal.problem, journal.stops
    is_stop = is_among(points.delta, stops) if along_path else None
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
    rays = None
    if journal.ray_pages:
        rays = journal.points_on(journal.ray_pages)
        is_last = np.abs(rays.delta - end[rays.owner]) <= 2 * tolerances.SLIVER * rays.delta
        proved[rays.owner] = is_last & prove_infeasible(problem, rays, stops[-1])
    unproved = (status <= Status.INFEASIBLE) & ~proved
    status[unproved], end[unproved] = Status.NUMERICAL_FAILURE, last[unproved]
    return Outcome(
        points=points,
        rays=rays and rays.where(status[rays.owner] == Status.INFEASIBLE),
        errors=errors,
        objectives=objectives,
        status=status,
        pivots=journal.pivots.copy(),
        end=end,
        refined=findings.refined,
    )


def proved_outcome(point: Points, findings: Findings, pivots: int) -> Outcome:
    """Return the outcome of one problem at one delta, whose point has passed the certificate."""
    return Outcome(
        points=point,
        errors=findings.errors,
        objectives=findings.objectives,
        status=np.zeros(1, np.int64),
        pivots=np.array([pivots]),
        end=point.delta,
        refined=findings.refined,
    )


def _before_first_failure(owner: np.ndarray, failed: np.ndarray) -> np.ndarray:
    """Say for each point whether it and all the earlier points of its member have passed."""
    failures = np.cumsum(failed)
    firsts = np.arange(len(failed)) - place_of(owner)
    return failures == (failures - failed)[firsts]
