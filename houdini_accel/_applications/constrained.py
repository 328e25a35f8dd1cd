"""Basis pursuit, and the general constraints of the paper's section 5."""

from typing import Any, Unpack, cast

import numpy as np
import scipy.sparse

from .._backends import HOST
from .._input.arrays import rounding_of
from .._input.options import BoxKeywords, FormKeywords, Options, spelled_out
from .._input.sides import read_dense_sides
from .._matrices import Dense, Matrix, Operator, Sparse
from .._placement.placed import Placed, place
from .._placement.routing import Route
from .._results import Solution
from .._results.errors import Wording
from .._solving.calls import solution_of
from .._solving.constraints import read_row_bounds, row_sizes
from .._solving.noise import InputRounding
from .._solving.solver import AT_ZERO, CONSTRAINED, job_between, solved, solver_for

EQUATIONS = Wording(
    loosen="call solve, which allows a residual",
    has_delta=False,
    infeasible=(
        "every x misses some equation by {delta:.12g} or more. Call solve, and allow at least that "
        "residual"
    ),
    room="Call solve, and allow a residual of {delta:.0e} or more",
)


@spelled_out(has_gradients=True)
def basis_pursuit(
    A: Any,
    b: Any,
    *,
    start: Solution | None = None,
    throw: bool = True,
    **keywords: Unpack[FormKeywords],
) -> Solution:
    """Solve min ‖x‖₁ subject to Ax = b. It is :func:`solve` with δ = 0, and the same arguments.

    Examples
    --------
    >>> import houdini_accel as ha
    >>> ha.basis_pursuit([[1.0, 0.0, 1.0], [0.0, 1.0, 1.0]], [2.0, 2.0]).x
    array([0., 0., 2.])
    """
    return solution_of(A, b, 0.0, start, throw, keywords, EQUATIONS)


@spelled_out("row_weights")
def solve_constrained(
    A: Any,
    b: Any,
    lower: Any = -np.inf,
    upper: Any = np.inf,
    D: Any = None,
    d: Any = None,
    *,
    start: Solution | None = None,
    throw: bool = True,
    **keywords: Unpack[BoxKeywords],
) -> Solution:
    """Solve min Σ wⱼ|xⱼ| subject to lower ≤ Ax − b ≤ upper, Dx = d and bounds on x.

    Parameters
    ----------
    A : array_like, sparse matrix or operator, shape (m, n)
        The matrix of the bounded rows.
    b : array_like, shape (m,) or (m, r)
        Their right-hand side, or one in each column.
    lower, upper : float or array_like, shape (m,) or (m, r)
        They may be equal. None or infinity, for all rows or for some, is no bound.
    D : array_like, sparse matrix or operator, shape (k, n), optional
        The matrix of the equalities.
    d : array_like, shape (k,) or (k, r), optional
        Their right-hand side.
    bounds : (least, most), optional
        Require least ≤ x ≤ most, which the result meets exactly. Each is a number, None, or an
        array of n of them. The box need not hold zero.
    start, throw, other keywords
        As for :func:`solve`, with `weights` and `nonnegative`, but not `row_weights`.

    Returns
    -------
    Solution
        Its `y` has the multipliers of the rows of A, and then those of D.

    Raises
    ------
    InfeasibleError
        If the constraints are inconsistent. It names those that conflict.

    Examples
    --------
    >>> import numpy as np
    >>> import houdini_accel as ha
    >>> ha.solve_constrained([[1.0, 2.0]], [4.0], 0.0, np.inf, D=[[1.0, 0.0]], d=[1.0]).x
    array([1. , 1.5])
    >>> ha.solve_constrained([[1.0, 2.0]], [4.0], 0.0, None, bounds=(None, 1.75)).x
    array([0.5 , 1.75])
    """
    options = Options.read(keywords, "row_weights", takes_bounds=True)
    if (D is None) != (d is None):
        raise ValueError("D and d make the equalities Dx = d together. Pass both, or neither.")
    placed = place(A, options, b=b, D=D, d=d)
    lower, upper, has_columns = read_row_bounds(b, lower, upper, placed.matrix.shape[0])
    wording = CONSTRAINED
    if D is not None:
        wording = wording._replace(equalities_from=placed.matrix.shape[0])
        placed, targets = _with_equalities(placed, D, d, len(lower), options)
        lower, upper = np.hstack([lower, targets]), np.hstack([upper, targets])
    of_sides = max(rounding_of(b), rounding_of(d))
    job = job_between(
        solver_for(placed, options),
        lower,
        upper,
        AT_ZERO,
        start=start,
        has_columns=has_columns,
        is_constrained=True,
        rounding=InputRounding(placed.type_rounding, of_sides, has_callers_rows=True),
        wording=wording,
    )
    return solved(job, throw)


def _with_equalities(
    placed: Placed, D: Any, d: Any, batch: int, options: Options
) -> tuple[Placed, np.ndarray]:
    """Return A above D, and the right-hand side of the equalities for each member of the batch."""
    backend = cast(Route, placed.route).backend
    equalities = place(D, Options(backend, options.engine), "D")
    (k, columns), n = equalities.matrix.shape, placed.matrix.shape[1]
    if columns != n:
        raise ValueError(
            f"D has {columns} columns, and A has {n}. Both multiply x, so give them the same "
            "number."
        )
    targets = read_dense_sides(d, k, "d")[0]
    if len(targets) not in (1, batch):
        raise ValueError(
            f"d has {len(targets)} columns, and b has {batch}. Pass a d with one column, or with "
            "one for each column of b."
        )
    # Once they are one matrix, an error could not say which of them is not finite.
    row_sizes(placed, options.threads, "A")
    row_sizes(equalities, options.threads, "D")
    both = placed._replace(
        matrix=_stacked(placed.matrix, equalities.matrix),
        type_rounding=max(placed.type_rounding, equalities.type_rounding),
    )
    return both, np.broadcast_to(targets, (batch, k))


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
