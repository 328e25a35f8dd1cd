"""The optimum of a tiny problem in exact arithmetic, by a dual simplex method on integers."""

from fractions import Fraction
from math import inf, lcm


def _integers(numbers):
    """The numbers times their common denominator, and that denominator."""
    ratios = [number.as_integer_ratio() for number in numbers]
    common = lcm(*(below for _, below in ratios))
    return [above * (common // below) for above, below in ratios], common


def optimum(A, lower, upper, weights, nonnegative):
    """min sum(weights * |x|) subject to lower <= A x <= upper, or None if that is infeasible.

    It takes lists of floats or fractions. Bareiss's pivots keep the table whole, over one divisor,
    and Bland's rule ends every cycle.
    """
    signed = [(j, 1) for j in range(len(weights))]
    signed += [(j, -1) for j, is_held in enumerate(nonnegative) if not is_held]
    table = [
        _integers([*(side * sign * row[j] for j, sign in signed), side * bound])[0]
        for row, *bounds in zip(A, lower, upper, strict=True)
        for side, bound in zip((-1, 1), bounds, strict=True)
        if abs(bound) != inf
    ]
    costs, unit = _integers([*(weights[j] for j, _ in signed), 0])
    outside, inside = list(range(len(signed))), [len(signed) + i for i in range(len(table))]
    divisor = 1
    while short := [(inside[i], i) for i, row in enumerate(table) if row[-1] < 0]:
        leaving, entering = min(short)[1], None
        line = table[leaving]
        for j in sorted(range(len(signed)), key=outside.__getitem__):
            if line[j] < 0 and (
                entering is None or costs[j] * line[entering] > costs[entering] * line[j]
            ):
                entering = j
        if entering is None:
            return None
        pivot = -line[entering]
        for row in *table, costs:
            if row is not line:
                factor = row[entering]
                row[:] = [
                    (pivot * a + factor * b) // divisor for a, b in zip(row, line, strict=True)
                ]
                row[entering] = factor
        line[:] = [-a for a in line]
        line[entering], divisor = -divisor, pivot
        inside[leaving], outside[entering] = outside[entering], inside[leaving]
    return Fraction(-costs[-1], divisor * unit)
