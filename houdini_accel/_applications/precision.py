"""The result of CLIME."""

from collections.abc import Sequence
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
from scipy.sparse import csr_array, triu

from .._backends import Array
from .._model import Status, Vectors
from .._results import Solution
from .._results.base import Origin
from .._results.dense_view import densify
from .._results.solution import Answers
from .blocks import (
    diagonal_blocks,
    diagonals,
    made_positive_definite,
    partial_correlations,
    split,
    symmetrised,
)


class Precision(Solution):
    """A sparse estimate of an inverse covariance. It is a `Solution` whose `x` are the raw columns.

    An array of D values of δ gives each matrix a leading axis of that length, and the axes of a
    stack, written "...", follow it. For those axes, `precision_sparse` and `edges` are nested
    lists, so `fit.edges[3]` belongs to `fit.precision[3]`. If only r columns were chosen, the
    symmetric matrices are the r × r block of those variables. Where any of a matrix's columns is
    unsolved it is NaN, and its graph is empty.

    Attributes
    ----------
    precision : array, shape ([D,] ..., p, p)
        Of each mirrored pair of raw entries, the smaller in magnitude.
    precision_sparse : scipy.sparse.csr_array, or lists of them
        The same on the host.
    columns : array, shape ([D,] ..., p, p)
        The raw columns, which are not symmetric.
    partial_correlations : array, shape ([D,] ..., p, p)
        −Ωᵢⱼ / √(ΩᵢᵢΩⱼⱼ), with ones on the diagonal.
    graph : boolean array, shape ([D,] ..., p, p)
        Where `precision` is nonzero off the diagonal, with either sign.
    edges : structured array, or lists of them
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
        return self._nested(split(self._blocks))

    @cached_property
    def precision(self) -> Array:
        return self._origin.backend.from_host(self._filled(self._blocks))

    @cached_property
    def partial_correlations(self) -> Array:
        return self._origin.backend.from_host(self._filled(partial_correlations(self._blocks)))

    @cached_property
    def graph(self) -> Array:
        is_edge = np.abs(self._filled(self._blocks)) > 0
        return self._origin.backend.from_host(is_edge & ~np.eye(len(self._chosen), dtype=bool))

    @property
    def edges(self) -> Any:
        matrices = split(partial_correlations(self._blocks))
        return self._nested([edge_table(matrix, self._labels) for matrix in matrices])

    def plot(
        self,
        axes: Any = None,
        *,
        names: Sequence[str] | None = None,
        groups: Any = None,
        max_edges: int | None = None,
        index: int | tuple[int, ...] | None = None,
    ) -> Any:
        """Draw the partial correlations and the graph of one matrix. Needs matplotlib.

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
        index : int or tuple of int, optional
            For a stack or several δ, the matrix to draw: that of `precision[index]`.

        Returns
        -------
        The axes.
        """
        from .._plots import plot_precision

        first = len(self._chosen) * self._number_of(index)
        matrix = self._blocks.between(first, first + len(self._chosen))
        names = self._labels.tolist() if names is None else names
        return plot_precision(partial_correlations(matrix).csr(), axes, names, groups, max_edges)

    def _number_of(self, index: int | tuple[int, ...] | None) -> int:
        """Return the place among all the matrices of the one that this index picks."""
        numbers = np.arange(prod(self._leading)).reshape(self._leading)
        try:
            return numbers[() if index is None else index].item()
        except (IndexError, ValueError):
            held = "a stack" if self._answers.stack_shape else "several values of delta"
            raise ValueError(
                f"index is {index!r}, which does not pick one matrix from the leading axes "
                f"{self._leading} that this result has for {held}. Pass the index of one."
            ) from None

    def __repr__(self) -> str:
        size, status = len(self._chosen), self._answers.status
        blocks, is_solved = self._blocks, self._answers.is_solved
        counts = np.diff(blocks.indptr[::size]) - (diagonals(blocks) != 0).reshape(-1, size).sum(1)
        counts = np.where(is_solved, (counts // 2).astype(str), "unsolved").tolist()
        deltas = [f"{delta:.6g}" for delta in self._answers.delta.ravel()]
        delta = _shortened(deltas) if self._answers.delta.ndim else deltas[0]
        edges = _shortened(counts) if self._leading else counts[0]
        stack = f"a stack of shape {self._answers.stack_shape}, " * bool(self._answers.stack_shape)
        return (
            f"Precision({Status(status.max()).name}, {stack}{size} variables, delta={delta}, "
            f"edges={edges}, backend={self.backend!r}, engine={self.engine!r})"
        )

    @property
    def _labels(self) -> np.ndarray:
        """The name or the position of each chosen variable."""
        return self._chosen if self.names is None else np.array(self.names)[self._chosen]

    @property
    def _leading(self) -> tuple[int, ...]:
        """The shape of the axes of delta and of the stack, which come before each matrix."""
        return self._answers.status.shape[:-1]

    @cached_property
    def _blocks(self) -> Vectors:
        """All the symmetric matrices, one above another. An unsolved one is a diagonal of NaN."""
        size, raw, is_solved = len(self._chosen), self._answers.x, self._answers.is_solved
        if not np.array_equal(self._chosen, np.arange(raw.shape[1])):
            raw = Vectors.of(raw.csr()[:, self._chosen])
        blocks = symmetrised(raw)
        if self._variances is not None:
            blocks = made_positive_definite(blocks, np.resize(self._variances, raw.shape[0]))
        if is_solved.all():
            return blocks
        kept = np.repeat(is_solved, size)
        solved = blocks.entries_where(kept.repeat(blocks.counts)).csr()
        return Vectors.of(solved + diagonal_blocks(np.where(kept, 0.0, np.nan), size))

    def _filled(self, blocks: Vectors) -> np.ndarray:
        """Return the matrices as a dense array with the result's leading axes."""
        size = len(self._chosen)
        dense = densify(self._origin.backend, blocks, "precision").reshape(-1, size, size)
        dense[~self._answers.is_solved] = np.nan
        return dense.reshape(*self._leading, size, size)

    def _nested(self, items: list[Any]) -> Any:
        """Return one item for each matrix, in nested lists for the result's leading axes."""
        for length in reversed(self._leading):
            items = [items[first : first + length] for first in range(0, len(items), length)]
        return items[0]

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"chosen": self._chosen, "variances": self._variances}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._chosen, self._variances = state["chosen"], state["variances"]


def _shortened(parts: list[str]) -> str:
    """Return the parts as a list in brackets, without the middle of a long one."""
    return f"[{', '.join(parts if len(parts) <= 4 else [*parts[:2], '...', parts[-1]])}]"


def edge_table(correlations: csr_array, labels: np.ndarray) -> np.ndarray:
    """Return each edge of a matrix of partial correlations once, the strongest first."""
    edges = triu(correlations, 1, format="coo")
    order = np.lexsort((edges.col, edges.row, -np.abs(edges.data)))
    fields = [("source", labels.dtype), ("target", labels.dtype), ("partial_correlation", float)]
    table = np.empty(edges.nnz, fields)
    table["source"], table["target"] = labels[edges.row[order]], labels[edges.col[order]]
    table["partial_correlation"] = edges.data[order]
    return table
