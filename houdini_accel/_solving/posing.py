"""Poses a call in the general form: the setup of its A once, and a problem for each call."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._backends import to_numpy
from .._input.arrays import require_finite
from .._input.form import Form
from .._input.names import naming_columns
from .._input.stacks import Stack
from .._matrices import Dense, stack_size
from .._model import Costs, Problem, Setup
from .._model.problem import rows_for
from .._placement.placed import Placed


def setup_of(
    placed: Placed, form: Form, row_weights: np.ndarray | None, threads: int, name: str
) -> Setup:
    """Check and scale A for these row weights, which may have a row for each matrix of a stack.

    Its costs are those of the form, unless these depend on the right-hand side.
    """
    matrix, (m, n) = placed.matrix, placed.matrix.shape
    weights = np.ones((stack_size(matrix), m))
    if row_weights is not None:
        weights[...] = row_weights
    with matrix.backend.scope():
        row_scale, column_scale = matrix.scales(weights, threads)
        require_finite_scales(placed, name, row_scale, column_scale)
        costs = Costs.of(*(Form() if has_own_costs(form) else form).costs(n), column_scale)
    return Setup(matrix, weights, row_scale, column_scale, costs, rounding=placed.rounding)


def require_finite_scales(placed: Placed, name: str, *scales: np.ndarray) -> None:
    """Raise an error if the scales show that A is not finite. It names any such entry."""
    if all(np.count_nonzero(np.isfinite(scale)) == scale.size for scale in scales):
        return
    if isinstance(matrix := placed.matrix, Dense):
        with naming_columns(placed.names):
            require_finite(to_numpy(matrix.array).reshape(*placed.stack_shape, *matrix.shape), name)
    raise ValueError(f"{name} has entries beyond the range that float64 can work in. Rescale it.")


def has_own_costs(form: Form) -> bool:
    """Say whether each right-hand side has weights of its own."""
    return form.weights is not None and len(form.weights) > 1


def pose(setup: Setup, lower: Any, upper: Any, stack: Stack, form: Form | None = None) -> Problem:
    """Return the problem with these bounds, which have a row for each problem of the stack.

    With a `form`, its costs take the place of the setup's. Weights that differ between right-hand
    sides are repeated for each matrix.
    """
    batch = lower.shape[0]
    matrix_index = stack.places_of(stack.of_matrices, batch // stack.size)
    if form is not None:
        positive, negative = form.costs(setup.matrix.shape[1])
        scale, by_member = setup.column_scale, has_own_costs(form)
        if by_member:
            scale, copies = rows_for(scale, matrix_index), batch // len(positive)
            if copies > 1:
                positive, negative = (np.tile(cost, (copies, 1)) for cost in (positive, negative))
        with np.errstate(all="ignore"):
            costs = Costs.of(positive, negative, scale)
        setup = replace(setup, costs=costs, has_costs_by_member=by_member)
    return Problem(setup, lower, upper, matrix_index)
