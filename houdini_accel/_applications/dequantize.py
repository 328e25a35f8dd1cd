"""Sparse dequantisation."""

from functools import cached_property
from typing import Any, NamedTuple, Unpack

import numpy as np

from .._backends import Array
from .._input.arrays import host_floats, read_number, require_finite, rounding_of
from .._input.options import FormKeywords, Options, spelled_out
from .._input.sides import read_dense_sides
from .._model import Status, tolerances
from .._placement.placed import place
from .._results import Solution
from .._results.base import Origin
from .._results.errors import Wording
from .._results.solution import Answers, answers_of, origin_of
from .._solving.job import partial_results_as
from .._solving.noise import InputRounding
from .._solving.solver import AT_ZERO, job_between, solver_for

QUANTISED = Wording(
    loosen="pass wider bins",
    has_delta=False,
    if_infeasible=(
        "No signal A x quantises to q: the bins would have to widen by {delta:.3g} on each side. "
        "Check step or edges, or give A more columns."
    ),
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
    options = Options.read(keywords, "row_weights")
    placed = place(A, options, q=q)
    values, has_columns = read_dense_sides(q, placed.matrix.shape[0], "q")
    bins = _bins(values, rounding_of(q), step, edges, saturation)
    # The bins are closed here. Narrowed, they would rule out x = 0 for silence on a quantiser with
    # an edge at zero, and it would take thousands of pivots to meet their margins.
    job = job_between(
        solver_for(placed, options),
        bins.lower - bins.doubt,
        bins.upper + bins.doubt,
        AT_ZERO,
        has_columns=has_columns,
        rounding=InputRounding(placed.type_rounding, has_callers_rows=True),
        wording=QUANTISED,
    )

    def with_signal(fit: Solution) -> Dequantized:
        answers, backend = answers_of(fit), placed.matrix.backend
        with backend.scope():
            x = backend.from_host(answers.x.toarray())
            signal = _moved_inside(backend.to_host(placed.matrix.T.combine(x)), values, bins)
        signal[answers.status.ravel() != Status.OPTIMAL] = np.nan
        return Dequantized(answers, origin_of(fit), signal.T if has_columns else signal[0])

    with partial_results_as(with_signal):
        return job.checked(with_signal(job.solution()), throw)


class Bins(NamedTuple):
    """The bin that each value names."""

    lower: np.ndarray
    upper: np.ndarray
    doubt: np.ndarray | float = 0.0  # how far a narrow type may have rounded those edges


def _bins(values: np.ndarray, rounding: float, step: Any, edges: Any, saturation: Any) -> Bins:
    """Return the bins of the values, which came in a type of this rounding."""
    if (step is None) == (edges is None):
        raise ValueError("The quantiser is given by step or by edges. Pass exactly one of them.")
    if edges is None:
        bins = _uniform_bins(values, rounding, step)
    else:
        bins = _bins_between(values, rounding, edges)
    if saturation is None:
        return bins
    ends = require_finite(host_floats(saturation, "saturation"), "saturation", allow_infinite=True)
    if ends.shape != (2,) or ends[0] >= ends[1]:
        raise ValueError(f"saturation is {saturation!r}. Pass the lowest value and the highest.")
    return bins._replace(
        lower=np.where(bins.lower <= ends[0], -np.inf, bins.lower),
        upper=np.where(bins.upper > ends[1], np.inf, bins.upper),
    )


def _uniform_bins(values: np.ndarray, rounding: float, step: Any) -> Bins:
    """Return the bins of this width that are centred on the values.

    Levels are nearly always multiples of half a step. Those that came in a narrow type are put
    back there, so that neighbouring bins meet exactly. Any others have edges that are in doubt.
    """
    half, step_rounding = read_number(step, "step") / 2, rounding_of(step)
    if not half:
        raise ValueError("step is 0. Pass the width of a bin, or call basis_pursuit.")
    if not (rounding or step_rounding):
        return Bins(values - half, values + half)
    multiples, sizes = np.round(values / half), np.abs(values) + half
    doubt = tolerances.LEVEL_ROUNDINGS * (rounding + step_rounding) * sizes
    if (np.abs(multiples * half - values) <= doubt).all():
        values, doubt = multiples * half, step_rounding * sizes
    # Beyond that share of a bin, the type cannot tell the levels apart, and they count as exact.
    return Bins(values - half, values + half, np.where(doubt < half / 4, doubt, 0.0))


def _bins_between(values: np.ndarray, rounding: float, edges: Any) -> Bins:
    """Return the two neighbours among the quantiser's edges between which each value lies.

    A value that only the rounding of a narrow type has put below an edge counts as on it.
    """
    slack = (rounding + rounding_of(edges)) * np.abs(values)
    edges = require_finite(host_floats(edges, "edges"), "edges", allow_infinite=True)
    if edges.ndim != 1 or len(edges) < 2 or not (edges[1:] > edges[:-1]).all():
        raise ValueError(
            "edges is not an increasing list of at least two numbers. Sort it, without repeats."
        )
    if (values + slack).min() < edges[0] or (values - slack).max() > edges[-1]:
        raise ValueError(
            f"q runs from {values.min():g} to {values.max():g}, beyond the edges. Pass the "
            "quantised values and not their codes, and infinite edges for bins that saturate."
        )
    bins = np.minimum(np.searchsorted(edges, values, side="right"), len(edges) - 1)
    # A value that lies on an edge already is exact, however near the next one is.
    is_rounded_down = (values + slack >= edges[bins]) & (values != edges[np.maximum(bins - 1, 0)])
    bins = np.clip(bins + is_rounded_down, 1, len(edges) - 1)
    return Bins(edges[bins - 1], edges[bins])


def _moved_inside(signal: np.ndarray, values: np.ndarray, bins: Bins) -> np.ndarray:
    """Return the signal with each sample at least a small margin inside its bin.

    An optimal signal lies on many edges, from which rounding could tip it into the next bin. The
    margin is a share of the bin's own edges, so a loud channel leaves a quiet one alone. A bin
    whose only finite edge is zero has its value to go by.
    """
    lower, upper, doubt = bins
    edges = np.abs([lower, upper])
    sizes = np.max(edges, axis=0, where=edges < np.inf, initial=0)
    sizes = np.where(sizes > 0, sizes, np.abs(values))
    margin = np.minimum(tolerances.MARGIN * sizes + doubt, (upper - lower) / 4)
    return np.clip(signal, lower + margin, upper - margin)
