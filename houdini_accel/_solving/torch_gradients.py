"""`solve` on PyTorch tensors that have derivatives, or that `torch.func` has wrapped."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
import torch
from array_api_compat import torch as xp

from .._backends import Array, Backend, BackendError, backend_of
from .._driver.derivatives import ActiveSet, Answer, Inputs, equations, unless_solved
from .._input.arrays import host_floats
from .._input.gram_operator import GramOperator
from .._input.matrices import is_operator, is_sparse
from .._input.problem import require_side_shape, require_weight_shape
from .._model import tolerances
from .._model.warning import warn
from .._results.solution import Answers, Solution, answers_of, with_arrays
from .._results.traced import in_callers_axes, made_by
from .stacks import by_entry, solve_stacks

WEIGHTS = "weights", "row_weights"


class _Unwrapped(torch.autograd.Function):
    """Calls a function on plain tensors, which have a leading axis for each `vmap` around it."""

    @staticmethod
    def forward(function: Callable[..., tuple[Array, ...]], *tensors: Array) -> tuple[Array, ...]:
        return function(*tensors)

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        """Its inputs are detached, so there is nothing to keep."""

    @staticmethod
    def vmap(_: Any, axes: Any, function: Any, *tensors: Array) -> tuple[Any, int]:
        pairs = zip(tensors, axes[1:], strict=True)
        moved = (one[None] if axis is None else one.movedim(axis, 0) for one, axis in pairs)
        return cast(Any, _Unwrapped).apply(function, *moved), 0


def solve_with_gradients(
    solve: Callable[..., Solution],
    A: Any,
    b: Any,
    delta: Any,
    throw: bool,
    keywords: dict[str, Any],
) -> Solution:
    """The values come from the pivots, and their derivatives from the active-set equations."""
    if is_sparse(A) or is_operator(A) or isinstance(A, GramOperator):
        raise BackendError("A is not dense, which gradients need. Pass it as a dense tensor.")
    given = {"A": A, "b": b, "delta": delta}
    given |= {name: keywords[name] for name in WEIGHTS if keywords.get(name) is not None}
    first = next(value for value in given.values() if isinstance(value, torch.Tensor))
    backend, solutions, is_mapped = cast(Backend, backend_of(first)), [], False

    def tensor(name: str) -> Array:
        if isinstance(value := given.get(name, 1.0), torch.Tensor):
            return (value if value.layout == torch.strided else value.to_dense()).to(backend.device)
        return backend.from_host(host_floats(value, name).copy())

    def answers(A: Array, b: Array, delta: Array, **weights: Array) -> Answers:
        b = b if isinstance(b, torch.Tensor) else backend.from_host(b)
        solutions.append(solve(A, b, delta, throw=throw, **keywords | weights))
        return answers_of(solutions[-1])

    def values(*plain: Array) -> tuple[Array, ...]:
        nonlocal is_mapped
        depth = plain[0].ndim - tensors[0].ndim
        if not (is_mapped := depth > 0):
            weights = {
                key: one for key, one in zip(WEIGHTS, plain[3:], strict=True) if key in given
            }
            found = answers(*plain[:3], **weights)
            shape = found.delta.size, found.end.size
            fields = [field.reshape(shape + field.shape[1:]) for field in by_entry(found)]
        else:
            fields = list(solve_stacks(answers, plain[0], *_stacked(backend, depth, *plain)))
        return tuple(map(backend.from_host, fields))

    tensors = [tensor(name) for name in ("A", "b", "delta", *WEIGHTS)]
    found = Answer(*cast(Any, _Unwrapped).apply(values, *(one.detach() for one in tensors)))
    if solutions[0].backend != "torch":
        warn(
            f"An input has a derivative, which a result on backend={solutions[0].backend!r} cannot "
            "carry. Leave out backend, or pass the input's detach()."
        )
        return solutions[0]
    A, b, deltas, cost, row_weights = (one.double() for one in tensors)
    m, n = A.shape
    cost = cost.T if cost.numel() > n else cost.reshape(-1).expand(n)
    inputs = Inputs(A, b.reshape(m, -1).T, row_weights.reshape(-1).expand(m), cost, None)
    slots = [
        max(1, *(int(np.diff(getattr(answers_of(one), name).indptr).max()) for one in solutions))
        for name in "xy"
    ]
    parts = [
        _differentiable(inputs, one, found.x[i], found.y[i], found.status[i] == 0, slots)
        for i, one in enumerate(deltas.reshape(-1))
    ]
    x, y, objective = map(torch.stack, zip(*parts, strict=True))
    answer = Answer(x, y, objective, found.status.long(), found.errors, found.pivots.long())
    fields = in_callers_axes(xp, answer, deltas, b.ndim == 2)
    traced = made_by("torch", solutions[0].engine, *fields)
    if is_mapped:
        return cast(Solution, traced)
    return with_arrays(solutions[0], x=traced.x, y=traced.y, objective=traced.objective)


def _stacked(backend: Backend, depth: int, A: Array, *others: Array) -> list[np.ndarray]:
    """b, delta and the weights, with the last axes that `solve_stacks` takes."""
    (b, delta, cost, rows), (m, n) = map(backend.to_host, others), A.shape[-2:]
    require_side_shape(b.shape[depth:], m, "b")
    b, cost = (
        one.reshape(*one.shape[: depth + 1], -1) if one.ndim > depth else one[..., None, None]
        for one in (b, cost)
    )
    require_weight_shape(others[2].shape[depth:], n, b.shape[-1])
    delta, rows = (one.reshape(*one.shape[:depth], -1) for one in (delta, rows))
    cost = np.repeat(cost.mT, n, -1) if cost.shape[-2] == 1 else cost.mT
    rows = np.repeat(rows, m, -1) if rows.shape[-1] == 1 else rows
    return [b.mT, delta, cost, rows]


def _differentiable(
    inputs: Inputs, delta: Array, x: Array, y: Array, solved: Array, slots: list[int]
) -> tuple[Array, Array, Array]:
    """x, y and the objective, each with a leading batch axis. `slots` hold their nonzeros."""
    columns, rows = x.abs().topk(slots[0]).indices, y.abs().topk(slots[1]).indices
    x_slots, y_slots = x.gather(1, columns), y.gather(1, rows)
    active = ActiveSet(rows, y_slots.sign(), columns, x_slots.sign())
    basis, bounds, costs = equations(xp, inputs, active, delta)
    x_slots, y_slots = _moving(x_slots, basis, bounds), _moving(y_slots, basis.mT, -costs)
    # The Lagrangian has the objective's derivative even where the basis is not square.
    residual = ((basis @ x_slots[:, :, None])[:, :, 0] - bounds) * y_slots
    objective = (costs * x_slots).sum(1) + (residual - residual.detach()).sum(1)
    failure = unless_solved(xp, inputs, delta, solved, torch.Tensor.detach)
    x = failure[:, None] + x_slots.new_zeros(x.shape).scatter_add(1, columns, x_slots)
    y = failure[:, None] + y_slots.new_zeros(y.shape).scatter_add(1, rows, y_slots)
    return x, y, objective + failure


def _moving(value: Array, matrix: Array, target: Array) -> Array:
    """The value, with the derivatives of the solution of matrix @ value = target.

    At a tie the supports of x and y differ in size. The equations then hold in the least-squares
    sense, on the singular vectors of the equilibrated matrix.
    """

    def units(sizes: Array) -> Array:
        return 1 / torch.where(sizes > 0, sizes, 1)

    fixed = matrix.detach()
    column = units(fixed.abs().amax(1, keepdim=True))
    row = units((fixed * column).abs().amax(2, keepdim=True))
    left, sizes, right = torch.linalg.svd(row * fixed * column, full_matrices=False)
    kept = sizes > tolerances.LAST_DIGIT * sizes.shape[1] * sizes[:, :1]
    left, right = (row * left).mT * kept[:, :, None], (right * column).mT * kept[:, None, :]
    square = left @ matrix @ right + torch.diag_embed((~kept).to(matrix.dtype))
    found = (right @ torch.linalg.solve(square, left @ target[:, :, None]))[:, :, 0]
    return value + (found - found.detach()) * (value != 0)
