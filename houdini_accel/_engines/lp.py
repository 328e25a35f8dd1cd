"""The paper's Algorithm 1 word for word, with both subproblems given to an LP solver.

It is short, slow, and shares no code with the pivoting engines, which makes it their oracle.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linprog

from .._matrices import Matrix
from .._model import Status, tolerances
from .._model.compensated import accurate_product


class Breakpoint(NamedTuple):
    """The x at one delta, and the y of the segment that ends there, or if INFEASIBLE the ray."""

    delta: float
    x: np.ndarray
    y: np.ndarray
    status: Status = Status.OPTIMAL


class GeneralForm(NamedTuple):
    """The general form, with each row divided by its weight."""

    lower: np.ndarray  # (m,)
    upper: np.ndarray  # (m,)
    costs: np.ndarray  # (2, n) of positive values, and of negative ones


def _minimise(cost: np.ndarray, **constraints: Any) -> np.ndarray | None:
    """Return the solution of a linear programme by HiGHS's dual simplex, or None if it has none."""
    names = "primal_feasibility_tolerance", "dual_feasibility_tolerance"
    options = {"presolve": False, **dict.fromkeys(names, tolerances.LP_FEASIBILITY)}
    return linprog(cost, **constraints, method="highs-ds", options=options).x


def _sizes(lines: np.ndarray) -> np.ndarray:
    """Return each line's largest magnitude, to divide by. The LP solver drops small entries."""
    sizes = np.abs(lines).max(axis=1)
    return np.where(sizes > 0, sizes, 1)


def dual_update(
    rows: np.ndarray, signs: np.ndarray, x: np.ndarray, costs: np.ndarray
) -> tuple[np.ndarray | None, bool]:
    """Return the y of greatest l1 norm that certifies x and True, or else a ray and False.

    It lives on the active rows. The unknowns are its magnitudes, and its signs are the residual's.
    """
    lines, ones = (rows * signs[:, None]).T, np.ones(len(rows))
    sizes = np.tile(_sizes(lines), 2)
    lines, limits = np.vstack([-lines, lines]) / sizes[:, None], costs.ravel() / sizes
    held, loose = np.r_[x > 0, x < 0], np.tile(x == 0, 2) & (limits < np.inf)
    y = _minimise(-ones, A_eq=lines[held], b_eq=limits[held], A_ub=lines[loose], b_ub=limits[loose])
    if y is not None:
        return y, True
    return _minimise(
        ones,
        A_eq=np.vstack([lines[held], ones]),
        b_eq=np.r_[0 * limits[held], 1],
        A_ub=lines[loose],
        b_ub=0 * limits[loose],
    ), False


def primal_update(
    columns: np.ndarray, signs: np.ndarray, y: np.ndarray, form: GeneralForm, least: float
) -> np.ndarray | None:
    """Return the magnitudes of x on the dual active set, and the least delta that y certifies."""
    sizes = _sizes(columns)
    lines, limits = columns.T * signs / sizes, np.r_[form.upper, -form.lower]
    lines = np.hstack([np.vstack([lines, -lines]), -np.ones((len(limits), 1))])
    held, loose = np.r_[y > 0, y < 0], np.tile(y == 0, 2) & (limits < np.inf)
    found = _minimise(
        np.r_[np.zeros(len(signs)), 1],
        A_eq=lines[held],
        b_eq=limits[held],
        A_ub=lines[loose],
        b_ub=limits[loose],
        bounds=[*[(0, None)] * len(signs), (least, None)],
    )
    return None if found is None else found / np.r_[sizes, 1]


def breakpoints(
    matrix: Matrix, weights: np.ndarray, unit: float, form: GeneralForm, stops: np.ndarray
) -> Iterator[Breakpoint]:
    """Yield every breakpoint and stop, from the top. `unit` is about the size of A / weights."""
    (m, n), top = matrix.shape, np.maximum(form.lower, -form.upper).max(initial=0)
    for stop in stops[stops >= top]:
        yield Breakpoint(delta=stop, x=np.zeros(n), y=np.zeros(m))
    # The LP solver's tolerances are absolute, so A, the bounds and the costs get a size of one.
    price = form.costs[form.costs < np.inf].max(initial=0) or 1.0
    form = GeneralForm(lower=form.lower / top, upper=form.upper / top, costs=form.costs / price)
    x, delta, units = np.zeros(n), 1.0, unit * weights

    for stop in stops[stops < top]:
        while True:
            product = matrix.T.combine(x[None])[0] / units
            excess = np.array([product - form.upper, form.lower - product])
            active, signs = _active(excess >= delta - tolerances.LP_ACTIVE)
            rows, y = matrix.rows(active) / units[active, None], np.zeros(m)
            sizes, bounded = dual_update(rows, signs, x, form.costs)
            if sizes is not None:
                np.add.at(y, active, signs * _without_noise(sizes))
            if not bounded:
                status = Status.NUMERICAL_FAILURE if sizes is None else Status.INFEASIBLE
                yield Breakpoint(
                    delta=delta * top,
                    x=x * top / unit,
                    y=_polished(matrix, y / weights),
                    status=status,
                )
                return

            slopes = matrix.combine(y[None] / units)[0]
            noise = tolerances.TIE * np.abs(y[active]) @ np.abs(rows)
            reached = form.costs * (1 - tolerances.LP_ACTIVE) - noise
            active, signs = _active(np.array([-slopes, slopes]) >= reached)
            found = primal_update(matrix.T.rows(active) / units, signs, y, form, stop / top)
            arrived = found is not None and found[-1] <= stop / top + tolerances.MARGIN
            if found is None or not (arrived or found[-1] < delta):
                yield Breakpoint(delta=delta * top, x=x, y=y, status=Status.NUMERICAL_FAILURE)
                return
            x, delta = np.zeros(n), found[-1]
            np.add.at(x, active, signs * _without_noise(found[:-1]))
            yield Breakpoint(
                delta=stop if arrived else delta * top, x=x * top / unit, y=y * price / units
            )
            if arrived:
                break


def _polished(matrix: Matrix, ray: np.ndarray) -> np.ndarray:
    """Return the ray, exact to its last digits in the columns that it nearly cancels.

    The certificate asks for that, and the LP solver gives only about twelve digits.
    """
    used = np.flatnonzero(ray)
    lines, values = matrix.rows(used), ray[used]
    terms = np.abs(values) @ np.abs(lines)
    is_cancelled = np.abs(values @ lines) < tolerances.LP_ACTIVE * terms
    if not is_cancelled.any():
        return ray
    lines, terms = lines[:, is_cancelled], terms[is_cancelled]
    residuals = accurate_product(np, values, lines) / terms
    shares = np.linalg.lstsq((values[:, None] * lines / terms).T, residuals, tolerances.LP_ACTIVE)[
        0
    ]
    return np.bincount(used, values - values * shares, len(ray))


def _active(is_active: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return positions and signs, from a mask for the positive side and one for the negative."""
    positions, sides = np.nonzero(is_active.T)
    return positions, 1.0 - 2 * sides


def _without_noise(sizes: np.ndarray) -> np.ndarray:
    """Return the magnitudes with zeros for those that are only rounding beside the largest."""
    return np.where(sizes > tolerances.TIE * sizes.max(initial=0), sizes, 0)
