"""The fused engine under JAX's transformations, through a callback to the host."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from .._backends import HOST, Array
from .._driver.derivatives import Answer, Inputs, Systems, solve_by_inverse
from .._engines import engine_name
from .._input.options import Options
from .._matrices import Dense
from .._model import Status
from .._results.solution import Answers, Solution, answers_of
from .mapped import solve_mapped


def follow_on_host(solve: Callable[..., Solution], options: Options, inputs: Inputs) -> Answer:
    """Return the answer of the fused engine, without derivatives. `solve` takes plain arrays."""
    engine_name("fused", Dense(HOST, np.zeros((1, 1))), 1)  # a missing kernel is reported now
    leading = np.broadcast_shapes(inputs.A.shape[:-2], inputs.b.shape[:-2])
    entries = *leading, inputs.deltas.shape[-1], inputs.b.shape[-2]
    options = replace(options, backend="numpy", progress=False)
    found = Answer._make(
        _on_host(
            lambda *arrays: _solve_valid(solve, Inputs._make(arrays), options),
            Answer.shapes(entries, *inputs.A.shape[-2:]),
            *inputs,
        )
    )
    return found._replace(status=found.status.astype(int), pivots=found.pivots.astype(int))


def solve_systems_on_host(systems: Systems) -> tuple[Array, Array]:
    """Return what `solve_by_inverse` does. The host sees how large the bases are, and XLA not."""
    A, is_column, is_row = systems.A, jnp.abs(systems.column_signs), jnp.abs(systems.row_signs)

    def split(joint: Array) -> list[Array]:
        return jnp.split(joint, [A.shape[-1]], axis=-1)

    def multiply(point: Array) -> Array:
        """Return the left-hand sides of both systems, which together are one symmetric system."""
        x, y = split(point)
        slopes = jnp.einsum("...dri,...ij->...drj", y * is_row, A)
        bounds = jnp.einsum("...drj,...ij->...dri", x * is_column, A)
        return jnp.concat([jnp.where(is_column, slopes, 0), jnp.where(is_row, bounds, 0)], axis=-1)

    def invert(_: object, sides: Array) -> Array:
        slopes, bounds = split(sides)
        own = systems._replace(slopes=slopes, bounds=bounds)
        return jnp.concat(_on_host(_solve_systems, [is_column.shape, is_row.shape], *own), axis=-1)

    sides = jnp.concat([systems.slopes, systems.bounds], axis=-1)
    x, y = split(jax.lax.custom_linear_solve(multiply, sides, invert, symmetric=True))
    return x, y


def _on_host(
    function: Callable[..., Sequence[np.ndarray]], shapes: Sequence[tuple[int, ...]], *arrays: Array
) -> list[Array]:
    """Call a NumPy function from traced code, and return its arrays, which have these shapes.

    Floats cross as pairs of words, since the callback's thread may be in 32-bit mode.
    """

    def callback(*words: Array) -> list[np.ndarray]:
        found = function(*(np.ascontiguousarray(one).view(np.float64)[..., 0] for one in words))
        return [np.ascontiguousarray(one[..., None]).view(np.uint32) for one in found]

    words = jax.pure_callback(
        callback,
        [jax.ShapeDtypeStruct((*shape, 2), jnp.uint32) for shape in shapes],
        *(jax.lax.bitcast_convert_type(jax.lax.stop_gradient(one), jnp.uint32) for one in arrays),
        vmap_method="expand_dims",
    )
    return [jax.lax.bitcast_convert_type(one, jnp.float64) for one in words]


def _solve_valid(solve: Callable[..., Solution], inputs: Inputs, options: Options) -> Answer:
    """Solve the inputs. What `solve` would refuse is a failure of its own entries alone."""

    def answers(*arguments: object) -> Answers | None:
        with suppress(ValueError):
            return answers_of(solve(*arguments, throw=False))
        return None

    A, b, deltas, cost, _ = inputs
    has_side, has_cost = np.isfinite(b).all(-1, keepdims=True), (cost >= 0).all(-1, keepdims=True)
    has_delta = np.isfinite(deltas) & (deltas >= 0)
    is_valid = has_delta[..., None] & (has_side & has_cost).mT
    if A.size > A.shape[-2] * A.shape[-1]:  # one matrix is left to `solve`, which reads it anyway
        with np.errstate(all="ignore"):
            has_matrix = np.isfinite(A.sum(axis=(-2, -1), keepdims=True))
        A, is_valid = A if has_matrix.all() else np.where(has_matrix, A, 0.0), is_valid & has_matrix
    valid = inputs._replace(
        A=A,
        b=np.where(has_side, b, 0.0),
        deltas=np.where(has_delta, deltas, deltas.max(initial=0, where=has_delta)),
        cost=np.where(has_cost, cost, 1.0),
    )
    answer = solve_mapped(answers, valid, options)
    if not is_valid.all():
        is_void = np.broadcast_to(~is_valid, answer.status.shape)
        for field in answer:
            field[is_void] = 0
        answer.status[is_void], answer.errors[is_void] = Status.NUMERICAL_FAILURE, np.nan
    return answer


def _solve_systems(*arrays: np.ndarray) -> list[np.ndarray]:
    """Return x and y on the host, each with all the axes that any of the arrays is mapped along."""
    systems = Systems._make(arrays)
    slots = int(np.count_nonzero(systems.row_signs, axis=-1).max(initial=1))
    x, y = solve_by_inverse(HOST, slots, systems)
    entries = np.broadcast_shapes(x.shape[:-1], y.shape[:-1])
    return [np.broadcast_to(vectors, (*entries, vectors.shape[-1])) for vectors in (x, y)]
