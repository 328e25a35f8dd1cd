"""The result of CLIME."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array, triu, vstack
from scipy.sparse.linalg import eigsh

from .._backends import Array
from .._matrices.compressed import csr_of
from .._model import Status, tolerances
from .._results import Solution
from .._results.base import Origin
from .._results.dense_view import densify
from .._results.solution import Answers

DENSE_EIGENVALUES = 1500  # up to this many variables


class Precision(Solution):
    """A sparse estimate of an inverse covariance. It is a `Solution` whose `x` are the raw columns.

    An array of D values of δ gives each matrix a leading axis of that length. If only r columns
    were chosen, the symmetric matrices are the r × r block of those variables. At a δ where any
    column is unsolved they are NaN, and the graph is empty.

    Attributes
    ----------
    precision : array, shape ([D,] p, p)
        Of each mirrored pair of raw entries, the smaller in magnitude.
    precision_sparse : scipy.sparse.csr_array, or a list of D of them
        The same on the host.
    columns : array, shape ([D,] p, p)
        The raw columns, which are not symmetric.
    partial_correlations : array, shape ([D,] p, p)
        −Ωᵢⱼ / √(ΩᵢᵢΩⱼⱼ), with ones on the diagonal.
    graph : boolean array, shape ([D,] p, p)
        Where `precision` is nonzero off the diagonal, with either sign.
    edges : structured array, or a list of D of them
        Each edge once, the strongest first, with the fields "source", "target" and
        "partial_correlation". Variables go by `names`, or else by position. It is a table that
        `pandas.DataFrame` and `networkx.Graph.add_weighted_edges_from` take as it is.

    Examples
    --------
    >>> import houdini_accel as ha
    >>> fit = ha.clime([[1.0, 0.5, 0.0], [0.5, 1.0, 0.0], [0.0, 0.0, 1.0]], 0.1)
    >>> fit.graph.astype(int)
    array([[0, 1, 0],
           [1, 0, 0],
           [0, 0, 0]])
    """

    __module__ = "houdini_accel"

    def __init__(
        self, answers: Answers, origin: Origin, chosen: np.ndarray, variances: np.ndarray | None
    ) -> None:
        super().__init__(answers, origin)
        self._chosen = chosen  # the variable of each column
        self._variances = variances  # of those, if the estimate is to be positive definite

    @property
    def columns(self) -> Array:
        return self.x

    @property
    def precision_sparse(self) -> Any:
        matrices = [
            csr_of(matrix.data.copy(), matrix.indices.copy(), matrix.indptr.copy(), matrix.shape[1])
            for matrix in self._matrices
        ]
        return matrices if self._answers.delta.ndim else matrices[0]

    @cached_property
    def precision(self) -> Array:
        return self._origin.backend.from_host(self._stack(self._matrices))

    @cached_property
    def partial_correlations(self) -> Array:
        matrices = [*map(partial_correlations, self._matrices)]
        return self._origin.backend.from_host(self._stack(matrices))

    @cached_property
    def graph(self) -> Array:
        is_edge = np.abs(self._stack(self._matrices)) > 0
        return self._origin.backend.from_host(is_edge & ~np.eye(len(self._chosen), dtype=bool))

    @property
    def edges(self) -> Any:
        tables = [edge_table(partial_correlations(one), self._labels) for one in self._matrices]
        return tables if self._answers.delta.ndim else tables[0]

    def plot(
        self,
        axes: Any = None,
        *,
        names: Sequence[str] | None = None,
        groups: Any = None,
        max_edges: int | None = None,
    ) -> Any:
        """Draw the partial correlations and the graph, for a single δ. Needs matplotlib.

        Parameters
        ----------
        axes : matplotlib.axes.Axes, or two of them, optional
            Where to draw. One gets the graph alone. By default, two in a new figure.
        names : sequence of str, optional
            A name for each variable, by default those of the table.
        groups : array_like, optional
            A group for each variable, such as a stock's sector, to order and colour them by.
        max_edges : int, optional
            Draw only this many of the strongest edges in the graph, and the variables they link.

        Returns
        -------
        The axes.
        """
        from .._plots import plot_precision

        if len(self._matrices) > 1:
            raise ValueError(
                "This result holds several values of delta. Call clime with the one to plot."
            )
        names = self._labels.tolist() if names is None else names
        correlations = partial_correlations(self._matrices[0])
        return plot_precision(correlations, axes, names, groups, max_edges)

    def __repr__(self) -> str:
        size, status = len(self._chosen), self._answers.status
        deltas = [f"{delta:.6g}" for delta in self._answers.delta.ravel()]
        counts = [
            str(triu(matrix, 1).nnz) if is_solved else "unsolved"
            for matrix, is_solved in zip(self._matrices, self._answers.is_solved, strict=True)
        ]
        delta, edges = (
            f"[{', '.join(parts if len(parts) <= 4 else [*parts[:2], '...', parts[-1]])}]"
            if self._answers.delta.ndim
            else parts[0]
            for parts in (deltas, counts)
        )
        return (
            f"Precision({Status(status.max()).name}, {size} variables, delta={delta}, "
            f"edges={edges}, backend={self.backend!r}, engine={self.engine!r})"
        )

    @property
    def _labels(self) -> np.ndarray:
        return self._chosen if self.names is None else np.array(self.names)[self._chosen]

    @cached_property
    def _matrices(self) -> list[csr_array]:
        size, matrices, raw = len(self._chosen), [], self._answers.x
        if not np.array_equal(self._chosen, np.arange(raw.shape[1])):
            raw = raw[:, self._chosen]
        for matrix, is_solved in zip(symmetrised(raw), self._answers.is_solved, strict=True):
            if not is_solved:
                matrix = csr_array(diags_array(np.full(size, np.nan)))
            elif self._variances is not None:
                matrix = made_positive_definite(matrix, self._variances)
            matrices.append(matrix)
        return matrices

    def _stack(self, matrices: list[csr_array]) -> np.ndarray:
        size = len(self._chosen)
        dense = densify(self._origin.backend, vstack(matrices), "precision").reshape(-1, size, size)
        dense[~self._answers.is_solved] = np.nan
        return dense if self._answers.delta.ndim else dense[0]

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"chosen": self._chosen, "variances": self._variances}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._chosen, self._variances = state["chosen"], state["variances"]


def symmetric_matrices(fit: Precision) -> list[csr_array]:
    """For the package's own upper layers, which need no copies. Their indices are sorted."""
    return fit._matrices


def symmetrised(raw: csr_array) -> Iterator[csr_array]:
    """Each of a stack of square matrices. They are done at once, as the blocks of a diagonal."""
    height, size = raw.shape
    firsts = np.arange(0, height, size, dtype=raw.indices.dtype)
    columns = raw.indices + np.repeat(firsts, np.diff(raw.indptr[::size]))
    mirrored = csc_array((raw.data, columns, raw.indptr), (height, height)).tocsr()
    own = mirrored.T.tocsr()
    # Both are now sorted, so these products store the same cells in the same order.
    own, mirrored = own.multiply(mirrored.astype(bool)), mirrored.multiply(own.astype(bool))
    is_lower = own.indices < np.repeat(np.arange(height), np.diff(own.indptr))
    excess = np.abs(own.data) - np.abs(mirrored.data)
    values = np.where((excess > 0) | (excess == 0) & is_lower, mirrored.data, own.data)
    for first in firsts.tolist():
        starts = own.indptr[first : first + size + 1]
        stored = slice(starts[0], starts[-1])
        yield csr_of(values[stored], own.indices[stored] - first, starts - starts[0], size)


def made_positive_definite(precision: csr_array, variances: np.ndarray) -> csr_array:
    """Raise the diagonal, which keeps the graph, unless the matrix is positive definite already.

    In units of the variances, the least eigenvalue becomes 1 / p: no true precision has less.
    """
    size, units = len(variances), diags_array(np.sqrt(variances))
    scaled = units @ precision @ units
    if size <= DENSE_EIGENVALUES or not scaled.count_nonzero():
        least = np.linalg.eigvalsh(scaled.toarray())[0] if scaled.count_nonzero() else 0.0
    else:
        start = np.random.default_rng(0).standard_normal(size)
        least = eigsh(scaled, 1, which="SA", v0=start, return_eigenvectors=False)[0]
    if least > tolerances.CERTIFICATE:
        return precision
    return csr_array(precision + diags_array((1 / size - least) / variances))


def partial_correlations(precision: csr_array) -> csr_array:
    """NaN for an edge at a variable whose diagonal entry is not positive."""
    diagonal = precision.diagonal()
    units = diags_array(np.where(diagonal > 0, diagonal, np.nan) ** -0.5)
    edges = triu(units @ precision @ units, 1)
    return csr_array(diags_array(np.ones(len(diagonal))) - edges - edges.T)


def edge_table(correlations: csr_array, labels: np.ndarray) -> np.ndarray:
    edges = triu(correlations, 1, format="coo")
    order = np.lexsort((edges.col, edges.row, -np.abs(edges.data)))
    fields = [("source", labels.dtype), ("target", labels.dtype), ("partial_correlation", float)]
    table = np.empty(edges.nnz, fields)
    table["source"], table["target"] = labels[edges.row[order]], labels[edges.col[order]]
    table["partial_correlation"] = edges.data[order]
    return table
