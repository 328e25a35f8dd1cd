"""The three solving functions. Each makes a `Solver` that copies nothing, and calls it once."""

from collections.abc import Mapping
from typing import Any, Unpack

from .._backends.choice import has_derivatives
from .._input.options import FormKeywords, Options, spelled_out
from .._placement.placed import place
from .._results import Path, Solution
from .._results.errors import WITH_DELTA, Wording
from .solver import all_followed, followed, job_for, solve_once, solve_with_derivatives, solver_for


@spelled_out()
def solve_path(A: Any, b: Any, delta: Any = 0.0, **keywords: Unpack[FormKeywords]) -> Path:
    """Solve min ‖x‖₁ subject to ‖Ax − b‖∞ ≤ δ exactly, for every δ down to `delta`.

    Parameters
    ----------
    A : array_like, sparse matrix, LinearOperator or GramOperator, shape (m, n)
        Real. Work and results are float64, whatever comes in.
    b : array_like, shape (m,) or (m, 1)
        The right-hand side.
    delta : float
        Where the path ends.
    backend : {None, "numpy", "cupy", "jax", "auto"}
        Where to solve. None stays on the input's own device, for any Array API library. "auto"
        takes a GPU for input that is there already, and for a large batch or a very large A that
        fits. Tensors stay tensors.
    engine : {"auto", "fused", "array", "lp"}
        "auto" takes the fastest that applies. The fused engine borrows the arrays of any library
        where they lie, and results come in that library's arrays.
    weights : array_like, shape (n,) or (n, r), optional
        Minimise Σ wⱼ|xⱼ|. A weight of 0 leaves a variable unpenalised, and one of infinity
        holds it at zero. In a batch, each of the r right-hand sides may have its own column.
    row_weights : array_like, shape (m,), optional
        Require |aᵢᵀx − bᵢ| ≤ δ·vᵢ, with vᵢ > 0.
    nonnegative : bool or array_like of bool, shape (n,)
        Require x ≥ 0, or that of the marked entries.
    max_support : int, optional
        Stop when the basis outgrows this many columns. By default a dense basis may have 10,000,
        and an answer that needs none is not limited.
    max_pivots : int, default 10_000_000
        Stop each path after this many pivots.
    time_limit : float, optional
        Stop pivoting after this many seconds. What has been solved is then certified and kept.
    n_jobs : int, optional
        Threads for the fused CPU engine. By default it takes all cores, or only its share under
        OMP_NUM_THREADS or in a joblib worker. Results do not depend on it.
    progress : bool, default False
        Show a progress bar.

    Returns
    -------
    Path
        Every segment is certified. If no x is feasible at `delta`, the path ends at the least δ
        that has one, with `Status.INFEASIBLE`. Any other early end also warns.

    Raises
    ------
    BackendError
        If the backend or engine that was asked for cannot run.

    Examples
    --------
    >>> import houdini_accel as ha
    >>> path = ha.solve_path([[1.0, 0.0, 1.0], [0.0, 1.0, 1.0]], [2.0, 1.0])
    >>> path.objectives
    array([0., 2.])
    >>> path.status
    <Status.OPTIMAL: 0>
    """
    return path_of(A, b, delta, Options.read(keywords))


def path_of(A: Any, b: Any, delta: Any, options: Options) -> Path:
    """Do what `solve_path` does, with options that have been read."""
    solver = solver_for(place(A, options, b=b), options)
    return followed(job_for(solver, b, delta, trace=True))


@spelled_out()
def solve_paths(A: Any, B: Any, delta: Any = 0.0, **keywords: Unpack[FormKeywords]) -> list[Path]:
    """Solve min ‖x‖₁ subject to ‖Ax − b‖∞ ≤ δ for every δ, and each column b of B, as one batch.

    Parameters
    ----------
    A, delta, other keywords
        As for :func:`solve_path`.
    B : array_like or sparse matrix, shape (m, r)
        A right-hand side in each column.

    Returns
    -------
    list of Path

    Examples
    --------
    >>> import houdini_accel as ha
    >>> paths = ha.solve_paths([[2.0, 0.0], [0.0, 4.0]], [[1.0, 0.0], [0.0, 1.0]])
    >>> [path.x[-1].tolist() for path in paths]
    [[0.5, 0.0], [0.0, 0.25]]
    """
    options = Options.read(keywords)
    solver = solver_for(place(A, options, B=B), options)
    return all_followed(job_for(solver, B, delta, trace=True, name="B"))


@spelled_out(has_gradients=True)
def solve(
    A: Any,
    b: Any,
    delta: Any,
    *,
    start: Solution | None = None,
    throw: bool = True,
    **keywords: Unpack[FormKeywords],
) -> Solution:
    """Solve min ‖x‖₁ subject to ‖Ax − b‖∞ ≤ δ at given values of δ, keeping no path.

    On JAX it also works under `jit`, `vmap` and `grad`. There it never raises for a failed solve.
    Pass `engine="fused"`, or else a small `max_support`, since pure XLA holds that many slots. On
    PyTorch, `x`, `y` and `objective` have derivatives in either mode, and `torch.func` works.

    Parameters
    ----------
    A : array_like, sparse matrix, LinearOperator or GramOperator, shape (..., m, n)
        A dense array may have leading axes. That stack is solved as one batch, in which each
        matrix has its own scales, certificate and status. Weights and signs hold for them all.
    b : array_like or sparse matrix, shape (m,) or (..., m, r)
        The columns are solved as one batch. Leading axes broadcast against those of A, as in
        `numpy.linalg.solve`. So one vector for each matrix is passed as `b[..., None]`.
    delta : float or array_like, shape (D,)
        Several values, in any order, cost one pass down the path.
    start : Solution, optional
        An earlier result of the same shape, from which each member goes on. A, b, δ and the weights
        may all have changed. It changes the wait and never the outcome: where it is no help, the
        solve begins at zero. With several δ it serves the largest.
    throw : bool
        Whether to raise if any entry is unsolved. If not, such entries are NaN, `status` says
        why, and the others are unharmed.
    other keywords
        As for :func:`solve_path`.

    Returns
    -------
    Solution
        Its `x` has the shape ([D,] ..., n [, r]).

    Raises
    ------
    InfeasibleError
        If no x is feasible at some δ. It names the least δ that works.
    SolveError
        If a limit is met, or an answer cannot be certified.

    Examples
    --------
    >>> import houdini_accel as ha
    >>> ha.solve([[1.0, 0.0], [0.0, 2.0]], [3.0, 1.0], 0.5).x
    array([2.5 , 0.25])
    >>> ha.solve([[[1.0]], [[2.0]], [[4.0]]], [3.0], 1.0).x  # a stack of three matrices
    array([[2. ],
           [1. ],
           [0.5]])
    """
    return solution_of(A, b, delta, start, throw, keywords, WITH_DELTA)


def solution_of(
    A: Any,
    b: Any,
    delta: Any,
    start: Any,
    throw: bool,
    keywords: Mapping[str, Any],
    wording: Wording,
) -> Solution:
    """Do what `solve` does, with messages in this wording."""
    if has_derivatives(A, b, delta, *keywords.values()):
        return solve_with_derivatives(A, b, delta, start, throw, keywords, wording)
    return solve_once(A, b, delta, Options.read(keywords), throw, start, wording)
