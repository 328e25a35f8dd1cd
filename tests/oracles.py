"""Where expected values come from: HiGHS, and a certificate of the tests' own."""

import numpy as np
from scipy.optimize import linprog

import houdini_accel as ha


def lp_value(A, lower, upper, weights=1.0, nonnegative=False):
    """min sum(weights * |x|) subject to lower <= A x <= upper, or None if that is infeasible."""
    n = A.shape[1]
    split, limits = np.block([[A, -A], [-A, A]]), np.r_[upper, -lower]
    bounds = [(0, None)] * n + [
        (0, 0 if fixed else None) for fixed in np.broadcast_to(nonnegative, n)
    ]
    finite, cost = np.isfinite(limits), np.tile(np.broadcast_to(weights, n), 2)
    tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    fit = linprog(cost, split[finite], limits[finite], bounds=bounds, options=tight)
    assert fit.status in (0, 2), fit.message
    return fit.fun


def plain_value(A, b, delta):
    return lp_value(A, b - delta, b + delta)


def least_delta(A, b):
    """min over x of max|A x - b|."""
    ones = np.ones((len(b), 1))
    cost = np.r_[np.zeros(A.shape[1]), 1]
    return linprog(cost, np.block([[A, -ones], [-A, -ones]]), np.r_[b, -b], bounds=(None, None)).fun


def assert_optimal(A, b, delta, x, y):
    x, y = ha.to_numpy(x), ha.to_numpy(y)
    assert abs(A @ x - b).max() - delta <= 1e-9 * (abs(A) @ abs(x) + abs(b)).max()
    assert (abs(y @ A) - 1 <= 1e-9 * np.maximum(1, abs(y) @ abs(A))).all()
    value = abs(x).sum() + delta * abs(y).sum()
    assert abs(value + b @ y) <= 1e-9 * (value + abs(b) @ abs(y))


def assert_valid_path(A, b, path):
    """Each segment is optimal at both ends, and each breakpoint is a kink."""
    deltas, x, y = map(ha.to_numpy, (path.deltas, path.x, path.y))
    assert x.shape == (len(deltas), A.shape[1])
    assert y.shape == (len(deltas) - 1, A.shape[0])
    assert not x[0].any()
    assert (np.diff(deltas) < 0).all()
    assert (np.diff(abs(y).sum(axis=1)) > 0).all()
    for segment, certificate in enumerate(y):
        for end in (segment, segment + 1):
            assert_optimal(A, b, deltas[end], x[end], certificate)


def assert_same_deltas(path, other, factor=1.0):
    assert path.status == other.status
    expected = factor * ha.to_numpy(other.deltas)
    np.testing.assert_allclose(ha.to_numpy(path.deltas), expected, rtol=0, atol=1e-9 * expected[0])
