"""The Dantzig selector."""

from typing import Any, Unpack, cast

import numpy as np

from .._backends import Array
from .._input.arrays import rounding_of
from .._input.matrices import Placed
from .._input.names import names_of, naming_columns
from .._input.options import FormKeywords, Options, spelled_out
from .._matrices import Gram
from .._placement.gram_factor import gram_of
from .._placement.placed import read_right_sides
from .._results import Path
from .._solving.calls import path_of
from .data import formed_if_small, place_data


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
    options, data = place_data(X, Options.read(keywords), y=y)
    with naming_columns(names := names_of(X)):
        gram = gram_of(data, rounding_of(X))._replace(names=names)
    response = read_right_sides(y, data.shape[0], "y")[0]
    if response.shape[0] > 1:
        raise ValueError(f"y has {response.shape[0]} columns. Pass one response at a time.")
    b = correlations(gram, response.reshape(1, -1))[:, 0]
    return path_of(formed_if_small(gram), b, delta, options)


def correlations(gram: Placed, responses: np.ndarray) -> Array:
    """Return a column Z'y for each row y of the responses, with the Z of the Gram matrix Z'Z."""
    factor = cast(Gram, gram.matrix).factor
    with factor.backend.scope():
        return factor.combine(factor.backend.from_host(responses)).T
