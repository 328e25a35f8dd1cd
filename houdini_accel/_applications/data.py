"""What the statistical applications do with a data matrix."""

from typing import Any, cast

from .._input.arrays import floats_on
from .._input.matrices import is_sparse
from .._input.options import Options
from .._matrices import Dense, Gram
from .._placement.placed import Placed
from .._placement.routing import ON_HOST, Route, routed


def place_data(
    X: Any, options: Options, name: str = "X", batch: int = 1, **others: Any
) -> tuple[Route, Any]:
    """Return the route of a call, and X on its backend. Sparse data stays on the CPU.

    `batch` problems will be solved with the Gram matrix of X.
    """
    if is_sparse(X) and options.backend in (None, "auto"):
        return ON_HOST, X
    route = routed(options, X, name, (*getattr(X, "shape", ())[-1:] * 2, batch), **others)
    with route.backend.scope():
        return route, X if is_sparse(X) else floats_on(route.backend, X, name)


def on_route(gram: Placed, route: Route) -> Placed:
    """Return a Gram matrix on this route, and formed in full if that is no larger than its data."""
    with route.backend.scope():
        matrix = cast(Gram, gram.matrix).moved(route.backend)
    is_small = isinstance(matrix.factor, Dense) and matrix.factor.shape[0] >= matrix.shape[0]
    return gram._replace(matrix=matrix.formed() if is_small else matrix, route=route)
