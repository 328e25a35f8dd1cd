"""The pickled form of results: a version number, and plain NumPy and SciPy objects.

It names only public classes, so the package can be rearranged without breaking stored results. The
one exception is in `traced.py`, which keeps the private name that its tuples were stored under.
"""

from typing import Any

import numpy as np

from .._backends import HOST, BackendError, choose_backend
from .._matrices.storage import FORMAT, require_known_format, restore_matrix, store_matrix
from .._model import Problem
from .base import Origin

#: What `Path.verify` reads of a problem besides A. It has no use for `rounding` or `names`.
VECTORS = "lower upper row_weights positive_cost negative_cost row_scale column_scale"


def store_origin(origin: Origin) -> dict[str, Any]:
    """Return the format number and what made a result, as the start of its stored state."""
    return {"format": FORMAT, **origin._asdict(), "backend": origin.backend.name}


def restore_origin(state: dict[str, Any]) -> Origin:
    """Return what made a stored result. Its backend is the host if its own cannot run here."""
    require_known_format(state)
    try:
        backend = choose_backend(state["backend"]) if state["backend"] in ("cupy", "jax") else HOST
    except BackendError:
        backend = HOST
    return Origin(backend=backend, engine=state["engine"], names=state.get("names"))


def store_problem(problem: Problem | None) -> dict[str, Any] | None:
    """Return a problem as plain arrays, or None for an operator, which may not be picklable."""
    if problem is None or (matrix := store_matrix(problem.matrix.moved(HOST))) is None:
        return None
    return {"matrix": matrix} | {name: getattr(problem, name) for name in VECTORS.split()}


def restore_problem(stored: dict[str, Any] | None) -> Problem | None:
    """Return the problem that `store_problem` described, or None if it stored none."""
    if stored is None:
        return None
    vectors = {name: value for name, value in stored.items() if name != "matrix"}
    return Problem(restore_matrix(stored["matrix"]), np.zeros(1, np.int64), **vectors)
