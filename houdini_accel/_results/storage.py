"""The pickled form of results: a version number, and plain NumPy and SciPy objects.

It names only public classes, so the package can be rearranged without breaking stored results. The
one exception is in `traced.py`, which keeps the private name that its tuples were stored under.
"""

from typing import Any

import numpy as np
from scipy.sparse import issparse

from .._backends import HOST, Backend, BackendError, choose_backend
from .._matrices.storage import FORMAT, require_known_format, restore_matrix, store_matrix
from .._model import Costs, Problem, Setup, Vectors
from .._model.problem import BY_MATRIX
from .base import Origin


def store_origin(origin: Origin) -> dict[str, Any]:
    """Return the format number and what made a result, as the start of its stored state."""
    return {"format": FORMAT, **origin._asdict(), "backend": origin.backend.name}


def restore_origin(state: dict[str, Any]) -> Origin:
    """Return what made a stored result."""
    require_known_format(state)
    backend = restore_backend(state["backend"])
    return Origin(backend=backend, engine=state["engine"], names=state.get("names"))


def restore_backend(name: str) -> Backend:
    """Return the backend of this name, or the host for another library or one that cannot run."""
    try:
        return choose_backend(name) if name in ("cupy", "jax") else HOST
    except BackendError:
        return HOST


def store_fields(fields: dict[str, Any]) -> dict[str, Any]:
    """Return the fields of a record, with its sparse vectors as SciPy's arrays."""
    return {name: one.csr() if isinstance(one, Vectors) else one for name, one in fields.items()}


def restore_fields(stored: dict[str, Any]) -> dict[str, Any]:
    """Return the fields that `store_fields` was given."""
    return {name: _vectors_of(one) if issparse(one) else one for name, one in stored.items()}


def _vectors_of(lines: Any) -> Vectors:
    """Return stored vectors with the type of index that the kernel reads."""
    return Vectors.of(lines)._replace(indices=lines.indices.astype(np.int32, copy=False))


def store_problem(problem: Problem | None) -> dict[str, Any] | None:
    """Return what `Path.verify` reads of one problem, as plain arrays.

    It is None for an operator, which may not be picklable.
    """
    if problem is None or (matrix := store_matrix(problem.matrix.moved(HOST))) is None:
        return None
    setup = problem.setup
    return {
        "matrix": matrix,
        **store_fields({"lower": problem.lower, "upper": problem.upper}),
        "positive_cost": -setup.costs.dual_lower[0],
        "negative_cost": setup.costs.dual_upper[0],
        **{name: getattr(setup, name)[0] for name in BY_MATRIX},
    }


def restore_problem(stored: dict[str, Any] | None) -> Problem | None:
    """Return the problem that `store_problem` described, or None if it stored none."""
    if stored is None:
        return None
    tables: dict[str, Any] = {name: np.atleast_2d(stored[name]) for name in BY_MATRIX}
    positive, negative = np.atleast_2d(stored["positive_cost"], stored["negative_cost"])
    with HOST.scope():
        costs = Costs.of(positive, negative, tables["column_scale"])
        setup = Setup(restore_matrix(stored["matrix"]), costs=costs, **tables)
        lower, upper = stored["lower"], stored["upper"]
        if issparse(lower):  # which only the plain form has
            lower = upper = Vectors.of(lower)
        return Problem(setup, lower, upper, matrix_index=np.zeros(1, np.int64))
