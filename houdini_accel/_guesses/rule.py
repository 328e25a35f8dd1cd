"""When a guess is tried.

The homotopy goes first, since it wins whenever the path is short. Once it has done as much work as
a guess would cost, the guess is tried: sooner if the path is far from its end, and later if it is
near. If the guess fails, the homotopy goes on from where it stood.

Work is counted and never timed, so results repeat. Its unit is one entry of A in a product, and the
factors below are measured ratios of time on a CPU.
"""

from functools import cached_property
from math import ceil
from typing import Any, cast

import numpy as np
from scipy.sparse import block_array

from .._driver.driver import Summary
from .._engines.base import OTHER_PASSES, pivot_cost
from .._matrices import Boxed, Dense, Operator, Sparse
from .._model import Problem, tolerances
from .._model.starts import SHARE_OF_COLD_PIVOTS, Starts

#: With fewer rows or columns than this, even the longest path is soon walked.
LEAST_LINES = 64
#: A path is near its end if this share of its range of delta is left, and far from it if its basis
#: is heading for this many times its size, which would take that number cubed times the work.
NEAR_THE_END, FAR_GROWTH = 0.01, 2
#: A basis that a round has enlarged by this factor is not near its end, however small delta is.
#: With rows in mixed units, nearly all of a path lies in the last hundredth of its range.
GROWING = 1.05
#: The factor by which those two get more work, and less.
PATIENCE = 4
#: A pivot reads so many of its numbers for one unit of work, since most are coarse or in a cache.
NUMBERS_FOR_EACH_UNIT = 6
#: The work of a pivot on a sparse A, for each of its passes over a row or a column.
SPARSE_PASS = 2
#: A typical guess takes so many iterations.
ITERATIONS = 200
#: A start makes four pivots for each sign that a guess last changed, each as dear as five others.
SIGN_PIVOTS = 20
#: The work of an iteration besides its products: for each row and column, and Python's own.
VECTOR_WORK, PYTHON_WORK = 30, 150_000
#: A large batch shares each entry of a dense A, which makes its products this many times cheaper.
SHARING = 8
#: The work of HiGHS on an easy problem: in any case, and for each nonzero, row and column.
HIGHS_FIXED_WORK, HIGHS_ENTRY_WORK = 1e7, 2000
#: The work of one of its iterations on a hard problem, for each number of a product.
HIGHS_ITERATION_WORK = 5
#: The same for each entry of its factors that has filled in.
FILL_WORK = 2
#: A line with so many times the mean number of entries is eliminated last, and fills nothing in.
CROWDED = 10
#: A round that is cut short for a guess still makes so many steps, to repay Python's work.
LEAST_STEPS = 256
#: HiGHS keeps the rows that bound x out of its factors. On a dense A it takes about as long as a
#: dense basis whose size, cubed, is this many times m * m * n.
HIGHS_DENSE_WORK = 40
#: The work of inverting a dense basis, for each unit of its size cubed.
INVERSE_WORK = 0.2
#: From this size, a solve by a guess costs about two pivots for every three lines of its basis. So
#: a start gets half of that.
LARGE_START, LARGE_START_SHARE = 450, 1 / 3


def may_guess_for(problem: Problem) -> bool:
    """Say whether a guess can ever pay. Covariances and Gram matrices are too badly conditioned."""
    setup, matrix = problem.setup, problem.matrix
    if min(setup.shape) < LEAST_LINES or setup.rounding:
        return False
    return isinstance(
        matrix.top if isinstance(matrix, Boxed) else matrix, Dense | Operator | Sparse
    )


class Rule:
    """Counts the work that the homotopy has done for each member of a batch."""

    def __init__(self, problem: Problem, stops: np.ndarray) -> None:
        self.problem, self.stops = problem, stops
        self.work, self.pivots = np.zeros(problem.batch), np.zeros(problem.batch, np.int64)
        self.size, self.share_left = np.zeros(problem.batch), np.ones(problem.batch)
        self.final_size = np.zeros(problem.batch)  # if the basis goes on growing as it last did
        self.is_growing = np.zeros(problem.batch, bool)
        self.passed = np.zeros(problem.batch, np.int64)  # the stops that the path has reached
        self.granted = np.zeros(problem.batch)  # the iterations that HiGHS last had

    def count(self, members: np.ndarray, summary: Summary) -> None:
        """Add a round that these members have made."""
        pivots, size, delta = summary.pivots, summary.size, summary.delta
        self.passed[members] += summary.filled[:, 0]
        middle, stop = (self.size[members] + size) / 2, self.stops[-1]
        self.work[members] += (pivots - self.pivots[members]) * self._pivot_work(middle)
        left = (delta - stop) / (self.problem.top[members] - stop)
        fall, growth = self.share_left[members] - left, (size - self.size[members]).clip(0)
        # Within a tie, delta says nothing of the way that is left. Only the shape of A bounds it.
        in_a_tie = np.where(growth > 0, min(self.problem.setup.shape), size)
        at_this_pace = size + growth * left / np.maximum(fall, tolerances.TIE)
        self.final_size[members] = np.where(fall > tolerances.TIE, at_this_pace, in_a_tie)
        self.is_growing[members] = size > GROWING * self.size[members]
        self.pivots[members], self.size[members], self.share_left[members] = pivots, size, left

    def stops_left(self, members: np.ndarray) -> np.ndarray:
        """Return the stops that some of these members have yet to reach. Each needs a guess."""
        return self.stops[self.passed[members].min() :]

    def is_due(self, members: np.ndarray) -> bool:
        """Say whether it is time to guess for these members, which are all running."""
        return self._work_left(members) <= 0

    def steps_left(self, members: np.ndarray, capacity: int) -> int:
        """Return the steps after which it may be time, for members with so many slots."""
        size = (self.size[members].mean() + capacity) / 2
        # A path may turn out to be far from its end, so it is looked at whenever its work doubles.
        doubling = self._guess_work(members) / PATIENCE + self.work[members].mean()
        left = min(self._work_left(members), doubling)
        return max(LEAST_STEPS, ceil(left / self._pivot_work(size)))

    def worthwhile(self, starts: Starts) -> Starts | None:
        """Return the starts that can beat a guess, with no more pivots than they deserve.

        A start needs a dense inverse, which alone can take far longer than all of HiGHS's work.
        """
        sizes = starts.x.counts
        if sizes.max() <= LARGE_START:
            return starts
        if (suits_highs := self._suits_highs(sizes)).any():
            by_highs = HIGHS_FIXED_WORK + sizes * self._highs_iteration_work
            starts = starts.only(~suits_highs | (INVERSE_WORK * sizes**3 <= by_highs))
        if not (size := starts.x.counts.max()):
            return None
        # Many more pivots than a basis has lines show that no guess has shortened the path.
        walked = SHARE_OF_COLD_PIVOTS * starts.cold_pivots - size
        return starts._replace(pivot_limit=max(LARGE_START_SHARE * size, walked))

    def suits_highs(self, members: np.ndarray) -> np.ndarray:
        """Say for each member whether its guess comes from HiGHS."""
        return self._suits_highs(self.size[members])

    def _suits_highs(self, sizes: np.ndarray) -> np.ndarray:
        """Say for bases of these sizes whether they are sparse.

        That of a dense A is sparse too, if far more variables rest on bounds than A has rows.
        """
        matrix = self.problem.matrix
        if not (isinstance(matrix, Boxed) and isinstance(matrix.top, Dense)):
            return np.full(len(sizes), isinstance(matrix, Sparse))
        (m, n), (lower, upper) = matrix.top.shape, self.problem.bounds(slice(1))
        kept_from_zero = np.count_nonzero(np.maximum(lower, -upper)[0, m:] > 0)
        return np.maximum(sizes, kept_from_zero) ** 3 > HIGHS_DENSE_WORK * m * m * n

    def highs_iterations(self, member: int) -> float:
        """Grant HiGHS as much work as the path is heading for, or return 0 if that is too little.

        HiGHS can be hundreds of times slower than a short path. It needs an iteration or two for
        each row that x = 0 violates, and after it has run out, several times what it had.
        """
        matrix, (lower, upper) = self.problem.matrix, self.problem.bounds(slice(member, member + 1))
        size = min(self.final_size[member], *matrix.shape)
        pivots = self.pivots[member] * size / max(self.size[member], 1)
        work = PATIENCE * max(self.work[member], pivots * self._pivot_work(size))
        iterations = work / (len(self.stops_left(np.array([member]))) * self._highs_iteration_work)
        width = self.stops[-1] * self.problem.setup.row_weights
        violated = np.count_nonzero(np.maximum(lower, -upper) > width)
        if iterations < max(2 * violated, PATIENCE * self.granted[member]):
            return 0
        self.granted[member] = iterations
        return iterations

    def iterations_worth_a_sign(self, batch: int, size: np.ndarray) -> np.ndarray:
        """Return the iterations of such a batch that cost as much as a wrong sign in its start."""
        return SIGN_PIVOTS * self._pivot_work(size) / self._iteration_work(batch)

    @cached_property
    def _highs_iteration_work(self) -> float:
        """The work of one iteration of HiGHS: a product, and a solve with factors that fill in."""
        matrix = cast(Sparse | Boxed, self.problem.matrix)
        front = matrix.top.shape[0] if isinstance(matrix, Boxed) else _front_of(matrix)
        return HIGHS_ITERATION_WORK * matrix.product_cost + FILL_WORK * front**2

    def _work_left(self, members: np.ndarray) -> float:
        """Return the mean work that these members may still do before a guess is tried."""
        is_far = self.final_size[members] > FAR_GROWTH * self.size[members]
        is_near = (self.share_left[members] <= NEAR_THE_END) & ~self.is_growing[members]
        patience = np.select([is_near, is_far], [PATIENCE, 1 / PATIENCE], 1)
        allowed = len(self.stops_left(members)) * self._guess_work(members)
        return allowed - float(np.mean(self.work[members] / patience))

    def _pivot_work(self, size: Any) -> Any:
        """Return the work of one pivot on a basis of this size."""
        matrix, shape = self.problem.matrix, self.problem.setup.shape
        if isinstance(matrix, Sparse):
            return SPARSE_PASS * OTHER_PASSES * sum(shape) + size**2
        is_dense = isinstance(matrix.top if isinstance(matrix, Boxed) else matrix, Dense)
        making = 0 if is_dense else matrix.product_cost
        return pivot_cost(shape, size) / NUMBERS_FOR_EACH_UNIT + making

    def _guess_work(self, members: np.ndarray) -> float:
        """Return the work of a guess at one delta, for each of these members."""
        matrix = self.problem.matrix
        if isinstance(matrix, Sparse):
            return HIGHS_FIXED_WORK + HIGHS_ENTRY_WORK * matrix.product_cost
        index = self.problem.matrix_index[members]
        together = len(members) / (1 + np.count_nonzero(index[1:] != index[:-1]))
        return ITERATIONS * self._iteration_work(together)

    def _iteration_work(self, batch: float) -> float:
        """Return the work of one iteration, for each of so many members on one matrix."""
        matrix = self.problem.matrix
        sharing = min(batch, SHARING) if isinstance(matrix, Dense) else 1
        vectors = VECTOR_WORK * sum(matrix.shape) + PYTHON_WORK / batch
        return 2 * matrix.product_cost / sharing + vectors


def _front_of(matrix: Sparse) -> int:
    """Estimate the order of the dense part of a basis's factors, by a breadth-first search.

    It is the most rows that the search reaches in one step: a few for a band, the side of a grid,
    and nearly all of a random pattern.
    """
    from scipy.sparse.csgraph import shortest_path

    counts = [np.diff(lines.indptr) for lines in (matrix.by_rows, matrix.by_columns)]
    rows, columns = (np.flatnonzero((one > 1) & (one <= CROWDED * one.mean())) for one in counts)
    links = abs(matrix.by_rows[rows][:, columns])
    if not links.nnz:
        return 0
    graph = block_array([[None, links], [links.T, None]], format="csr")
    steps = shortest_path(graph, "D", unweighted=True, indices=np.diff(links.indptr).argmax())
    steps = steps[: len(rows)]
    return int(np.bincount(steps[steps < np.inf].astype(int)).max())
