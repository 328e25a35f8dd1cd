"""What the tests return."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array

from .._backends import HOST
from .._matrices.storage import FORMAT, SECOND_FORMAT, require_known_format
from .blocks import row_blocks
from .discoveries import discoveries
from .kurtosis import Kurtosis
from .pairs import ClassicalPairs, DebiasedPairs, Differences, Pairs, PlainDifferences, p_values

#: The rows of a table that a repr shows.
SHOWN = 10
#: The kinds of test, by the names that they are stored under.
STORED_KINDS = {"liu": Pairs, "classical": ClassicalPairs, "debiased": DebiasedPairs}


class PairTests:
    """What the results that test every pair of variables share."""

    def __init__(
        self, test: Any, tested: np.ndarray, labels: np.ndarray, fdr: float, samples: Any
    ) -> None:
        self._test, self._tested, self._labels, self._samples = test, tested, labels, samples
        columns = discoveries(test, fdr)
        self._ends = tested[columns["source"]], tested[columns["target"]]
        columns["source"], columns["target"] = (labels[end] for end in self._ends)
        self.fdr = fdr
        self.edges = np.empty(
            len(self._ends[0]), [(name, one.dtype) for name, one in columns.items()]
        )
        for name, column in columns.items():
            self.edges[name] = column

    @cached_property
    def graph(self) -> np.ndarray:
        graph = self._square("graph", False)
        graph[self._ends] = graph[self._ends[::-1]] = True
        return graph

    @cached_property
    def p_values(self) -> np.ndarray:
        values, tested = self._square("p_values", 1.0), self._tested
        for rows in row_blocks(len(tested)):
            block = np.triu(p_values(self._test, rows, slice(rows.start, None)), 1)
            block[:, : len(block)] += block[:, : len(block)].T + np.eye(len(block))
            cells = np.ix_(tested[rows], tested[rows.start :])
            values[cells] = values.T[cells] = block
        return values

    def _square(self, name: str, fill: Any) -> np.ndarray:
        """Return a filled matrix with an entry for each pair, or say that it does not fit."""
        size = len(self._labels)
        if (needed := np.asarray(fill).itemsize * size**2) > HOST.free_bytes():
            raise MemoryError(
                f"{name} needs {needed / 1e9:,.1f} GB, which are not free. Read edges instead."
            )
        return np.full((size, size), fill)

    def _plot(self, values: np.ndarray, title: str, axes: Any, groups: Any, max_edges: Any) -> Any:
        """Draw one value for each row of `edges`."""
        from .._plots import plot_precision

        upper = csr_array(coo_array((values, self._ends), (len(self._labels),) * 2))
        return plot_precision(upper, axes, self._labels.tolist(), groups, max_edges, title)

    def __getstate__(self) -> dict[str, Any]:
        parts = self._test if isinstance(self._test, Differences) else [self._test]
        own = {name: getattr(self, f"_{name}") for name in ("tested", "labels", "ends", "samples")}
        public = {"format": SECOND_FORMAT, "fdr": self.fdr, "edges": self.edges}
        by_fishers_z = type(self._test) is Differences
        return public | own | {"pairs": [*map(_stored, parts)], "by_fishers_z": by_fishers_z}

    def __setstate__(self, state: dict[str, Any]) -> None:
        require_known_format(state)
        stored = [_from_first_format(state)] if state["format"] == FORMAT else state["pairs"]
        parts = [*map(_restored, stored)]
        kind = Differences if state.get("by_fishers_z") else PlainDifferences
        self._test = kind._make(parts) if len(parts) > 1 else parts[0]
        self._tested, self._labels, self._ends = state["tested"], state["labels"], state["ends"]
        self._samples, self.fdr, self.edges = state["samples"], state["fdr"], state["edges"]


def _stored(pairs: Pairs) -> dict[str, Any]:
    """Return a test as plain arrays, with the name of its kind."""
    kind = next(name for name, one in STORED_KINDS.items() if type(pairs) is one)
    return vars(pairs) | {"kind": kind, "kurtosis": pairs.kurtosis and pairs.kurtosis._asdict()}


def _restored(stored: dict[str, Any]) -> Pairs:
    """Return the test that `_stored` described."""
    fields: dict[str, Any] = stored | {
        "kurtosis": stored["kurtosis"] and Kurtosis(**stored["kurtosis"])
    }
    return STORED_KINDS[fields.pop("kind")](**fields)


def _from_first_format(state: dict[str, Any]) -> dict[str, Any]:
    """Return the pairs of a result of version 0.3, which keep their Gaussian variances."""
    return {
        "kind": "classical" if state["freedom"] else "liu",
        "residuals": state["residuals"],
        "bias": state["bias"],
        "freedoms": np.full(len(state["residuals"]), state["freedom"] or state["samples"]),
        "kurtosis": None,
    }


class EdgeTests(PairTests):
    """The edges that `edge_tests` found, and the p-values of all pairs.

    Attributes
    ----------
    edges : structured array
        A table of "source", "target", "partial_correlation", "p_value" and "q_value", with the
        smallest p-value first. A q-value is the least `fdr` at which that edge would be found.
    graph : ndarray of bool, shape (n_variables, n_variables)
        Where those edges are. It is built on first use.
    p_values : ndarray, shape (n_variables, n_variables)
        The p-value of every pair, with ones on the diagonal. It is built on first use.
    fdr : float
        The false discovery rate that was asked for.
    """

    __module__ = "houdini_accel"

    def plot(self, axes: Any = None, *, groups: Any = None, max_edges: int | None = None) -> Any:
        """Draw the edges that were found, as :meth:`Precision.plot` does."""
        values = self.edges["partial_correlation"]
        return self._plot(values, "Partial correlations", axes, groups, max_edges)

    def __repr__(self) -> str:
        return (
            f"{len(self.edges):,} edges at a false discovery rate of {self.fdr:g}, by "
            f"{self._test.method}\n{len(self._labels):,} variables, {self._samples:,} samples"
            + _listing(self.edges)
        )


class DifferenceTests(PairTests):
    """The pairs that `difference_tests` found to differ, and the p-values of all pairs.

    Attributes
    ----------
    edges : structured array
        A table of "source", "target", "partial_correlation_x", "partial_correlation_y", "p_value"
        and "q_value", with the smallest p-value first.
    graph : ndarray of bool, shape (n_variables, n_variables)
        Where those pairs are, in the order of the columns of X. It is built on first use.
    p_values : ndarray, shape (n_variables, n_variables)
        The p-value of every pair, with ones on the diagonal. It is built on first use.
    fdr : float
        The false discovery rate that was asked for.
    """

    __module__ = "houdini_accel"

    def plot(self, axes: Any = None, *, groups: Any = None, max_edges: int | None = None) -> Any:
        """Draw Y's partial correlations less X's, as :meth:`Precision.plot` does."""
        values = self.edges["partial_correlation_y"] - self.edges["partial_correlation_x"]
        return self._plot(
            values, "Partial correlations in Y less those in X", axes, groups, max_edges
        )

    def __repr__(self) -> str:
        first, second = self._samples
        return (
            f"{len(self.edges):,} pairs differ at a false discovery rate of {self.fdr:g}\n"
            f"{len(self._labels):,} variables, {first:,} and {second:,} samples"
            + _listing(self.edges)
        )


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
        """Return the table with the smallest p-value first."""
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
    """Return the first rows of a table as aligned text, for a repr."""
    rows = [table.dtype.names or (), *table[:SHOWN].tolist()] if len(table) else []
    cells = [[f"{one:.3g}" if isinstance(one, float) else str(one) for one in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = "".join("\n" + "  ".join(map(str.rjust, row, widths)) for row in cells)
    return lines + f"\n... and {len(table) - SHOWN:,} more" * (len(table) > SHOWN)
