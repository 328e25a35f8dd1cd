"""Tries a guess for members whose paths are long, and keeps only what the certificate proves."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from .._certificate.acceptance import judge
from .._driver import Driver, Journal, certify
from .._driver.conclusion import proved_outcome
from .._driver.driver import UNKNOWN, Summary
from .._engines import Engines
from .._matrices import Dense, Operator
from .._model import RUNNING, Limits, Problem, Status, Vectors
from .._model.outcome import Outcome, Points
from .._model.starts import Starts
from .equilibrated import Equilibrated, equilibrated
from .finishing import Pair, formed, in_even_units, independent_entries, largest_entries, polished
from .first_order import guess, has_no_basis
from .highs import OutOfIterations, Program, optimal_basis, pairs_on
from .rule import Rule

#: A first-order method does not converge on an A whose evenness is below this. That of a square
#: Gaussian matrix is 0.25, that of a mild blur 0.1, and that of correlated data far less.
LEAST_EVENNESS = 0.125
#: An operator is formed for a start if it has at most so many entries for each of the basis, which
#: at most doubles the memory. The start would otherwise make each active line several times.
FORMED_SHARE = 4
#: Bases that are started together differ in size by at most this factor, unless all are this small.
SIZE_SPREAD, SMALL_BASIS = 1.25, 128

#: The outcomes of single members at one delta, by their numbers.
Found = dict[int, Outcome]


class Guesser:
    """The driver's `Shortcut` for one batch. A member whose guess has failed gets no other."""

    def __init__(
        self, journal: Journal, engine: str, limits: Limits, threads: int, needs_basis: bool
    ) -> None:
        self.problem, self.stops = journal.problem, journal.stops
        self.engine, self.limits, self.threads = engine, limits, threads
        self.needs_basis, self.rule = needs_basis, Rule(self.problem, self.stops)
        self.is_tried = needs_basis & self.rule.suits_highs(np.arange(self.problem.batch))
        self.solved: Found = {}  # each at the last stops, which its path had not reached

    def steps_left(self, members: np.ndarray, capacity: int) -> int:
        """Return the steps after which the driver should ask again."""
        waiting = members[~self.is_tried[members]]
        return self.rule.steps_left(waiting, capacity) if len(waiting) else UNKNOWN

    def solves(self, members: np.ndarray, summary: Summary) -> np.ndarray:
        """Count a round, guess if that is due, and say for each member whether it is solved."""
        self.rule.count(members, summary)
        waiting = members[(summary.status == RUNNING) & ~self.is_tried[members]]
        if len(waiting) and self.rule.is_due(waiting):
            self.attempt(waiting)
        return np.isin(members, [*self.solved])

    def mended(self, outcome: Outcome) -> Outcome:
        """Return the outcome `with_guesses`, once HiGHS has had those that it might rescue.

        They are the members that have failed, or have outgrown the default dense basis.
        """
        has_ended = outcome.status == Status.NUMERICAL_FAILURE
        if self.limits.most_nonzeros > self.limits.max_support:
            has_ended |= outcome.status == Status.SUPPORT_LIMIT
        if len(ended := np.flatnonzero(has_ended & ~self.is_tried)):
            self.rule.passed[ended] = 0  # since what they passed may not be certified
            self.attempt(ended[self.rule.suits_highs(ended)], is_last_hope=True)
        return self.with_guesses(outcome)

    def with_guesses(self, outcome: Outcome) -> Outcome:
        """Return the certified outcome of the paths, with the answers that were guessed after them.

        A member whose path has failed at an earlier stop stays a failure, and is retried.
        """
        whole = {}
        for member, last in self.solved.items():
            first = outcome.restricted(member, member + 1)
            if (count := len(self.stops) - len(last.objectives)) <= len(first.objectives):
                whole[member] = last.after(first, count)
        return outcome.with_members(whole)

    def attempt(self, members: np.ndarray, is_last_hope: bool = False) -> None:
        """Guess for these members at every stop that is left, and keep those proved at them all."""
        suits_highs = self.rule.suits_highs(members)
        for member in members[suits_highs].tolist():
            iterations = np.inf if is_last_hope else self.rule.highs_iterations(member)
            self.is_tried[member] = bool(iterations) and self._asked_highs(member, iterations)
        if not len(others := members[~suits_highs]):
            return
        self.is_tried[others], index = True, self.problem.matrix_index[others]
        for group in np.split(others, 1 + np.flatnonzero(np.diff(index))):
            found = self._by_first_order(
                self.problem.restricted(group), self.rule.stops_left(group)
            )
            if not self._keep(group, found):
                self.is_tried |= self.problem.matrix_index == self.problem.matrix_index[group[0]]

    def _asked_highs(self, member: int, iterations: float) -> bool:
        """Give a member to HiGHS, and say whether these iterations sufficed for it to decide."""
        own, members = self.problem.restricted(slice(member, member + 1)), np.array([member])
        try:
            found = self._by_highs(own, self.rule.stops_left(members), iterations)
            self._keep(members, found, has_highs=True)
        except OutOfIterations:
            return False
        return True

    def _keep(
        self, members: np.ndarray, at_stops: Iterable[Found], has_highs: bool = False
    ) -> bool:
        """Keep the members that are found at every stop, and say whether there are any."""
        parts: list[Found] = []
        proved = set(range(len(members)))
        for found in at_stops:
            parts.append(found)
            if not (proved := proved & found.keys()):
                break
        for number in proved if len(parts) == len(self.rule.stops_left(members)) else ():
            member, whole = int(members[number]), Outcome.joined([part[number] for part in parts])
            self.solved[member] = whole._replace(
                points=whole.points._replace(owner=0 * whole.points.owner),
                status=whole.status[-1:],
                pivots=self.rule.pivots[[member]] + whole.pivots.sum(),
                end=whole.end[-1:],
                refined=whole.refined.sum(keepdims=True),
                has_highs=has_highs,
            )
        return bool(proved and parts)

    def _by_highs(self, problem: Problem, stops: np.ndarray, iterations: float) -> Iterator[Found]:
        """Yield what HiGHS finds for a batch of one, at each stop."""
        for delta in stops.tolist():
            program = Program.of(problem, delta)
            if (basis := optimal_basis(program, iterations, self.limits)) is None:
                return
            pairs = pairs_on(program, basis)
            yield self._proved(problem, delta, pairs, basis.iterations)

    def _by_first_order(self, problem: Problem, stops: np.ndarray) -> Iterator[Found]:
        """Yield what a first-order guess leads to for the members on one matrix, at each stop."""
        problem = replace(problem, starts=None)
        if not self._has_room_for(problem):
            return
        if (scaling := equilibrated(problem.setup)).evenness < LEAST_EVENNESS:
            return
        for delta in stops.tolist():
            yield self._from_guess(problem, scaling, delta)

    def _has_room_for(self, problem: Problem) -> bool:
        """Say whether the copy of A in float32 fits twice, as it must while it is made."""
        matrix = problem.matrix
        return (
            not isinstance(matrix, Dense) or 8 * matrix.product_cost < matrix.backend.free_bytes()
        )

    def _from_guess(self, problem: Problem, scaling: Equilibrated, delta: float) -> Found:
        """Return the members that a guess at this delta leads to a proved answer."""
        worth = partial(self.rule.iterations_worth_a_sign, problem.batch)
        rough = guess(problem, scaling, delta, self.limits, worth)
        found, most = {}, self.limits.max_support
        rows, columns = (np.count_nonzero(one, axis=1) for one in (rough.y, rough.x))
        is_loose = has_no_basis(rows, columns) | (problem.top <= delta)
        is_fit = rough.is_promising & (columns <= self.limits.most_nonzeros)
        for one in np.flatnonzero(is_fit & is_loose & (not self.needs_basis)).tolist():
            own = problem.restricted(slice(one, one + 1))
            pair = Pair(rough.x[one], rough.y[one])
            pair = polished(own, scaling, delta, pair) if own.top[0] > delta else pair
            if proved := self._proved(own, delta, [pair], 0):
                found[one] = proved[0]
        sizes = np.minimum(rows, columns)
        is_started = is_fit & ~is_loose & (sizes > 0) & (sizes < most)
        # A start pays for the largest basis of its batch, so those of about one size go together.
        groups = (np.log(sizes.clip(SMALL_BASIS)) / np.log(SIZE_SPREAD)).astype(int)
        for group in np.unique(groups[is_started]):
            chosen = np.flatnonzero(is_started & (groups == group))
            own = problem.restricted(chosen)
            pairs = [Pair(rough.x[one], rough.y[one]) for one in chosen]
            for place, outcome in self._started(own, scaling, delta, pairs).items():
                found[int(chosen[place])] = outcome
        return found

    def _started(
        self, problem: Problem, scaling: Equilibrated, delta: float, pairs: list[Pair]
    ) -> Found:
        """Return the members that a start from a basis near their pair leads to a proved answer."""
        matrix, (m, n) = problem.matrix, problem.setup.shape
        cells = sum(np.count_nonzero(pair.x) ** 2 for pair in pairs)
        if isinstance(matrix, Operator) and m * n <= FORMED_SHARE * cells:
            matrix = formed(matrix)
        found: Found = {}
        evened = in_even_units(problem.on(matrix), scaling, delta, self.threads)
        for to_basis in largest_entries, independent_entries:
            if not (left := [one for one in range(len(pairs)) if one not in found]):
                break
            bases = [to_basis(matrix, scaling, pairs[one]) for one in left]
            own, working = (one.restricted(np.array(left)) for one in (problem, evened))
            outcome = self._followed(own, working, delta, bases)
            for place in np.flatnonzero(outcome.status == Status.OPTIMAL).tolist():
                found[left[place]] = outcome.restricted(place, place + 1)
        return found

    def _followed(
        self, problem: Problem, working: Problem, delta: float, bases: list[Pair]
    ) -> Outcome:
        """Return the certified outcome of these starts, which pivot on the `working` form."""
        x, y = (Vectors.of(csr_array(np.array(side))) for side in zip(*bases, strict=True))
        starts = Starts(x, y, cold_pivots=0.0, may_go_from_zero=False)
        journal = Journal(working, np.zeros(1), trace=False)
        lent = partial(Engines(working.setup).lent, self.engine, working, self.threads)
        with lent() as engine:
            driver = Driver(engine, self.limits, journal)
            for _ in driver.rounds_from(starts, partial(lent, dual=True)):
                pass
        # The proof is on the problem as the caller posed it.
        journal.problem, journal.stops, journal.end[:] = problem, np.array([delta]), delta
        return certify(journal, self.threads)

    def _proved(self, problem: Problem, delta: float, pairs: Iterable[Pair], pivots: int) -> Found:
        """Return the first of these pairs that passes the certificate, for a batch of one."""
        stop = np.array([delta])
        for pair in pairs:
            x, y = (Vectors.of(csr_array(side[None])) for side in pair)
            points = Points(np.zeros(1, np.int64), stop, x, y)
            findings = judge(problem, points, None, (), self.threads)
            if findings.all_pass and x.nnz <= self.limits.most_nonzeros:
                return {0: proved_outcome(points, findings, pivots)}
        return {}
