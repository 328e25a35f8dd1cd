"""Tells the caller when an answer is decided by the rounding of A or of b, and what to pass."""

from typing import NamedTuple

import numpy as np

from .._certificate.sensitivity import rests_on_matrix_rounding, rests_on_side_rounding
from .._input.arrays import type_name
from .._model import Problem, tolerances
from .._model.outcome import Outcome
from .._model.warning import warn
from .._results.errors import Wording


class InputRounding(NamedTuple):
    """How far the types that A and b came in may have rounded them, which is 0 for float64."""

    matrix: float = 0.0
    sides: float = 0.0
    has_callers_rows: bool = False  # whether the rows are the caller's, which messages may name


EXACT = InputRounding()


def warn_of_noise(
    problem: Problem, outcome: Outcome, rounding: InputRounding, wording: Wording
) -> None:
    """Warn once if the last point of any member is mostly the rounding of b, or else of A."""
    if rounding.sides:
        noisy = rests_on_side_rounding(problem, outcome, rounding.sides)
        if len(noisy) and (advice := advice_on_sides(problem, rounding, wording, noisy.min())):
            warn(f"The answer{_at(noisy.min(), wording)} mostly fits the rounding of b.{advice}")
            return
    of_matrix = max(problem.setup.rounding, rounding.matrix)
    if of_matrix and len(noisy := rests_on_matrix_rounding(problem, outcome, of_matrix)):
        warn(
            f"The matrix is singular to the precision of its entries ({of_matrix:.0e}), so the "
            f"answer{_at(noisy.max(), wording)} is mostly their rounding. Compute the matrix in "
            f"float64 without its dependent columns, or {wording.loosen}."
        )


def _at(delta: float, wording: Wording) -> str:
    """Return the words that say where on the path an answer is, if the call has a delta."""
    return f" at {delta:.6g}" if wording.has_delta else ""


def advice_on_sides(
    problem: Problem, rounding: InputRounding, wording: Wording, delta: float
) -> str:
    """Return sentences to add to a message if this delta is within b's rounding, and else ""."""
    if not rounding.sides:
        return ""
    lower, upper = problem.bounds(slice(None))
    is_bounded = np.isfinite(lower) & np.isfinite(upper)
    lower, upper = np.where(is_bounded, lower, 0.0), np.where(is_bounded, upper, 0.0)
    room = tolerances.ROOM_FOR_ROUNDING * rounding.sides * np.abs(lower + upper) / 2
    enough = np.max(
        (room - (upper - lower) / 2) / problem.own(problem.setup.row_weights, slice(None))
    )
    if delta >= enough:
        return ""
    remedy = wording.room.format(delta=_rounded_up(enough), residual=_rounded_up(room.max()))
    return (
        f" b came as {type_name(rounding.sides)}, and is being matched more closely than that "
        f"type is accurate. {remedy}, or compute b in float64."
    )


def _rounded_up(value: float) -> float:
    """Return the least number with one significant digit that is at least this positive one."""
    unit = 10.0 ** np.floor(np.log10(value))
    return float(np.ceil(value / unit) * unit)
