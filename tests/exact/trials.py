"""Tiny problems, degenerate and in wild units, and the verdict of exact arithmetic on each."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

import houdini_accel as ha

from .simplex import optimum

FAMILIES = "gaussian", "integers", "sparse", "low rank", "planted", "nearly singular"
RIGHT, ROUNDED, DECLINED, WRONG = VERDICTS = "right", "right to rounding", "declined", "wrong"


class Trial(NamedTuple):
    """Its matrix is `core` with rows and columns times their units, rounded to float64."""

    core: np.ndarray
    row_units: np.ndarray
    column_units: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    delta: float
    row_weights: np.ndarray
    weights: np.ndarray
    nonnegative: np.ndarray
    call: str

    @property
    def A(self):
        return self.core * self.row_units[:, None] * self.column_units


def _core(generator, family, m, n):
    normal, integers = generator.standard_normal, generator.integers
    if family == "integers":
        return integers(-2, 3, (m, n)) * 1.0, integers(-3, 4, m) * 1.0
    if family == "sparse":
        return tuple(normal(shape) * (generator.random(shape) < 0.5) for shape in ((m, n), m))
    if family == "low rank":
        A = integers(-2, 3, (m, 2)) @ integers(-2, 3, (2, n)) * 1.0
        return A, A @ integers(-2, 3, n) + integers(2) * integers(-1, 2, m)
    A = normal((m, n))
    if family == "nearly singular":
        A[:, -1] = A[:, 0] + 10 ** -generator.uniform(3, 11) * normal(m)
    is_planted = family == "planted" or (family == "nearly singular" and integers(2))
    return A, A @ (normal(n) * integers(2, size=n)) if is_planted else normal(m)


def draw(seed):
    generator = np.random.default_rng(seed)
    m, n, family = *generator.integers(1, 7, 2), FAMILIES[seed % len(FAMILIES)]
    core, b = _core(generator, family, m, n)
    orders, is_binary = generator.choice([3, 6, 9, 12, 16]), generator.integers(2)

    def units(count, chance):
        """Powers of two keep ties exact, and other units break them by rounding."""
        powers = generator.uniform(-0.5, 0.5, count) * orders * np.log2(10)
        powers = powers.round() if is_binary else powers
        return 2 ** (powers * (generator.random() < chance))

    row_units, column_units = units(m, 0.6), units(n, 0.6)
    lower = upper = b * row_units * units(m, 0.2)
    weights = units(n, 0.3) * (generator.random(n) > generator.choice([0, 0, 0, 0.3]))
    nonnegative = generator.random(n) < generator.choice([0, 0, 0, 0.5])
    call, row_weights = (
        generator.choice(["solve", "solve_path", "solve_constrained"]),
        units(m, 0.3),
    )
    delta = generator.choice([0, 0, 0.5, 1]) * generator.choice(abs(lower) / row_weights)
    if call == "solve_constrained":
        widths = generator.choice([0, 0, 0.5, np.inf], (2, m)) * row_units * units(m, 0.3)
        lower, upper, delta = lower - widths[0], upper + widths[1], 0.0
    return Trial(
        core, row_units, column_units, lower, upper, delta, row_weights, weights, nonnegative, call
    )


def answer(trial, **options):
    options |= {"weights": trial.weights, "nonnegative": trial.nonnegative}
    if trial.call == "solve_constrained":
        zeros = np.zeros(len(trial.lower))
        fit = ha.solve_constrained(trial.A, zeros, trial.lower, trial.upper, throw=False, **options)
        return fit.status, ha.to_numpy(fit.x)
    options["row_weights"] = trial.row_weights
    if trial.call == "solve":
        fit = ha.solve(trial.A, trial.lower, trial.delta, throw=False, **options)
        return fit.status, ha.to_numpy(fit.x)
    path = ha.solve_path(trial.A, trial.lower, trial.delta, **options)
    return path.status, ha.to_numpy(path.x)[-1]


def _optimum(trial, A, give=0.0):
    widths = [
        Fraction(trial.delta) * Fraction(weight) + Fraction(more)
        for weight, more in np.broadcast(trial.row_weights, give)
    ]
    bounds = (
        [bound if np.isinf(bound) else Fraction(bound) + side * width for bound, width in pairs]
        for side, given in ((-1, trial.lower), (1, trial.upper))
        for pairs in [zip(given.tolist(), widths, strict=True)]
    )
    return optimum(A, *bounds, trial.weights.tolist(), trial.nonnegative)


def verdict(trial, status, x):
    """An answer is right to rounding if it is right for data that differ in the last digits.

    That is the A of exact units for INFEASIBLE, and bounds wider by 1e-12 of their rows' terms for
    an objective below the optimum. An objective above it is never excused.
    """
    A = trial.A
    if status not in (ha.Status.OPTIMAL, ha.Status.INFEASIBLE):
        return DECLINED
    best = _optimum(trial, A.tolist())
    if status == ha.Status.INFEASIBLE:
        if best is None:
            return RIGHT
        exact = np.vectorize(Fraction, [object])
        unrounded = exact(trial.core) * exact(trial.row_units)[:, None] * exact(trial.column_units)
        return ROUNDED if _optimum(trial, unrounded.tolist()) is None else WRONG

    product, width = A @ x, trial.delta * trial.row_weights
    nearest = np.clip(product, trial.lower, trial.upper)
    terms, value = abs(A) @ abs(x) + abs(nearest) + width, trial.weights @ abs(x)
    holds = (abs(product - nearest) - width <= 1e-9 * terms).all() and (
        x[trial.nonnegative] >= 0
    ).all()
    if not holds or (best is not None and value > best * (1 + 1e-6)):
        return WRONG
    if best is not None and value >= best * (1 - 1e-6):
        return RIGHT
    relaxed = _optimum(trial, A.tolist(), 1e-12 * terms)
    return ROUNDED if relaxed is not None and value >= relaxed * (1 - 1e-6) else WRONG


def judge(seed, **options):
    trial = draw(seed)
    return verdict(trial, *answer(trial, **options))
