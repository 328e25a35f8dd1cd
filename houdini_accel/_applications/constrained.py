"""Basis pursuit, and the general constraints of the paper's section 5."""

from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np
import scipy.sparse

from .._backends import HOST, to_numpy
from .._input.arrays import host_floats, require_finite, rounding_of
from .._input.matrices import checked_scales
from .._input.names import Names, naming_columns
from .._input.options import FormKeywords, Options, spelled_out
from .._matrices import Dense, Matrix, Operator, Sparse
from .._model import Problem, Status
from .._placement.placed import column_names, place_matrix, pose, read_right_sides
from .._placement.routing import routed
from .._results import InfeasibleError, Solution
from .._results.solution import checked
from .._solving import solve
from .._solving.noise import WIDER_BOUNDS, InputRounding, advice_on_sides
from .._solving.packaging import solution_of

INCONSISTENT = (
    "The constraints are inconsistent: no x satisfies them all. Each would have to give way by "
    "{delta:.3g} times the size of its row. Widen the bounds, or drop an equality."
)


@spelled_out()
def basis_pursuit(
    A: Any, b: Any, *, throw: bool = True, **keywords: Unpack[FormKeywords]
) -> Solution:
    """Solve min ‖x‖₁ subject to Ax = b. It is :func:`solve` with δ = 0, and the same arguments.

    Examples
    --------
    >>> import houdini_accel as ha
    >>> ha.basis_pursuit([[1.0, 0.0, 1.0], [0.0, 1.0, 1.0]], [2.0, 2.0]).x
    array([0., 0., 2.])
    """
    return solve(A, b, 0.0, throw=throw, **keywords)


@spelled_out("row_weights")
def solve_constrained(
    A: Any,
    b: Any,
    lower: Any = -np.inf,
    upper: Any = np.inf,
    D: Any = None,
    d: Any = None,
    *,
    throw: bool = True,
    **keywords: Unpack[FormKeywords],
) -> Solution:
    """Solve min Σ wⱼ|xⱼ| subject to lower ≤ Ax − b ≤ upper and Dx = d.

    Parameters
    ----------
    A : array_like, sparse matrix or operator, shape (m, n)
        The matrix of the bounded rows.
    b : array_like, shape (m,) or (m, r)
        Their right-hand side, or one in each column.
    lower, upper : float or array_like, shape (m,) or (m, r)
        Either may be infinite, and they may be equal.
    D : array_like, sparse matrix or operator, shape (k, n), optional
        The matrix of the equalities.
    d : array_like, shape (k,) or (k, r), optional
        Their right-hand side.
    throw, other keywords
        As for :func:`solve`, with `weights` and `nonnegative`, but not `row_weights`.

    Returns
    -------
    Solution
        Its `y` has the multipliers of the rows of A, and then those of D.

    Raises
    ------
    InfeasibleError
        If the constraints are inconsistent.

    Examples
    --------
    >>> import numpy as np
    >>> import houdini_accel as ha
    >>> ha.solve_constrained([[1.0, 2.0]], [4.0], 0.0, np.inf, D=[[1.0, 0.0]], d=[1.0]).x
    array([1. , 1.5])
    """
    options = Options.read(keywords, "row_weights")
    if (D is None) != (d is None):
        raise ValueError("D and d make the equalities Dx = d together. Pass both, or neither.")
    options = routed(options, A, b=b, D=D, d=d)
    matrix = place_matrix(A, options.backend)
    sides, batched = read_dense_sides(b, matrix.shape[0], "b")
    bounds = [_read_bound(lower, "lower", sides), _read_bound(upper, "upper", sides)]
    _require_ordered(*bounds)
    with naming_columns(names := column_names(A)):
        bounds, sizes = [sides + bound for bound in bounds], row_sizes(matrix, options, "A")

    if D is not None:
        equalities = place_matrix(D, matrix.backend, "D")
        if equalities.shape[1] != matrix.shape[1]:
            raise ValueError(
                f"D has {equalities.shape[1]} columns, and A has {matrix.shape[1]}. Both multiply "
                "x, so give them the same number."
            )
        targets = read_dense_sides(d, equalities.shape[0], "d")[0]
        if len(targets) not in (1, len(sides)):
            raise ValueError(
                f"d has {len(targets)} columns, and b has {len(sides)}. Pass a d with one column, "
                "or with one for each column of b."
            )
        targets = np.broadcast_to(targets, (len(sides), equalities.shape[0]))
        bounds = [np.hstack([bound, targets]) for bound in bounds]
        sizes = np.concatenate([sizes, row_sizes(equalities, options, "D")])
        matrix = _stacked(matrix, equalities)
    rounding = InputRounding(
        matrix=max(rounding_of(A), rounding_of(D)),
        sides=max(rounding_of(b), rounding_of(d)),
        remedy=WIDER_BOUNDS,
    )
    problem = pose_between(matrix, bounds[0], bounds[1], sizes, options, names)
    fit = solution_of(problem, np.array(0.0), batched, options, rounding, Solution)
    return checked(fit, throw, INCONSISTENT, partial(advice_on_sides, problem, rounding))


def read_dense_sides(value: Any, rows: int, name: str) -> tuple[np.ndarray, bool]:
    """Return right-hand sides as a dense (batch, rows) array, and whether they had a batch axis."""
    sides, batched = read_right_sides(value, rows, name)
    return to_numpy(sides), batched


def row_sizes(matrix: Matrix, options: Options, name: str) -> np.ndarray:
    """Return the size of each row's entries.

    Bounds widen in proportion to these along the path, so that the rows' units do not matter.
    """
    with matrix.backend.scope():
        if isinstance(matrix, Dense):  # an error names an entry of the matrix, not of its transpose
            checked_scales(matrix, np.ones(matrix.shape[0]), options.threads, name)
        return matrix.T.scales(np.ones(matrix.shape[1]), options.threads)[1]


def pose_between(
    matrix: Matrix,
    lower: np.ndarray,
    upper: np.ndarray,
    sizes: np.ndarray,
    options: Options,
    names: Names,
) -> Problem:
    """Return the problem that at delta = 0 is lower <= A x <= upper, for (batch, m) bounds."""
    lower, upper = np.ascontiguousarray(lower), np.ascontiguousarray(upper)
    return pose(matrix, lower, upper, replace(options, row_weights=sizes), names=names)


def _read_bound(value: Any, name: str, sides: np.ndarray) -> np.ndarray:
    """Return a lower or upper bound, checked and broadcast to the shape of the right-hand sides."""
    bound = require_finite(host_floats(value, name), name, allow_infinite=True)
    batch, m = sides.shape
    if bound.shape not in ((), (m,), (m, 1), (m, batch)):
        raise ValueError(
            f"{name} has shape {bound.shape}, but A has {m} rows. Pass a number, one for each row, "
            "or one for each entry of b."
        )
    return np.broadcast_to(bound.T, sides.shape)


def _require_ordered(lower: np.ndarray, upper: np.ndarray) -> None:
    """Raise an InfeasibleError if no number lies between the bounds of some row."""
    crossed = (lower > upper) | (lower == np.inf) | (upper == -np.inf)
    if crossed.any():
        where = tuple(np.argwhere(crossed)[0])
        message = (
            f"The constraints are inconsistent: in row {where[1]}, no number lies between lower "
            f"({lower[where]:g}) and upper ({upper[where]:g}). Swap or widen them."
        )
        raise InfeasibleError(message, Status.INFEASIBLE, np.inf)


def _stacked(top: Matrix, bottom: Matrix) -> Matrix:
    """Return one matrix above the other, in the quickest form that holds both."""
    backend, m = top.backend, top.shape[0]
    if isinstance(top, Dense) and isinstance(bottom, Dense):
        with backend.scope():
            return Dense(backend, backend.xp.concat([top.array, bottom.array]))
    top, bottom = top.moved(HOST), bottom.moved(HOST)
    held = [
        part.array if isinstance(part, Dense) else getattr(part, "by_rows", None)
        for part in (top, bottom)
    ]
    if all(part is not None for part in held):
        parts = [scipy.sparse.coo_array(part) for part in held]
        return Sparse.of(backend, scipy.sparse.vstack(parts))
    return Operator(
        shape=(m + bottom.shape[0], top.shape[1]),
        forward=lambda x: np.concatenate([part.T.combine(x[None])[0] for part in (top, bottom)]),
        adjoint=lambda y: (top.combine(y[None, :m]) + bottom.combine(y[None, m:]))[0],
    ).moved(backend)
