"""`solve` under JAX's `jit`, `vmap` and `grad`."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import jax.numpy as jnp

from .._backends import Array, BackendError, choose_backend
from .._backends.choice import is_traced
from .._backends.jax import partitioned_freely
from .._driver.derivatives import Inputs
from .._driver.traced import follow_traced
from .._input.arrays import read_deltas, read_table, require_matrix_shape, require_real
from .._input.gram_operator import GramOperator
from .._input.matrices import is_operator, is_sparse
from .._input.options import Options
from .._input.problem import read_form, read_right_sides, require_side_shape, require_weight_shape
from .._results.traced import TracedSolution, in_callers_axes, made_by
from .jax_callback import follow_on_host


def _floats(value: Array, name: str) -> Array:
    require_real("c" if jnp.iscomplexobj(value) else "f", value.dtype, name)
    return value.astype(jnp.float64)


def solve_traced(
    solve: Callable[..., Any], A: Any, b: Any, delta: Any, options: Options
) -> TracedSolution:
    """Concrete inputs get the usual checks. Traced ones get those that need only their shapes."""
    backend = choose_backend("jax")
    if options.backend not in (None, "auto", "jax") or options.engine == "lp":
        raise BackendError(
            "The inputs are traced by JAX, where only backend='jax' runs, with engine='fused' or "
            "'array'. Pass those, or call solve outside jit, vmap and grad."
        )
    if is_sparse(A) or is_operator(A) or isinstance(A, GramOperator):
        raise BackendError(
            "A is not dense, which jit, vmap and grad need. Pass it as a dense array."
        )
    with backend.scope():
        A = A if is_traced(A) else read_table(backend, A, "A")
        require_matrix_shape(A.shape, "A")
        if not is_traced(b):
            sides, batched = read_right_sides(b, A.shape[0])
            b = (sides.toarray() if is_sparse(sides) else sides).T if batched else sides[0]
        delta = delta if is_traced(delta) else read_deltas(delta, several=True)
        traced = {name: value for name, value in vars(options).items() if is_traced(value)}
        if unknown := traced.keys() - {"weights", "row_weights"}:
            raise TypeError(f"{unknown.pop()} is traced, and must be static. Pass a Python value.")
        unset: dict[str, Any] = dict.fromkeys(traced)
        batch = b.shape[1] if b.ndim == 2 else 1
        row_weights, cost, negative = read_form(A.shape, batch, replace(options, **unset))
    require_side_shape(b.shape, A.shape[0], "b")
    if delta.ndim > 1:
        raise ValueError(f"delta has shape {delta.shape}. Pass a number or a list of numbers.")

    weights = jnp.asarray(traced.get("weights", 1.0))
    require_weight_shape(weights.shape, A.shape[1], batch)
    signed = (negative > cost).reshape(-1, A.shape[1]).any(axis=0)
    inputs = Inputs(
        _floats(A, "A"),
        _floats(b, "b").reshape(A.shape[0], -1).T,
        row_weights * traced.get("row_weights", 1.0),
        cost * (weights.T if weights.size > A.shape[1] else weights.ravel()),
        signed,
    )
    engine = "fused" if options.engine == "fused" else "array"
    follow: Callable[..., Any] = partial(follow_traced, backend, limits=options.limits)
    if engine == "fused":
        follow = partial(follow_on_host, solve, options, signed)
    answer = partitioned_freely(follow, inputs, _floats(delta, "delta").reshape(-1))
    return made_by("jax", engine, *in_callers_axes(jnp, answer, jnp.asarray(delta), b.ndim == 2))
