"""The optimal basis of a sparse problem from HiGHS, whose sparse factors stay sparse.

Only the basis is taken. x and y are solved afresh on it, and then go to the certificate.
"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from threading import Event
from typing import Any, NamedTuple, cast

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array, vstack
from scipy.sparse.linalg import splu

from .._backends import HOST
from .._matrices import Boxed, Dense, Matrix, Sparse, boxed
from .._model import Limits, Problem, tolerances
from .._model.compensated import Doubled, sparse_product
from .finishing import Pair

#: These are the tightest that HiGHS accepts. It is quiet, and starts no threads of its own.
OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "solver": "simplex",
    "threads": 1,
    "small_matrix_value": 1e-12,
    "primal_feasibility_tolerance": tolerances.LP_FEASIBILITY,
    "dual_feasibility_tolerance": tolerances.LP_FEASIBILITY,
}
#: HiGHS gets at most so many iterations for each row and column. It seldom needs more than two.
MOST_ITERATIONS = 20
#: Its codes for a variable or a row that is at its lower bound, basic, or at its upper bound.
AT_LOWER, BASIC, AT_UPPER = 0, 1, 2


class Program(NamedTuple):
    """One member at one delta, in the setup's scales, in which no entry of A exceeds one."""

    A: csr_array
    lower: np.ndarray  # (m,)
    upper: np.ndarray
    positive_cost: np.ndarray  # (n,)
    negative_cost: np.ndarray
    x_unit: np.ndarray  # (n,) what one unit of x is to the caller
    y_unit: np.ndarray  # (m,)

    @classmethod
    def of(cls, problem: Problem, delta: float) -> "Program":
        """Scale a batch of one by powers of two, so that a typical bound and cost are near one."""
        setup, costs = problem.setup, problem.costs_of(0)
        rows, columns = setup.row_scale[0], setup.column_scale[0]
        A = diags_array(1 / rows) @ _by_rows(problem.matrix) @ diags_array(1 / columns)
        A.eliminate_zeros()
        (lower, upper), width = problem.bounds(slice(1)), delta * setup.row_weights[0]
        bounds = np.array([lower[0] - width, upper[0] + width]) / rows
        prices = np.array([-costs.dual_lower, costs.dual_upper]) / columns
        size, price = _typical(np.maximum(bounds[0], -bounds[1])), _typical(prices)
        return cls(
            A=A.tocsr(),
            lower=bounds[0] / size,
            upper=bounds[1] / size,
            positive_cost=prices[0] / price,
            negative_cost=prices[1] / price,
            x_unit=size / columns,
            y_unit=price / rows,
        )


class OutOfIterations(Exception):
    """HiGHS has used up the iterations that it was given, and might succeed with more."""


class Basis(NamedTuple):
    """The sign of each row and column that is active, and zero for the others."""

    row_signs: np.ndarray  # 1 at the upper bound
    column_signs: np.ndarray
    iterations: int


def optimal_basis(program: Program, iterations: float, limits: Limits) -> Basis | None:
    """Return the basis that HiGHS finds within the time limit, or None if it finds none.

    Each x is split into its positive and negative parts, unless both are free of cost. A row with
    one entry becomes a bound on those parts.
    """
    import highspy  # which takes a while, and is needed only here

    A, (m, n) = program.A, program.A.shape
    singles, bounded = _single_rows(program)
    entries, least, most = A.data[A.indptr[singles]], np.full(n, -np.inf), np.full(n, np.inf)
    ends = np.array([program.lower[singles], program.upper[singles]]) / entries
    least[bounded], most[bounded] = ends.min(axis=0), ends.max(axis=0)
    least = np.where(program.negative_cost < np.inf, least, least.clip(0))
    most = np.where(program.positive_cost < np.inf, most, most.clip(max=0))
    is_whole = (program.positive_cost == 0) & (program.negative_cost == 0)
    is_up = is_whole | (most > 0)
    up, down = np.flatnonzero(is_up), np.flatnonzero(~is_whole & (least < 0))
    columns, signs = np.r_[up, down], np.repeat([1.0, -1.0], [len(up), len(down)])
    costs = np.r_[program.positive_cost[up], program.negative_cost[down]]
    floors = np.r_[np.where(is_whole, least, least.clip(0))[up], (-most[down]).clip(0)]
    ceilings = np.r_[most[up], -least[down]]
    rows = np.delete(np.arange(m), singles)
    parts = csc_array(csc_array(A[rows])[:, columns] @ diags_array(signs))

    solver = highspy.Highs()
    most_iterations = int(min(iterations, MOST_ITERATIONS * (m + n)))
    bounds = {
        "simplex_iteration_limit": most_iterations,
        "time_limit": max(limits.seconds_left, 0.0),
    }
    for name, value in (OPTIONS | bounds).items():
        solver.setOptionValue(name, value)
    solver.addRows(len(rows), program.lower[rows], program.upper[rows], 0, [], [], [])
    stored = parts.nnz, parts.indptr[:-1], parts.indices, parts.data
    solver.addCols(len(columns), costs, floors, ceilings, *stored)
    _run(solver)
    status = solver.getModelStatus()
    if status == highspy.HighsModelStatus.kIterationLimit and iterations < MOST_ITERATIONS * (
        m + n
    ):
        raise OutOfIterations
    if status != highspy.HighsModelStatus.kOptimal:
        return None

    found = solver.getBasis()
    of_rows, of_parts = (
        np.array([one.value for one in codes], int)
        for codes in (found.row_status, found.col_status)
    )
    row_signs, column_signs = np.zeros(m), np.zeros(n)
    row_signs[rows] = np.where(of_rows == BASIC, 0, np.where(of_rows == AT_UPPER, 1, -1))
    # A part that rests on a bound other than zero is active, and so is the row of that bound.
    resting = np.select([of_parts == AT_LOWER, of_parts == AT_UPPER], [floors, ceilings], 0.0)
    is_active = (of_parts == BASIC) | (resting != 0)
    column_signs[columns[is_active]] = signs[is_active]
    pushes = np.bincount(columns, (resting != 0) * signs * (of_parts - BASIC), n)
    row_signs[singles] = np.sign(pushes[bounded] * entries)
    return Basis(row_signs, column_signs, solver.getInfo().simplex_iteration_count)


def pairs_on(program: Program, basis: Basis) -> Iterator[Pair]:
    """Yield x and y of this basis in the caller's units, first without what looks like noise."""
    rows, columns = np.flatnonzero(basis.row_signs), np.flatnonzero(basis.column_signs)
    block = csr_array(program.A[rows][:, columns])
    if len(rows) != len(columns) or not len(rows):
        return
    try:
        factors = splu(block.tocsc())
    except RuntimeError:  # it is singular
        return
    row_signs, column_signs = basis.row_signs[rows], basis.column_signs[columns]
    sides = np.where(row_signs > 0, program.upper[rows], program.lower[rows])
    costs = np.where(
        column_signs > 0, -program.positive_cost[columns], program.negative_cost[columns]
    )
    x = _refined(factors.solve, csr_array(block.T), sides)
    y = _refined(lambda miss: factors.solve(miss, "T"), block, costs)
    x[np.where(x > 0, program.positive_cost[columns], program.negative_cost[columns]) == np.inf] = 0
    y[np.isinf(np.where(y > 0, program.upper[rows], program.lower[rows]))] = 0
    for noise in tolerances.NOISE, tolerances.COMPENSATED:
        x_kept, y_kept = (one * (np.abs(one) > noise * np.abs(one).max()) for one in (x, y))
        yield Pair(
            x=np.bincount(columns, x_kept, len(program.x_unit)) * program.x_unit,
            y=np.bincount(rows, y_kept, len(program.y_unit)) * program.y_unit,
        )


def _by_rows(matrix: Matrix) -> csr_array:
    """Return a sparse matrix, or a dense one above the rows that bound x, in SciPy's form."""
    if isinstance(matrix, Boxed):
        top, variables = matrix.moved(HOST)
        matrix = boxed(Sparse.of(HOST, cast(Dense, top).array), variables)
    return cast(Sparse, matrix).by_rows


def _typical(sizes: np.ndarray) -> float:
    """Return the power of two nearest to the median of the sizes that are positive and finite."""
    sizes = sizes[(sizes > 0) & (sizes < np.inf)]
    return float(2.0 ** np.round(np.log2(np.median(sizes)))) if len(sizes) else 1.0


def _single_rows(program: Program) -> tuple[np.ndarray, np.ndarray]:
    """Return rows that only bound one variable, by numbers other than zero, and those variables."""
    A = program.A
    is_single = (np.diff(A.indptr) == 1) & (program.lower != 0) & (program.upper != 0)
    rows = np.flatnonzero(is_single)
    variables, firsts = np.unique(A.indices[A.indptr[rows]], return_index=True)
    return rows[firsts], variables


def _run(solver: Any) -> None:
    """Run HiGHS on a thread of its own, so that this one hears Ctrl-C and can stop it."""
    is_stopped = Event()
    solver.cbSimplexInterrupt.subscribe(lambda event: event.interrupt(is_stopped.is_set()))
    with ThreadPoolExecutor(1) as pool:
        try:
            pool.submit(solver.run).result()
        finally:
            is_stopped.set()


def _refined(solve: Any, lines: csr_array, target: np.ndarray) -> np.ndarray:
    """Return the z with z @ lines = target, refined once by a residual in twice the precision."""
    z = solve(target)
    extended = vstack([lines, csr_array(-target[None])], format="csr")
    residual = sparse_product(Doubled(np.append(z, 1.0), np.zeros(len(z) + 1)), extended)
    return z - solve(residual)
