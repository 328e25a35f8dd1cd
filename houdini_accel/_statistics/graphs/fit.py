"""The dense matrices that a graph estimator stores."""

from typing import NamedTuple

import numpy as np

from ..._applications import Precision
from ..._applications.blocks import partial_correlations
from ..._applications.covariance import warn_if_indefinite
from ..._backends import HOST
from ..._backends.memory import free_host_bytes
from ..._matrices import Dense
from ..._model import Vectors
from ..._model.warning import warn
from ..._results.solution import answers_of
from ..interruptible import interruptibly
from .covariance import Covariance
from .model import model_of

#: The dense matrices that a fit holds at its end, and those of the data that a search adds to.
MATRICES, MATRICES_OF_THE_DATA = 5, 2
#: Any machine has this many bytes, so a smaller fit does not spend time asking.
SURELY_FREE = 1 << 28


class GraphFit(NamedTuple):
    """The fitted attributes of a graph estimator, in the units of the data."""

    precision: np.ndarray
    covariance: np.ndarray
    partial_correlations: np.ndarray
    graph: np.ndarray
    pivots: int  # the most that a column took


def graph_fit(covariance: Covariance, solution: Precision, threshold: float) -> GraphFit:
    """Refit and threshold CLIME's solution as the settings ask, and return the dense results."""
    if covariance.settings.kind == "precomputed":
        warn_if_indefinite(Dense(HOST, covariance.S), np.arange(len(covariance.S)), "X")
    answers, scale = answers_of(solution), covariance.scale
    if (model := model_of(covariance, solution.precision_sparse, threshold)) is None:
        raise ValueError(
            f"alpha is {answers.delta:.6g}, which gives a graph on which the likelihood has no "
            "maximum, since the covariance is indefinite or singular. Raise alpha or ridge, or "
            "pass refit=False."
        )
    if not model.has_converged:
        warn(
            "The refit has not converged, since the covariance is nearly singular. The "
            "estimate is positive definite, but not the most likely one. Pass a larger ridge."
        )
    sparse, precision = model.precision, model.precision.toarray()
    del model  # and its completed covariance, before the inverse needs the room
    inverse, graph = interruptibly(np.linalg.inv, precision), precision != 0
    np.fill_diagonal(graph, False)
    for line, own in enumerate(scale if covariance.settings.standardize else ()):
        precision[line] /= own * scale
        inverse[line] *= own * scale
    pivots = max(int(answers.pivots.max()), 1)
    return GraphFit(
        precision=precision,
        covariance=inverse,
        partial_correlations=partial_correlations(Vectors.of(sparse)).toarray(),
        graph=graph,
        pivots=pivots,
    )


def require_memory(features: int, searched: int) -> None:
    """Refuse a fit that cannot fit in memory. Its search holds `searched` dense matrices."""
    needed = 8 * features**2 * max(MATRICES, MATRICES_OF_THE_DATA + searched)
    if needed > SURELY_FREE and needed > (free := free_host_bytes(with_swap=True)):
        raise MemoryError(
            f"X has {features:,} variables, whose dense matrices need at least "
            f"{needed / 1e9:,.1f} GB, and {free / 1e9:,.1f} GB are free. Pass fewer, or call "
            "houdini_accel.clime(X, delta, from_data=True), whose answer stays sparse."
        )
