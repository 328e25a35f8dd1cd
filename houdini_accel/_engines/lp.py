"""The paper's Algorithm 1 word for word, with both subproblems given to an LP solver.

It is short, slow, and shares no code with the pivoting engines, which makes it their oracle.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linprog

from .._matrices import Matrix
from .._model import Status, tolerances


class Iterate(NamedTuple):
    """x at delta, and the y of the segment that ends there. If INFEASIBLE, y is the ray."""

    delta: float
    x: np.ndarray
    y: np.ndarray
    status: Status = Status.OPTIMAL


def _minimise(cost: np.ndarray, **constraints: Any) -> np.ndarray | None:
    names = "primal_feasibility_tolerance", "dual_feasibility_tolerance"
    options = {"presolve": False, **dict.fromkeys(names, tolerances.LP_FEASIBILITY)}
    return linprog(cost, **constraints, method="highs-ds", options=options).x


def _sizes(lines: np.ndarray) -> np.ndarray:
    """Of each line. The LP solver drops small entries, so it gets every column of A at size one."""
    sizes = np.abs(lines).max(axis=1)
    return np.where(sizes > 0, sizes, 1)


def dual_update(
    rows: np.ndarray, signs: np.ndarray, x: np.ndarray
) -> tuple[np.ndarray | None, bool]:
    """The y of greatest l1 norm that certifies x, on the active rows, or else a ray.

    The unknowns are the magnitudes of y, whose signs are those of the residual.
    """
    lines, support, ones = (rows * signs[:, None]).T, x != 0, np.ones(len(rows))
    sizes = _sizes(lines)
    lines = lines / sizes[:, None]
    y = _minimise(
        -ones,
        A_eq=-lines[support],
        b_eq=(np.sign(x) / sizes)[support],
        A_ub=np.vstack([lines[~support], -lines[~support]]),
        b_ub=np.tile(1 / sizes[~support], 2),
    )
    if y is not None:
        return y, True
    return _minimise(ones, A_eq=np.vstack([lines, ones]), b_eq=np.r_[np.zeros(len(x)), 1]), False


def primal_update(
    columns: np.ndarray, signs: np.ndarray, y: np.ndarray, b: np.ndarray, least: float
) -> np.ndarray | None:
    """The magnitudes of x on the dual active set, and the least delta, that y certifies."""
    sizes = _sizes(columns)
    lines, support = columns.T * signs / sizes, y != 0
    bounded = np.hstack([np.vstack([lines, -lines]), -np.ones((2 * len(b), 1))])
    slack = np.tile(~support, 2)
    found = _minimise(
        np.r_[np.zeros(len(signs)), 1],
        A_eq=np.column_stack([lines, -np.sign(y)])[support],
        b_eq=b[support],
        A_ub=bounded[slack],
        b_ub=np.r_[b, -b][slack],
        bounds=[*[(0, None)] * len(signs), (least, None)],
    )
    return None if found is None else found / np.r_[sizes, 1]


def iterates(matrix: Matrix, unit: float, b: np.ndarray, stops: np.ndarray) -> Iterator[Iterate]:
    """Every breakpoint and stop, from the top. `unit` is about the size of A's entries."""
    (m, n), top = matrix.shape, np.abs(b).max()
    for stop in stops[stops >= top]:
        yield Iterate(stop, np.zeros(n), np.zeros(m))
    # The LP solver's tolerances are absolute, so it gets A / unit and b / top.
    b, x, delta = b / top, np.zeros(n), 1.0

    for stop in stops[stops < top]:
        while True:
            residual = matrix.T.combine(x[None])[0] / unit - b
            active = np.flatnonzero(np.abs(residual) >= delta - tolerances.LP_ACTIVE)
            signs, y = np.sign(residual[active]), np.zeros(m)
            sizes, bounded = dual_update(matrix.rows(active) / unit, signs, x)
            if sizes is not None:
                y[active] = signs * _without_noise(sizes)
            if not bounded:
                status = Status.NUMERICAL_FAILURE if sizes is None else Status.INFEASIBLE
                yield Iterate(delta * top, x * top / unit, y, status)
                return

            slopes = matrix.combine(y[None])[0] / unit
            noise = tolerances.TIE * np.abs(y[active]) @ np.abs(matrix.rows(active)) / unit
            active = np.flatnonzero(np.abs(slopes) >= 1 - tolerances.LP_ACTIVE - noise)
            signs, x = -np.sign(slopes[active]), np.zeros(n)
            found = primal_update(matrix.T.rows(active) / unit, signs, y, b, stop / top)
            arrived = found is not None and found[-1] <= stop / top + tolerances.MARGIN
            if found is None or not (arrived or found[-1] < delta):
                yield Iterate(delta * top, x, y, Status.NUMERICAL_FAILURE)
                return
            x[active], delta = signs * _without_noise(found[:-1]), found[-1]
            yield Iterate(stop if arrived else delta * top, x * top / unit, y / unit)
            if arrived:
                break


def _without_noise(sizes: np.ndarray) -> np.ndarray:
    return np.where(sizes > tolerances.TIE * sizes.max(initial=0), sizes, 0)
