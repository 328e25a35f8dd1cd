"""The fused engine under JAX's transformations, through a callback to the host."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from .._backends import HOST, Array
from .._driver.derivatives import Answer, Inputs, unless_solved
from .._engines import engine_name
from .._input.options import Options
from .._matrices import Dense
from .._model import Status
from .._results.solution import Answers, Solution, answers_of
from .stacks import solve_stacks


def follow_on_host(
    solve: Callable[..., Solution], options: Options, signed: Array, inputs: Inputs, deltas: Array
) -> Answer:
    """The values come from the pivots, and their derivatives from the active-set equations."""
    engine_name("fused", Dense(HOST, np.zeros((1, 1))), 1)  # a missing kernel is reported now
    (m, n), shape = inputs.A.shape, (len(deltas), len(inputs.b))
    inputs = inputs._replace(cost=inputs.cost.reshape(-1, n))
    static = {name: getattr(options, name) for name in ("max_support", "max_pivots", "n_jobs")}
    solve = partial(solve, backend="numpy", nonnegative=signed, throw=False, **static)
    found = _on_host(
        partial(_solve_valid, solve),
        [(*shape, *last) for last in ([n], [m], [], [], [3], [])],
        *(inputs.A, inputs.b, deltas, inputs.cost, inputs.row_weights),
    )
    return _with_derivatives(inputs, deltas, Answer(*found))


def _on_host(
    function: Callable[..., Sequence[np.ndarray]], shapes: list[tuple[int, ...]], *arrays: Array
) -> list[Array]:
    """Floats cross as pairs of words, since the callback's thread may be in 32-bit mode."""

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


def _solve_valid(
    solve: Callable[..., Solution],
    A: np.ndarray,
    b: np.ndarray,
    deltas: np.ndarray,
    cost: np.ndarray,
    row_weights: np.ndarray,
) -> Answer:
    """Input that `solve` would refuse is a failure of its own entries alone."""

    def answers(*arguments: np.ndarray, **weights: np.ndarray) -> Answers | None:
        with suppress(ValueError):
            return answers_of(solve(*arguments, **weights))
        return None

    has_side, has_cost = np.isfinite(b).all(-1, keepdims=True), (cost >= 0).all(-1, keepdims=True)
    has_delta = np.isfinite(deltas) & (deltas >= 0)
    deltas = np.where(has_delta, deltas, deltas.max(initial=0, where=has_delta))
    b, cost = np.where(has_side, b, 0.0), np.where(has_cost, cost, 1.0)
    answer = solve_stacks(answers, A, b, deltas, cost, row_weights)
    is_valid = has_delta[..., None] & (has_side & has_cost).mT
    return answer._replace(status=np.where(is_valid, answer.status, Status.NUMERICAL_FAILURE))


@jax.jit
def _with_derivatives(inputs: Inputs, deltas: Array, found: Answer) -> Answer:
    solved = found.status == Status.OPTIMAL
    fixed = tuple(jnp.where(solved[..., None], field, 0.0) for field in found[:2])
    (s, sigma), A = map(jnp.sign, fixed), inputs.A
    costs = s * jnp.where(s != 0, inputs.cost, 0.0)
    bounds = inputs.b + deltas[:, None, None] * sigma * inputs.row_weights

    def split(point: Array) -> list[Array]:
        return jnp.split(point, [A.shape[1]], axis=-1)

    def residuals(point: Array) -> Array:
        """The active-set equations as one symmetric system, in which the other entries are 0."""
        x, y = split(point)
        dual = jnp.where(s != 0, (y * jnp.abs(sigma)) @ A + costs, x)
        primal = jnp.where(sigma != 0, (x * jnp.abs(s)) @ A.T - bounds, y)
        return jnp.concat([dual, primal], axis=-1)

    def invert(_: object, target: Array) -> Array:
        parts = _on_host(_invert, [s.shape, sigma.shape], A, s, sigma, *split(target))
        return jnp.concat(parts, axis=-1)

    linear_solve = partial(jax.lax.custom_linear_solve, solve=invert, symmetric=True)
    point = jax.lax.custom_root(
        residuals, jnp.concat(fixed, axis=-1), lambda _, own: own, linear_solve
    )
    x, y = split(point)
    # The Lagrangian has the objective's derivative even where the basis is not square.
    violation = jnp.sum(y * split(residuals(point))[1], axis=-1)
    objective = jnp.sum(costs * x, axis=-1) + (violation - jax.lax.stop_gradient(violation))
    failure = unless_solved(jnp, inputs, deltas[:, None], solved, jax.lax.stop_gradient)
    return Answer(
        x + failure[..., None],
        y + failure[..., None],
        objective + failure,
        found.status.astype(int),
        jnp.where(solved[..., None], found.errors, jnp.nan),
        found.pivots.astype(int),
    )


def _invert(
    A: np.ndarray, s: np.ndarray, sigma: np.ndarray, for_y: np.ndarray, for_x: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Solves that system for each entry. At a tie it does so in the least-squares sense."""
    arrays = A[..., None, None, 0, :], s, sigma, for_y, for_x
    lead = np.broadcast_shapes(*(one.shape[:-1] for one in arrays))
    A = np.broadcast_to(A[..., None, None, :, :], (*lead, *A.shape[-2:]))
    for_y, for_x = (np.broadcast_to(one, (*lead, one.shape[-1])) for one in (for_y, for_x))
    x, y = np.zeros(for_y.shape), np.zeros(for_x.shape)
    # Entries that differ only in their targets, as in a Jacobian, share one inverse.
    own = np.broadcast_shapes(*(one.shape[:-1] for one in arrays[:3]))
    s, sigma = (np.broadcast_to(one, (*own, one.shape[-1])) for one in (s, sigma))
    for index in np.ndindex(*own) if x.size else ():
        rows, columns = np.flatnonzero(sigma[index]), np.flatnonzero(s[index])
        basis = A[index][np.ix_(rows, columns)]
        column = _units(basis, 0)
        row = _units(basis * column, 1)
        inverse = column.T * np.linalg.pinv(row * basis * column) * row.T
        alike = tuple(i if size > 1 else slice(None) for i, size in zip(index, own, strict=True))
        x[alike][..., columns] = for_x[alike][..., rows] @ inverse.T
        y[alike][..., rows] = for_y[alike][..., columns] @ inverse
    return x, y


def _units(matrix: np.ndarray, axis: int) -> np.ndarray:
    sizes = np.abs(matrix).max(axis=axis, keepdims=True, initial=0)
    return 1 / np.where(sizes > 0, sizes, 1)
