"""Follows a path again where its certificate has failed, with the careful engine over that stretch.

It runs on the host, one problem at a time:

1. The fast engine follows the path, and the certificate finds where it first goes wrong.
2. The careful engine takes over just above that, and hands back just below. Then comes 1 again.
3. If that does not end well, the careful engine follows the whole path, and the better one counts.

One budget of work bounds all of it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._backends import HOST
from ..._engines import choose_engine
from ..._model import Limits, State, Status
from ..._model.outcome import Outcome
from ..conclusion import certify, certify_points
from ..journal import Journal
from .budget import Budget
from .stretches import Stretches

#: Each stretch makes twice as many careful pivots as the one before. The last of these then makes
#: 4,096, which is more than the budget has left.
MOST_STRETCHES = 12


class Attempt(NamedTuple):
    """One try at the whole path."""

    journal: Journal
    outcome: Outcome
    is_all_careful: bool = False  # whether the careful engine made every pivot of it


def has_failed(outcome: Outcome) -> bool:
    """Say whether the outcome of one problem is a numerical failure."""
    return bool(outcome.status[0] == Status.NUMERICAL_FAILURE)


def is_better(new: Outcome, failed: Outcome, wins_a_tie: bool) -> bool:
    """Say whether a new outcome should replace one that failed: it has ended, or got further."""
    is_tie = new.end[0] == failed.end[0]
    has_ended = not has_failed(new) and new.status[0] != Status.TIME_LIMIT
    return has_ended or bool(new.end[0] < failed.end[0] or (wins_a_tie and is_tie))


def deserves_a_stretch(outcome: Outcome, start: float, cost: float, budget: Budget) -> bool:
    """Say whether a trial that began at the delta `start`, and cost this much, is worth mending.

    It must have failed below its start, since the careful engine cannot go back. And the budget
    must cover another trial, which would cost about as much.
    """
    return has_failed(outcome) and bool(outcome.end[0] <= start) and budget.left > cost


def deserves_a_rerun(attempt: Attempt, was_stuck: bool, budget: Budget) -> bool:
    """Say whether the careful engine should follow the whole path, after stretches have failed.

    A stretch may inherit a fault that came before it, and a rerun cannot. But a rerun would only
    repeat an attempt that was all careful, and it would reach a stall no better off.
    """
    may_do_better = not (attempt.is_all_careful or was_stuck or budget.is_spent)
    return has_failed(attempt.outcome) and may_do_better


def retries(
    journal: Journal, outcome: Outcome, engine: str, limits: Limits, threads: int
) -> Iterator[tuple[int, Outcome]]:
    """Solve again each member of a batch that has failed, and yield it with its better outcome."""
    # Of a stack, only the matrices that failed are brought to the host.
    problem = journal.problem if journal.problem.is_stack else journal.problem.moved(HOST)
    for member in np.flatnonzero(outcome.status == Status.NUMERICAL_FAILURE).tolist():
        before = outcome.restricted(member, member + 1)
        if limits.seconds_left <= 0:
            yield member, _out_of_time(before)
            continue
        own = problem.restricted(slice(member, member + 1)).moved(HOST)
        reached = 0 if journal.trace else len(before.points.delta)
        stretches = Stretches(
            problem=own,
            stops=journal.stops[reached:],
            engine=choose_engine(engine, own.setup, threads),
            limits=limits,
        )
        retry = Retry(
            stretches=stretches,
            zero_mark=journal.zero_mark,
            threads=threads,
            stall=float(journal.end[member]) if journal.is_stuck[member] else np.inf,
        )
        with HOST.scope():
            after = retry.path() if journal.trace else retry.at_stops().after(before, reached)
        kept = after if is_better(after, before, wins_a_tie=False) else before
        yield member, _out_of_time(kept) if has_failed(kept) and limits.seconds_left <= 0 else kept


def _out_of_time(failed: Outcome) -> Outcome:
    """Return the outcome of a member whose retry the time limit has cut short."""
    return failed._replace(status=np.array([Status.TIME_LIMIT.value]))


@dataclass
class Retry:
    """The retry of one problem."""

    stretches: Stretches
    zero_mark: float  # as in the journal of the solve that failed
    threads: int
    stall: float  # the delta at which the fast engine got stuck, or infinity

    def path(self) -> Outcome:
        """Return the whole path, as far as it can be certified."""
        return self._best_attempt().outcome

    def at_stops(self) -> Outcome:
        """Return the points at the stops. One that is certified stands, even if its path is not."""
        attempt = self._best_attempt()
        points = attempt.journal.points_on(attempt.journal.pages)
        is_last = np.append(points.delta[1:] != points.delta[:-1], True)
        points = points.where(is_last & np.isin(points.delta, self.stretches.stops))
        outcome = certify_points(attempt.journal, points, False, self.threads)
        if has_failed(outcome):
            return outcome._replace(end=np.minimum(outcome.end, attempt.outcome.end))
        return outcome

    def _best_attempt(self) -> Attempt:
        """Mend the path stretch by stretch, and if that fails, follow all of it carefully."""
        attempt = self._by_stretches()
        if not deserves_a_rerun(attempt, self.stall < np.inf, self.stretches.budget):
            return attempt
        journal = self._new_journal()
        self.stretches.careful(journal, self.stretches.start(), until=0.0, least_pivots=np.inf)
        rerun = Attempt(journal, certify(journal, self.threads), is_all_careful=True)
        return rerun if is_better(rerun.outcome, attempt.outcome, wins_a_tie=True) else attempt

    def _by_stretches(self) -> Attempt:
        """Follow the path with the fast engine, and each stretch where that fails carefully."""
        journal, state, budget = self._new_journal(), self.stretches.start(), self.stretches.budget
        for number in range(MOST_STRETCHES):
            spent_before = budget.spent
            trial = self._trial(journal, state)
            cost = budget.spent - spent_before
            if not deserves_a_stretch(trial.outcome, state.delta[0], cost, budget):
                break
            last_good, first_bad = self._failed_stretch(trial)
            if last_good < state.delta[0]:
                state = self.stretches.fast(journal, state, last_good)
            if self.stretches.limits.seconds_left <= 0:
                break
            after = self.stretches.careful(journal, state, first_bad, 2 ** (number + 1))
            if after is None:  # the path has ended
                outcome = certify(journal, self.threads)
                return Attempt(journal, outcome, is_all_careful=not state.pivots[0])
            state = after
        return trial

    def _trial(self, journal: Journal, state: State) -> Attempt:
        """Follow a copy of the journal as far as the fast engine goes, and certify it."""
        journal = journal.copy()
        end = self.stall if self.stall <= state.delta[0] else self.stretches.stops[-1]
        self.stretches.fast(journal, state, end)
        outcome = certify(journal, self.threads)
        size = int(outcome.points.y.counts.max(initial=0))
        self.stretches.budget.allow_for(size)
        self.stretches.budget.charge_refinements(outcome.refined[0], size)
        return Attempt(journal, outcome)

    def _failed_stretch(self, trial: Attempt) -> tuple[float, float]:
        """Return the delta of the trial's last certified point, and that of the point after it."""
        last_good = float(trial.outcome.end[0])
        deltas = trial.journal.points_on(trial.journal.pages).delta
        return last_good, deltas[deltas < last_good].max(initial=self.stretches.stops[-1])

    def _new_journal(self) -> Journal:
        """Return an empty journal that will hold every breakpoint."""
        journal = Journal(self.stretches.problem, self.stretches.stops, trace=True)
        journal.zero_mark = self.zero_mark
        return journal
