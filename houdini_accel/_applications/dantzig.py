"""The Dantzig selector."""

from typing import Any, Unpack, cast

import numpy as np

from .._backends import Array
from .._input.lists import gathered
from .._input.names import naming_columns
from .._input.options import FormKeywords, Options, spelled_out
from .._input.sides import read_dense_sides
from .._matrices import Gram
from .._placement.gram_factor import gram_of
from .._placement.placed import Placed
from .._results import Path
from .._solving.calls import path_of
from .data import on_route, place_data


@spelled_out()
def dantzig_path(X: Any, y: Any, delta: Any = 0.0, **keywords: Unpack[FormKeywords]) -> Path:
    """Solve min ‖β‖₁ subject to ‖Xᵀ(Xβ − y)‖∞ ≤ δ, for every δ down to `delta`.

    As in the paper, nothing is centred, and nothing is divided by the number of samples.
    XᵀX is not formed when there are more features than samples.

    Parameters
    ----------
    X : array_like or sparse matrix, shape (samples, features)
        The features, without blanks.
    y : array_like, shape (samples,)
        The response.
    delta, other keywords
        As for :func:`solve_path`.

    Returns
    -------
    Path
        Its `x` is β.

    Examples
    --------
    >>> import houdini_accel as ha
    >>> path = ha.dantzig_path([[1.0, 0.0, 1.0], [0.0, 1.0, 0.0]], [0.0, 2.0], 0.5)
    >>> path.x[-1]
    array([0. , 1.5, 0. ])
    """
    options, (X, rounding, names) = Options.read(keywords), gathered(X, "X")
    route, data = place_data(X, options, y=y)
    with naming_columns(names):
        gram = gram_of(data, rounding)._replace(names=names)
    response = read_dense_sides(y, data.shape[0], "y")[0]
    if len(response) > 1:
        raise ValueError(f"y has {len(response)} columns. Pass one response at a time.")
    return path_of(on_route(gram, route), correlations(gram, response)[:, 0], delta, options)


def correlations(gram: Placed, responses: np.ndarray) -> Array:
    """Return a column Z'y for each row y of the responses, with the Z of the Gram matrix Z'Z."""
    factor = cast(Gram, gram.matrix).factor
    with factor.backend.scope():
        return factor.combine(factor.backend.from_host(responses)).T
