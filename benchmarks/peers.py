"""LP solvers on min |x|_1 subject to |A x - b| <= delta. Only the solve is timed."""

import time
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any

import highspy
import numpy as np
import scipy.sparse


def _split(A: Any) -> scipy.sparse.csc_array:
    A = scipy.sparse.csc_array(A)
    return scipy.sparse.hstack([A, -A], format="csc")


def _highs_model(A: Any, lower: Any, upper: Any, method: str, most: float = np.inf) -> Any:
    """Presolve is off for dense data, where it only costs time."""
    matrix, solver = _split(A), highspy.Highs()
    count = matrix.shape[1]
    presolve = "choose" if scipy.sparse.issparse(A) else "off"
    for name, value in {"output_flag": False, "solver": method, "presolve": presolve}.items():
        solver.setOptionValue(name, value)
    solver.addRows(len(lower), lower, upper, 0, [], [], [])
    columns = matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
    solver.addCols(count, np.ones(count), np.zeros(count), np.full(count, float(most)), *columns)
    return solver


def highs(A: Any, b: np.ndarray, delta: float, method: str = "simplex") -> tuple[float, float]:
    """Seconds, and the optimal value."""
    return _timed(_highs_model(A, b - delta, b + delta, method))


def highs_minimax(A: np.ndarray, b: np.ndarray, method: str) -> tuple[float, float]:
    """Seconds, and the least delta that any x meets, which is the last variable."""
    (m, n), solver, ones = A.shape, highspy.Highs(), np.ones((len(A), 1))
    for name, value in {"output_flag": False, "solver": method, "presolve": "off"}.items():
        solver.setOptionValue(name, value)
    matrix, free = (
        scipy.sparse.csc_array(np.block([[A, -ones], [-A, -ones]])),
        np.full(n + 1, np.inf),
    )
    solver.addRows(2 * m, np.full(2 * m, -np.inf), np.r_[b, -b], 0, [], [], [])
    columns = matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
    solver.addCols(n + 1, np.eye(n + 1)[-1], -free, free, *columns)
    return _timed(solver)


def _timed(solver: Any) -> tuple[float, float]:
    start = time.perf_counter()
    solver.run()
    return time.perf_counter() - start, solver.getObjectiveValue()


class WarmHighs:
    """HiGHS's simplex method, which keeps its model and goes on from its last basis."""

    def __init__(self, A: np.ndarray, most: float = np.inf) -> None:
        self.rows, zeros = np.arange(len(A), dtype=np.int32), np.zeros(len(A))
        self.solver = _highs_model(A, zeros, zeros, "simplex", most)

    def solve(self, lower: np.ndarray, upper: np.ndarray) -> float:
        """The optimal value for these bounds on A x. It fetches x, as a caller would."""
        self.solver.changeRowsBounds(len(self.rows), self.rows, lower, upper)
        self.solver.run()
        return sum(self.solver.getSolution().col_value)


def gurobi(A: Any, b: np.ndarray, delta: float) -> tuple[float, float]:
    """NaN where the licence does not cover the size of the problem."""
    import gurobipy

    with (
        gurobipy.Env(params={"OutputFlag": 0, "Method": 1}) as env,
        gurobipy.Model(env=env) as model,
    ):
        parts = model.addMVar(2 * A.shape[1], obj=1.0)
        residual = model.addMVar(len(b), -delta, delta)
        model.addConstr(_split(A).tocsr() @ parts - residual == b)
        try:
            model.optimize()
        except gurobipy.GurobiError:
            return np.nan, np.nan
        return model.Runtime, model.ObjVal


def lp_solvers(interior_point: bool) -> dict[str, Callable[..., tuple[float, float]]]:
    solvers = {"HiGHS simplex": highs, "HiGHS interior point": partial(highs, method="ipm")}
    if not interior_point:
        del solvers["HiGHS interior point"]
    return solvers | ({"Gurobi": gurobi} if find_spec("gurobipy") else {})
