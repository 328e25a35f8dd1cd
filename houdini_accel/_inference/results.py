"""What the tests return."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array

from .._backends import HOST
from .._matrices.storage import FORMAT, require_known_format
from .design import row_blocks
from .pairs import Pairs

SHOWN = 10  # rows, in a repr


class EdgeTests:
    """The edges that `edge_tests` found, and the p-values of all pairs.

    Attributes
    ----------
    edges : structured array
        A table of "source", "target", "partial_correlation", "p_value" and "q_value", with the
        strongest first. A q-value is the least `fdr` at which that edge would be found.
    graph : ndarray of bool, shape (n_variables, n_variables)
        Where those edges are. It is built on first use.
    p_values : ndarray, shape (n_variables, n_variables)
        Of every pair, with ones on the diagonal. It is built on first use.
    fdr : float
    """

    __module__ = "houdini_accel"

    def __init__(self, pairs: Pairs, tested: np.ndarray, labels: np.ndarray, fdr: float) -> None:
        self._pairs, self._tested, self._labels, self.fdr = pairs, tested, labels, fdr
        first, second, *values = pairs.discoveries(fdr)
        self._ends = tested[first], tested[second]
        names = "source", "target", "partial_correlation", "p_value", "q_value"
        columns = [*(labels[end] for end in self._ends), *values]
        fields = [(name, one.dtype) for name, one in zip(names, columns, strict=True)]
        self.edges = np.empty(len(first), fields)
        for name, column in zip(names, columns, strict=True):
            self.edges[name] = column

    @cached_property
    def graph(self) -> np.ndarray:
        graph = self._square("graph", False)
        graph[self._ends] = graph[self._ends[::-1]] = True
        return graph

    @cached_property
    def p_values(self) -> np.ndarray:
        values, pairs, tested = self._square("p_values", 1.0), self._pairs, self._tested
        for rows in row_blocks(len(tested)):
            block = np.triu(pairs.p_values(pairs.block(rows, rows.start)), 1)
            block[:, : len(block)] += block[:, : len(block)].T + np.eye(len(block))
            cells = np.ix_(tested[rows], tested[rows.start :])
            values[cells] = values.T[cells] = block
        return values

    def plot(self, axes: Any = None, *, groups: Any = None, max_edges: int | None = None) -> Any:
        """Draw the edges that were found, as `Precision.plot` does."""
        from .._plots import plot_precision

        upper = coo_array((self.edges["partial_correlation"], self._ends), (len(self._labels),) * 2)
        return plot_precision(csr_array(upper), axes, self._labels.tolist(), groups, max_edges)

    def _square(self, name: str, fill: Any) -> np.ndarray:
        size = len(self._labels)
        if (needed := np.asarray(fill).itemsize * size**2) > HOST.free_bytes():
            raise MemoryError(
                f"{name} needs {needed / 1e9:,.1f} GB, which are not free. Read edges instead."
            )
        return np.full((size, size), fill)

    def __repr__(self) -> str:
        test = "the classical test" if self._pairs.freedom else "Liu's test"
        return (
            f"{len(self.edges):,} edges at a false discovery rate of {self.fdr:g}, by {test}\n"
            f"{len(self._labels):,} variables, {self._pairs.samples:,} samples"
            + _listing(self.edges)
        )

    def __getstate__(self) -> dict[str, Any]:
        own = {"tested": self._tested, "labels": self._labels, "ends": self._ends}
        public = {"format": FORMAT, "fdr": self.fdr, "edges": self.edges}
        return public | own | self._pairs._asdict()

    def __setstate__(self, state: dict[str, Any]) -> None:
        require_known_format(state)
        self._pairs = Pairs(*(state[name] for name in Pairs._fields))
        self._tested, self._labels, self._ends = state["tested"], state["labels"], state["ends"]
        self.fdr, self.edges = state["fdr"], state["edges"]


class CoefficientTests:
    """The intervals and p-values that `coefficient_tests` found.

    Attributes
    ----------
    table : structured array
        A table of "name", "estimate", "standard_error", "lower", "upper", "p_value" and "q_value",
        in the order of the columns and in the units of the data. A q-value is the least false
        discovery rate, among these rows, at which that coefficient would be called nonzero.
    level : float
    sigma : float
        The estimated standard deviation of the noise.
    """

    __module__ = "houdini_accel"

    def __init__(
        self,
        table: np.ndarray,
        level: float,
        sigma: float,
        freedom: int,
        shape: tuple[int, ...],
        method: str,
    ) -> None:
        self.table, self.level, self.sigma = table, level, sigma
        self._freedom, self._shape, self._method = freedom, shape, method

    def plot(self, ax: Any = None, *, max_rows: int = 20) -> Any:
        """Draw the intervals of the coefficients with the smallest p-values. Returns the Axes."""
        from .._plots import plot_intervals

        return plot_intervals(self._ranked(), self.level, max_rows, ax)

    def _ranked(self) -> np.ndarray:
        return self.table[np.argsort(self.table["p_value"], kind="stable")]

    def __repr__(self) -> str:
        rows = self.table if len(self.table) <= SHOWN else self._ranked()
        return (
            f"Coefficients ({self._method}), with {100 * self.level:g}% intervals\n"
            f"{self._shape[1]:,} features, {self._shape[0]:,} samples, noise {self.sigma:.3g} on "
            f"{self._freedom:,} degrees of freedom{_listing(rows)}"
        )

    def __getstate__(self) -> dict[str, Any]:
        return {"format": FORMAT} | vars(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        require_known_format(state)
        vars(self).update({name: value for name, value in state.items() if name != "format"})


def _listing(table: np.ndarray) -> str:
    rows = [table.dtype.names or (), *table[:SHOWN].tolist()] if len(table) else []
    cells = [[f"{one:.3g}" if isinstance(one, float) else str(one) for one in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = "".join("\n" + "  ".join(map(str.rjust, row, widths)) for row in cells)
    return lines + f"\n... and {len(table) - SHOWN:,} more" * (len(table) > SHOWN)
