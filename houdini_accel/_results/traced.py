"""The result of `solve` under JAX's transformations and PyTorch's `vmap`."""

import sys
from functools import cache
from types import ModuleType
from typing import Any, NamedTuple

from .._backends import Array


class TracedSolution(NamedTuple):
    """The arrays of a `Solution`, as a pytree. `status` is always an array."""

    x: Array
    y: Array
    delta: Array
    objective: Array
    status: Array
    primal_error: Array
    dual_error: Array
    gap: Array
    pivots: Array

    @property
    def backend(self) -> str:
        return "jax"

    @property
    def engine(self) -> str:
        return "array"


def made_by(backend: str, engine: str, *fields: Array) -> TracedSolution:
    """Return a `TracedSolution` whose class says what made it, since its fields must be arrays."""
    return _kind(backend, engine)(*fields)


@cache
def _kind(backend: str, engine: str) -> type[TracedSolution]:
    """Return the subclass of `TracedSolution` for this backend and engine."""
    if (backend, engine) == ("jax", "array"):
        return TracedSolution

    def reduce(solution: TracedSolution) -> tuple[Any, ...]:
        return made_by, (backend, engine, *solution)

    own = {"__slots__": (), "__reduce__": reduce, "backend": backend, "engine": engine}
    return type(TracedSolution.__name__, (TracedSolution,), own)


def in_callers_axes(xp: Any, answer: Any, delta: Array, has_columns: bool) -> list[Array]:
    """Return the fields of a `TracedSolution`, from an answer whose entries are (..., D, r)."""
    depth = answer.status.ndim - 2

    def shaped(field: Array) -> Array:
        field = xp.moveaxis(field, (depth, depth + 1), (0, -1))
        field = field if has_columns else field[..., 0]
        return field if delta.ndim else field[0]

    rest = answer.objective, answer.status, *(answer.errors[..., kind] for kind in range(3))
    pivots = xp.max(answer.pivots, axis=-2)
    pivots = pivots if has_columns else pivots[..., 0]
    return [shaped(answer.x), shaped(answer.y), delta, *map(shaped, rest), pivots]


# Format 1 pickles them under this module's name, which therefore has to resolve.
TracedSolution.__module__ = made_by.__module__ = "houdini_accel._interface.traced"
sys.modules[TracedSolution.__module__] = sys.modules[__name__]
sys.modules["houdini_accel._interface"] = ModuleType("houdini_accel._interface")
