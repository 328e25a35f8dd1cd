"""`solve` on PyTorch tensors that have derivatives, or that `torch.func` has wrapped."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np
import torch

from .._backends import Array, Backend, BackendError, backend_of
from .._driver.derivatives import Answer, Inputs, solve_by_inverse, with_derivatives
from .._input.arrays import host_floats
from .._input.options import Options
from .._model.warning import warn
from .._placement.placed import is_dense_input
from .._results.solution import Answers, Solution, answers_of, with_arrays
from .._results.traced import in_callers_axes, made_by
from .mapped import WEIGHTS, arranged, by_entry, solve_mapped


class _Unwrapped(torch.autograd.Function):
    """Calls a function on plain tensors, which have a leading axis for each `vmap` around it."""

    @staticmethod
    def forward(function: Callable[..., tuple[Array, ...]], *tensors: Array) -> tuple[Array, ...]:
        """Call the function. PyTorch has taken its wrappers off the tensors by now."""
        return function(*tensors)

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        """Keep nothing, since the inputs are detached."""

    @staticmethod
    def vmap(_: Any, axes: Any, function: Any, *tensors: Array) -> tuple[Any, int]:
        """Give every tensor the mapped axis first, and go on to the next `vmap` outside."""
        pairs = zip(tensors, axes[1:], strict=True)
        moved = (one[None] if axis is None else one.movedim(axis, 0) for one, axis in pairs)
        return cast(Any, _Unwrapped).apply(function, *moved), 0


def solve_with_gradients(
    solve: Callable[..., Solution], A: Any, b: Any, delta: Any, options: Options, throw: bool
) -> Solution:
    """Return a solution whose x, y and objective have derivatives. `solve` takes plain tensors."""
    if not is_dense_input(A):
        raise BackendError(
            "A is sparse or an operator, but gradients need a dense tensor. Pass one."
        )
    backend, given = _as_tensors(A, b, delta, options)
    inputs, solutions = arranged(backend.xp, **given), list[Solution]()
    # The "lp" engine has no basis to return.
    engine = "array" if options.engine == "lp" else options.engine
    options, is_mapped = replace(options, engine=engine), False

    def answers(A: Array, b: Array, delta: Array, options: Options) -> Answers:
        b = b if isinstance(b, torch.Tensor) else backend.from_host(b)
        solutions.append(solve(A, b, delta, options, throw=throw))
        return answers_of(solutions[-1])

    def values(*plain: Array) -> tuple[Array, ...]:
        nonlocal is_mapped
        own, stacked = dict(zip(given, plain, strict=False)), Inputs._make(plain[len(given) :])
        if is_mapped := stacked.A.ndim > inputs.A.ndim:
            on_host = {
                name: backend.to_host(one).astype(np.float64, copy=False)
                for name, one in stacked._asdict().items()
                if name != "A"
            }
            found = solve_mapped(answers, stacked._replace(**on_host), options)
        else:  # the caller's own shapes give the `Solution` its axes
            weights = {name: own[name] for name in WEIGHTS}
            all_of = answers(own["A"], own["b"], own["delta"], replace(options, **weights))
            found = by_entry(
                all_of, np.arange(all_of.delta.size), (*all_of.stack_shape, all_of.each)
            )
        return tuple(map(backend.from_host, found))

    detached = (one.detach() for one in (*given.values(), *inputs))
    found = Answer._make(cast(Any, _Unwrapped).apply(values, *detached))
    if solutions and solutions[0].backend != "torch":
        warn(
            f"An input has a derivative, which a result on backend={solutions[0].backend!r} cannot "
            "carry. Leave out backend, or pass the input's detach()."
        )
        return solutions[0]
    found = found._replace(status=found.status.long(), pivots=found.pivots.long())
    invert = partial(solve_by_inverse, backend, max(map(_largest_basis, solutions), default=1))
    answer = with_derivatives(backend, Inputs._make(one.double() for one in inputs), found, invert)
    fields = in_callers_axes(backend.xp, answer, given["delta"].double(), given["b"].ndim > 1)
    traced = made_by("torch", solutions[0].engine if solutions else engine, *fields)
    if is_mapped:
        return cast(Solution, traced)
    return with_arrays(solutions[0], x=traced.x, y=traced.y, objective=traced.objective)


def _as_tensors(A: Any, b: Any, delta: Any, options: Options) -> tuple[Backend, dict[str, Array]]:
    """Return the backend of the first tensor, and on it the arguments of `arranged`."""
    weights = {name: getattr(options, name) for name in WEIGHTS}
    given = {"A": A, "b": b, "delta": delta}
    given |= {name: 1.0 if value is None else value for name, value in weights.items()}
    first = next(value for value in given.values() if isinstance(value, torch.Tensor))
    backend = cast(Backend, backend_of(first))

    def tensor(name: str, value: Any) -> Array:
        if isinstance(value, torch.Tensor):
            return (value if value.layout == torch.strided else value.to_dense()).to(backend.device)
        return backend.from_host(host_floats(value, name).copy())

    return backend, {name: tensor(name, value) for name, value in given.items()}


def _largest_basis(solution: Solution) -> int:
    """Return the most rows in any of its bases, or 1 if they are all empty."""
    answers = answers_of(solution)
    lines = answers.x.counts + answers.y.counts + (answers.zeros.counts if answers.zeros else 0)
    return max(1, int(lines.max()) // 2)
