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


def highs(A: Any, b: np.ndarray, delta: float, method: str = "simplex") -> tuple[float, float]:
    """Seconds, and the optimal value. Presolve is off: on dense data it only costs time."""
    matrix, solver = _split(A), highspy.Highs()
    count = matrix.shape[1]
    presolve = "choose" if scipy.sparse.issparse(A) else "off"
    for name, value in {"output_flag": False, "solver": method, "presolve": presolve}.items():
        solver.setOptionValue(name, value)
    solver.addRows(len(b), b - delta, b + delta, 0, [], [], [])
    columns = matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
    solver.addCols(count, np.ones(count), np.zeros(count), np.full(count, np.inf), *columns)
    start = time.perf_counter()
    solver.run()
    return time.perf_counter() - start, solver.getObjectiveValue()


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
