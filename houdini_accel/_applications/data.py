"""What the statistical applications do with a data matrix."""

from dataclasses import replace
from typing import Any, cast

from .._backends import HOST
from .._input.arrays import floats_on
from .._input.matrices import Placed, is_sparse
from .._input.options import Options
from .._matrices import Dense, Gram
from .._placement.routing import routed


def place_data(
    X: Any, options: Options, name: str = "X", batch: int = 1, **others: Any
) -> tuple[Options, Any]:
    """Return the options with their backend, and X on that backend. Sparse data stays on the CPU.

    `batch` problems will be solved with the Gram matrix of X.
    """
    if is_sparse(X) and options.backend in (None, "auto"):
        return replace(options, backend=HOST), X
    options = routed(options, X, name, (*getattr(X, "shape", ())[-1:] * 2, batch), **others)
    with options.backend.scope():
        return options, X if is_sparse(X) else floats_on(options.backend, X, name)


def formed_if_small(gram: Placed) -> Placed:
    """Return a Gram matrix formed in full if that is no larger than its data, and else as it is."""
    factor = (matrix := cast(Gram, gram.matrix)).factor
    if not isinstance(factor, Dense) or factor.shape[0] < factor.shape[1]:
        return gram
    return gram._replace(matrix=matrix.formed())
