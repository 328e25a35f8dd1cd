"""The Gaussian maximum likelihood on a given graph, which is Dempster's covariance selection.

Its covariance W equals S on the edges and the diagonal, and has the largest determinant of all that
do. A sweep maximises that over one row after another: it regresses the variable on its neighbours,
and fills in the rest of the row from that regression. kernels/cpu/refit/ does the same.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csr_array
from scipy.sparse.linalg import splu

from ..._backends import HOST, native
from ..._model import Vectors, tolerances
from ..interruptible import interruptibly

#: A refit that needs more sweeps is on a nearly singular covariance, and gets a warning.
MOST_SWEEPS = 2000
#: A refit with a loose tolerance moves each row this many times the way to its optimum, and then
#: needs about half the sweeps.
RELAXATION = 1.5
#: Sparse factors are quicker than dense ones from this many variables, with up to this many entries
#: for each. Beyond that, their fill makes them slower.
SPARSE_VARIABLES, SPARSE_ENTRIES = 300, 4
#: If a loose refit's precision is not yet positive definite, its tolerance is divided by this.
TIGHTENING = 100


class Refit(NamedTuple):
    """A positive definite precision, with what scoring it and refitting a subgraph need."""

    precision: csr_array
    log_determinant: float  # of the precision
    has_converged: bool = True
    #: The variables with an edge, and their W in the units of correlations. For a subgraph.
    completed: tuple[np.ndarray, np.ndarray] | None = None


def log_determinant(matrix: csr_array) -> float:
    """Return the logarithm of the determinant, or minus infinity unless it is positive definite."""
    size = matrix.shape[0]
    try:
        if size < SPARSE_VARIABLES or matrix.nnz > SPARSE_ENTRIES * size:
            return 2 * np.log(interruptibly(np.linalg.cholesky, matrix.toarray()).diagonal()).sum()
        factors = splu(matrix.T, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
    except (np.linalg.LinAlgError, RuntimeError):
        return -np.inf
    pivots = factors.U.diagonal()
    is_definite = (pivots > 0).all() and (factors.perm_r == factors.perm_c).all()
    return np.log(pivots).sum() if is_definite else -np.inf


def refit(
    S: np.ndarray, graph: csr_array, start: Refit | None = None, tolerance: float = tolerances.REFIT
) -> Refit | None:
    """Return the likeliest precision on this graph, or None if no maximum is in sight.

    `graph` is symmetric and sorted, and stores only its edges. With `start`, the sweeps go on from
    that refit, of whose graph this must be a subgraph.
    """
    linked, W = (start and start.completed) or (np.flatnonzero(np.diff(graph.indptr)), None)
    units = S.diagonal() ** -0.5
    R = S if len(linked) == len(S) else HOST.block(S, linked)
    R = R if (units == 1).all() else R * np.outer(units[linked], units[linked])
    W = (R if W is None else W).copy()
    starts = np.append(graph.indptr[linked], graph.nnz).astype(np.int64)
    rows, columns = entry_rows(graph), graph.indices
    neighbours, beta = np.searchsorted(linked, columns), np.zeros(graph.nnz)
    given = R[np.searchsorted(linked, rows), neighbours]
    relaxation = RELAXATION if tolerance > tolerances.REFIT else 1.0
    for sweeps in range(MOST_SWEEPS):
        change = sweep(R, starts, neighbours, W, beta, relaxation if sweeps else 1.0)
        residuals = 1 - np.bincount(rows, beta * given, len(S))
        if not (change < np.inf and residuals.min() > tolerances.RESIDUAL):
            return None
        has_converged = change <= max(tolerance * residuals.min(), tolerances.NOISE)
        if has_converged or sweeps + 1 == MOST_SWEEPS:
            halves = -beta / residuals[rows] / 2 * (units[rows] * units[columns])
            precision = _symmetric(rows, columns, halves, units**2 / residuals)
            if (logarithm := log_determinant(precision)) > -np.inf:
                return Refit(
                    precision=precision,
                    log_determinant=logarithm,
                    has_converged=has_converged,
                    completed=(linked, W),
                )
            tolerance /= TIGHTENING
    return None


def _symmetric(
    rows: np.ndarray, columns: np.ndarray, halves: np.ndarray, diagonal: np.ndarray
) -> csr_array:
    """Return the matrix with this diagonal, and off it each half plus its mirror image."""
    size, mirrored = len(diagonal), np.argsort(columns, kind="stable")
    cells = np.concatenate([rows * size + columns, np.arange(size) * (size + 1)])
    order = np.argsort(cells, kind="stable")
    values = np.concatenate([halves + halves[mirrored], diagonal])
    return from_cells(cells[order], values[order], size)


def from_cells(cells: np.ndarray, values: np.ndarray, size: int) -> csr_array:
    """Return a square sparse matrix, from the ascending flat indices of its entries."""
    starts = np.searchsorted(cells, size * np.arange(size + 1))
    return Vectors(values, cells % size, starts, size).csr()


def entry_rows(matrix: csr_array) -> np.ndarray:
    """Return the row of each stored entry."""
    return np.arange(matrix.shape[0]).repeat(matrix.indptr[1:] - matrix.indptr[:-1])


def sweep(
    R: np.ndarray,
    starts: np.ndarray,
    neighbours: np.ndarray,
    W: np.ndarray,
    beta: np.ndarray,
    relaxation: float,
) -> float:
    """Update W and the coefficients. Returns the largest change, or infinity on a singularity."""
    if native.kernel is not None:
        settings = tolerances.RESIDUAL, relaxation, native.instruction_set()
        return native.kernel.complete(R, starts, neighbours, W, beta, *settings)
    change = 0.0
    for j in range(len(R)):
        own = slice(starts[j], starts[j + 1])
        lines = W[near := neighbours[own]]
        if len(near):
            factor, beta[own], failure = lapack.dposv(lines[:, near], R[j, near])
            if failure or factor.diagonal().min() ** 2 <= tolerances.RESIDUAL:
                return np.inf
        row = beta[own] @ lines
        row[j] = W[j, j]
        change = max(change, np.abs(row - W[j]).max())
        W[j] = W[:, j] = row + (relaxation - 1) * (row - W[j])
    return change
