"""`solve` under JAX's `jit`, `vmap` and `grad`."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._backends import Array, Backend, BackendError, choose_backend
from .._backends.choice import is_traced
from .._backends.jax import alike, partitioned_freely
from .._driver.derivatives import Answer, Inputs, solve_by_inverse, with_derivatives
from .._driver.traced import follow_traced
from .._input.arrays import (
    host_floats,
    read_deltas,
    read_table,
    require_finite,
    require_matrix_shape,
    require_real,
)
from .._input.form import Form
from .._input.options import Options
from .._model import Status
from .._placement.placed import is_dense_input
from .._results.traced import TracedSolution, in_callers_axes, made_by
from .jax_callback import follow_on_host, solve_systems_on_host
from .mapped import WEIGHTS, arranged


def solve_traced(
    solve: Callable[..., Any], A: Any, b: Any, delta: Any, keywords: Mapping[str, Any]
) -> TracedSolution:
    """Return the solution for inputs of which some are traced. `solve` takes plain arrays."""
    for name, value in keywords.items():
        if is_traced(value) and name not in WEIGHTS:
            raise TypeError(
                f"{name} is traced by JAX, but it must be known in advance. "
                "Pass a Python value, or list it among the static arguments of jit."
            )
    backend, options = choose_backend("jax"), Options.read(keywords)
    if options.backend not in (None, "auto", "jax") or options.engine == "lp":
        raise BackendError(
            "The inputs are traced by JAX, where only backend='jax' runs, with engine='fused' or "
            "'array'. Pass those, or call solve outside jit, vmap and grad."
        )
    if options.time_limit is not None:
        raise ValueError(
            "time_limit is given, but under jit, vmap and grad a result may depend on its inputs "
            "alone. Pass max_pivots to bound the work."
        )
    if not is_dense_input(A):
        raise BackendError(
            "A is sparse or an operator, but jit, vmap and grad need a dense array. Pass one."
        )
    given, is_signed = _read(backend, A, b, delta, options)
    if options.engine == "fused":
        engine, slots = "fused", None
        static = replace(options, weights=None, row_weights=None, nonnegative=is_signed)
        follow = partial(follow_on_host, solve, static)
    else:
        engine, slots = "array", min(*given["A"].shape[-2:], options.limits.max_support)
        follow = partial(follow_traced, backend, nonnegative=is_signed, limits=options.limits)

    def solution(given: dict[str, Array]) -> list[Array]:
        inputs = alike(arranged(jnp, **given))
        answer = _differentiable(backend, slots, inputs, follow(jax.lax.stop_gradient(inputs)))
        return in_callers_axes(jnp, answer, given["delta"], given["b"].ndim > 1)

    with jax.numpy_rank_promotion("allow"):
        fields = TracedSolution._make(partitioned_freely(solution, given))
    return made_by("jax", engine, *fields)


def _read(
    backend: Backend, A: Any, b: Any, delta: Any, options: Options
) -> tuple[dict[str, Array], np.ndarray]:
    """Return the arguments of `arranged` as float64, and which entries of x may not be negative.

    Concrete inputs get the usual checks. Of traced ones only the shapes can be checked.
    """
    known = {name: getattr(options, name) for name in (*WEIGHTS, "nonnegative")}
    traced = {name: known.pop(name) for name in WEIGHTS if is_traced(known[name])}
    with backend.scope():
        A = A if is_traced(A) else read_table(backend, A, "A", may_stack=True)
        require_matrix_shape(A.shape, "A", may_stack=True)
        b = b if is_traced(b) else require_finite(host_floats(b, "b"), "b")
        delta = delta if is_traced(delta) else read_deltas(delta, several=True)
        form = Form().updated(known, A.shape[-2:], names=None)
    m, n = A.shape[-2:]
    weights = {
        "weights": form.costs(n)[0].T,
        "row_weights": np.ones(m) if form.row_weights is None else form.row_weights,
    }
    given = {"A": A, "b": b, "delta": delta} | weights | traced
    is_signed = np.zeros(n, bool) if form.nonnegative is None else form.nonnegative
    return {name: _floats(value, name) for name, value in given.items()}, is_signed


def _floats(value: Array, name: str) -> Array:
    """Return a real array, which may be traced, as float64."""
    require_real("c" if jnp.iscomplexobj(value) else "f", value.dtype, name)
    return jnp.asarray(value, jnp.float64)


@partial(jax.jit, static_argnames="slots")
def _differentiable(backend: Backend, slots: int | None, inputs: Inputs, found: Answer) -> Answer:
    """Return the answer with its derivatives, which cost nothing unless they are asked for.

    XLA inverts bases of `slots` lines. With None, the host inverts them.
    """
    solve = solve_systems_on_host if slots is None else partial(solve_by_inverse, backend, slots)

    @jax.custom_jvp
    def values(inputs: Inputs, found: Answer) -> tuple[Array, ...]:
        failure = jnp.where(found.status == Status.OPTIMAL, 0.0, jnp.nan)
        return found.x + failure[..., None], found.y + failure[..., None], found.objective + failure

    @values.defjvp
    def derivatives(primals: tuple[Inputs, Answer], tangents: tuple[Inputs, Answer]) -> Any:
        def moving(inputs: Inputs) -> tuple[Array, ...]:
            answer = with_derivatives(backend, inputs, primals[1], solve)
            return answer.x, answer.y, answer.objective

        with jax.numpy_rank_promotion("allow"):
            return jax.jvp(moving, primals[:1], tangents[:1])

    x, y, objective = values(inputs, found)
    return found._replace(x=x, y=y, objective=objective)
