"""Tiny problems, degenerate and in wild units, and the verdict of exact arithmetic on each."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

import houdini_accel as ha

from .simplex import optimum

FAMILIES = "gaussian", "integers", "sparse", "low rank", "planted", "nearly singular", "signs"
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
    """A matrix, and a function that draws a right-hand side for it."""
    normal, integers = generator.standard_normal, generator.integers
    if family == "integers":
        return integers(-2, 3, (m, n)) * 1.0, lambda: integers(-3, 4, m) * 1.0
    if family == "signs":
        return generator.choice([-1.0, 1], (m, n)), lambda: generator.choice([-1.0, 1], m)
    if family == "sparse":
        A = normal((m, n)) * (generator.random((m, n)) < 0.5)
        return A, lambda: normal(m) * (generator.random(m) < 0.5)
    if family == "low rank":
        A = integers(-2, 3, (m, 2)) @ integers(-2, 3, (2, n)) * 1.0
        return A, lambda: A @ integers(-2, 3, n) + integers(2) * integers(-1, 2, m)
    A = normal((m, n))
    if family == "nearly singular":
        A[:, -1] = A[:, 0] + 10 ** -generator.uniform(3, 11) * normal(m)
    is_planted = family == "planted" or (family == "nearly singular" and integers(2))
    return A, lambda: A @ (normal(n) * integers(2, size=n)) if is_planted else normal(m)


def draw(seed, count=1):
    """A batch: its trials differ in their bounds alone."""
    generator = np.random.default_rng(seed)
    m, n, family = *generator.integers(1, 7, 2), FAMILIES[seed % len(FAMILIES)]
    if family == "signs":  # large enough to stall
        m, n = 10, 60
    core, draw_side = _core(generator, family, m, n)
    b = draw_side()
    orders, is_binary = generator.choice([3, 6, 9, 12, 16]), generator.integers(2)

    def units(count, chance):
        """Powers of two keep ties exact, and other units break them by rounding."""
        powers = generator.uniform(-0.5, 0.5, count) * orders * np.log2(10)
        powers = powers.round() if is_binary else powers
        return 2 ** (powers * (generator.random() < chance))

    def bounds(b):
        if call != "solve_constrained":
            return b, b
        widths = generator.choice([0, 0, 0.5, np.inf], (2, m)) * row_units * units(m, 0.3)
        return b - widths[0], b + widths[1]

    row_units, column_units = units(m, 0.6), units(n, 0.6)
    b = b * row_units * units(m, 0.2)
    weights = units(n, 0.3) * (generator.random(n) > generator.choice([0, 0, 0, 0.3]))
    nonnegative = generator.random(n) < generator.choice([0, 0, 0, 0.5])
    call = generator.choice(["solve", "solve_path", "solve_constrained"])
    row_weights = units(m, 0.3)
    delta = generator.choice([0, 0, 0.5, 1]) * generator.choice(abs(b) / row_weights)
    if family == "signs":  # the units cancel, so every tie stays
        b, weights, row_weights = draw_side() * row_units, column_units, row_units
        call, delta = generator.choice(["solve", "solve_path"]), generator.choice([0, 0.5])
        rest = delta, row_weights, weights, nonnegative, call
        sides = [b, *(draw_side() * row_units for _ in range(1, count))]
        return [Trial(core, row_units, column_units, side, side, *rest) for side in sides]
    form = delta * (call != "solve_constrained"), row_weights, weights, nonnegative, call
    sides = [bounds(b), *(bounds(draw_side() * row_units * units(m, 0.2)) for _ in range(1, count))]
    return [Trial(core, row_units, column_units, *side, *form) for side in sides]


def answers(trials, **options):
    """The status and x of each trial in a batch."""
    first = trials[0]
    lower, upper = np.transpose([(trial.lower, trial.upper) for trial in trials], (1, 2, 0))
    options |= {"weights": first.weights, "nonnegative": first.nonnegative}
    if first.call == "solve_path":
        paths = ha.solve_paths(
            first.A, lower, first.delta, row_weights=first.row_weights, **options
        )
        return [(path.status, ha.to_numpy(path.x)[-1]) for path in paths]
    if first.call == "solve":
        fit = ha.solve(
            first.A, lower, first.delta, row_weights=first.row_weights, throw=False, **options
        )
    else:
        fit = ha.solve_constrained(
            first.A, np.zeros(lower.shape), lower, upper, throw=False, **options
        )
    return list(zip(ha.to_numpy(fit.status), ha.to_numpy(fit.x).T, strict=True))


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


def _unrounded_optimum(trial):
    exact = np.vectorize(Fraction, [object])
    A = exact(trial.core) * exact(trial.row_units)[:, None] * exact(trial.column_units)
    return _optimum(trial, A.tolist())


def verdict(trial, status, x):
    """An answer is right to rounding if it is right for data that differ in the last digits.

    For an objective below the optimum, that is bounds wider by 1e-12 of their rows' terms. For
    INFEASIBLE it is the A of exact units. An objective above the optimum is excused by that A only
    if some columns cost nothing, since rounding can make those independent.
    """
    A = trial.A
    if status not in (ha.Status.OPTIMAL, ha.Status.INFEASIBLE):
        return DECLINED
    best = _optimum(trial, A.tolist())
    if status == ha.Status.INFEASIBLE:
        if best is None:
            return RIGHT
        return ROUNDED if _unrounded_optimum(trial) is None else WRONG

    product, width = A @ x, trial.delta * trial.row_weights
    nearest = np.clip(product, trial.lower, trial.upper)
    terms, value = abs(A) @ abs(x) + abs(nearest) + width, trial.weights @ abs(x)
    holds = (abs(product - nearest) - width <= 1e-9 * terms).all() and (
        x[trial.nonnegative] >= 0
    ).all()
    if not holds:
        return WRONG
    if best is not None and value > best * (1 + 1e-6):
        meant = None if trial.weights.all() else _unrounded_optimum(trial)
        return ROUNDED if meant is not None and abs(value - meant) <= 1e-6 * meant else WRONG
    if best is not None and value >= best * (1 - 1e-6):
        return RIGHT
    relaxed = _optimum(trial, A.tolist(), 1e-12 * terms)
    return ROUNDED if relaxed is not None and value >= relaxed * (1 - 1e-6) else WRONG


def judge(seed, count=1, **options):
    trials = draw(seed, count)
    return [
        verdict(trial, *found)
        for trial, found in zip(trials, answers(trials, **options), strict=True)
    ]
