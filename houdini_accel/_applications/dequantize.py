"""Sparse dequantisation."""

from functools import cached_property
from typing import Any, Unpack

import numpy as np

from .._backends import Array
from .._input.arrays import host_floats, read_number, require_finite, rounding_of
from .._input.options import FormKeywords, Options, spelled_out
from .._model import Status, tolerances
from .._placement.placed import column_names, place_matrix
from .._placement.routing import routed
from .._results import Solution
from .._results.base import Origin
from .._results.solution import Answers, checked
from .._solving.noise import InputRounding
from .._solving.packaging import solution_of
from .constrained import pose_between, read_dense_sides

NO_SIGNAL = (
    "No signal A x quantises to q: the bins would have to widen by {delta:.3g} on each side. "
    "Check step or edges, or give A more columns."
)


class Dequantized(Solution):
    """A `Solution` whose `x` are a signal's coefficients.

    Attributes
    ----------
    signal : array, shaped as q
        A x, with each sample that lies on an edge moved just inside its bin. So it quantises
        back to q.

    Examples
    --------
    >>> import houdini_accel as ha
    >>> ha.dequantize([[1.0], [2.0]], [1.0, 3.0], 1.0).signal.round(6)
    array([1.25, 2.5 ])
    """

    __module__ = "houdini_accel"

    def __init__(self, answers: Answers, origin: Origin, signal: np.ndarray) -> None:
        super().__init__(answers, origin)
        self._signal = signal

    @cached_property
    def signal(self) -> Array:
        return self._origin.backend.from_host(self._signal)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"signal": self._signal}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._signal = state["signal"]


@spelled_out("row_weights")
def dequantize(
    A: Any,
    q: Any,
    step: Any = None,
    *,
    edges: Any = None,
    saturation: Any = None,
    throw: bool = True,
    **keywords: Unpack[FormKeywords],
) -> Dequantized:
    """Solve min ‖x‖₁ subject to A x lying in the quantiser's bins that q names.

    For a uniform quantiser that is ‖Ax − q‖∞ ≤ step / 2.

    Parameters
    ----------
    A : array_like, sparse matrix or operator, shape (m, n)
        The dictionary in which the signal is sparse.
    q : array_like, shape (m,) or (m, frames)
        The quantised values. The frames are solved as one batch.
    step : float
        The width of a uniform quantiser's bins, which are centred on the values of q.
    edges : array_like, shape (bins + 1,)
        In place of `step`, the increasing edges of any quantiser. A value v of q names the bin
        with edges[i] ≤ v < edges[i + 1]. The outer edges may be infinite.
    saturation : (float, float), optional
        The lowest and the highest value that the quantiser gives. Their bins are open outwards.
    throw, other keywords
        As for :func:`solve`, with `weights` and `nonnegative`, but not `row_weights`.

    Returns
    -------
    Dequantized

    Examples
    --------
    >>> import numpy as np
    >>> import houdini_accel as ha
    >>> fit = ha.dequantize([[1.0], [4.0]], [1.0, 2.0], edges=[-np.inf, 0.5, 1.5, np.inf])
    >>> fit.signal.round(6)
    array([0.5, 2. ])
    """
    options = routed(Options.read(keywords, "row_weights"), A, q=q)
    matrix = place_matrix(A, options.backend)
    values, batched = read_dense_sides(q, matrix.shape[0], "q")
    lower, upper = _bins(values, step, edges, saturation)
    ones = np.ones(matrix.shape[0])
    # The bins are closed here. Narrowed, they would rule out x = 0 for silence on a quantiser with
    # an edge at zero, and it would take thousands of pivots to meet their margins.
    problem = pose_between(matrix, lower, upper, ones, options, column_names(A))

    def result(answers: Answers, origin: Origin) -> Dequantized:
        backend, x = matrix.backend, answers.x.toarray()
        with backend.scope():
            signal = backend.to_host(matrix.T.combine(backend.from_host(x)))
        signal = _moved_inside(signal, values, lower, upper)
        signal[answers.status.ravel() != Status.OPTIMAL] = np.nan
        return Dequantized(answers, origin, signal.T if batched else signal[0])

    rounding = InputRounding(rounding_of(A))
    fit = solution_of(problem, np.array(0.0), batched, options, rounding, result)
    return checked(fit, throw, NO_SIGNAL)


def _bins(
    values: np.ndarray, step: Any, edges: Any, saturation: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Return the lower and the upper edge of the bin that each value names."""
    if (step is None) == (edges is None):
        raise ValueError("The quantiser is given by step or by edges. Pass exactly one of them.")
    if edges is None:
        half = read_number(step, "step") / 2
        if not half:
            raise ValueError("step is 0. Pass the width of a bin, or call basis_pursuit.")
        lower, upper = values - half, values + half
    else:
        lower, upper = _bins_between(values, edges)
    if saturation is None:
        return lower, upper
    ends = require_finite(host_floats(saturation, "saturation"), "saturation", allow_infinite=True)
    if ends.shape != (2,) or ends[0] >= ends[1]:
        raise ValueError(f"saturation is {saturation!r}. Pass the lowest value and the highest.")
    return np.where(lower <= ends[0], -np.inf, lower), np.where(upper > ends[1], np.inf, upper)


def _bins_between(values: np.ndarray, edges: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the two neighbours among the quantiser's edges between which each value lies."""
    edges = require_finite(host_floats(edges, "edges"), "edges", allow_infinite=True)
    if edges.ndim != 1 or len(edges) < 2 or not (edges[1:] > edges[:-1]).all():
        raise ValueError(
            "edges is not an increasing list of at least two numbers. Sort it, without repeats."
        )
    if values.min() < edges[0] or values.max() > edges[-1]:
        raise ValueError(
            f"q runs from {values.min():g} to {values.max():g}, beyond the edges. Pass the "
            "quantised values and not their codes, and infinite edges for bins that saturate."
        )
    bins = np.minimum(np.searchsorted(edges, values, side="right"), len(edges) - 1)
    return edges[bins - 1], edges[bins]


def _moved_inside(
    signal: np.ndarray, values: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> np.ndarray:
    """Return the signal with each sample at least a small margin inside its bin.

    An optimal signal lies on many edges, from which rounding could tip it into the next bin. The
    margin is a share of the bin's own edges, so a loud channel leaves a quiet one alone. A bin
    whose only finite edge is zero has its value to go by.
    """
    edges = np.abs([lower, upper])
    sizes = np.max(edges, axis=0, where=edges < np.inf, initial=0)
    sizes = np.where(sizes > 0, sizes, np.abs(values))
    margin = np.minimum(tolerances.MARGIN * sizes, (upper - lower) / 4)
    return np.clip(signal, lower + margin, upper - margin)
