import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

import houdini_accel as ha

from ..instances import gaussian, integers
from ..oracles import lp_value, plain_value

LOWER, UPPER = (
    np.resize([-0.3, -np.inf, 0.1, -np.inf], 12),
    np.resize([0.1, 0.2, np.inf, np.inf], 12),
)
(A, b), (D, d) = gaussian(), gaussian(3, 20, seed=1)


def stacked_value(**form):
    return lp_value(np.r_[A, D], np.r_[b + LOWER, d], np.r_[b + UPPER, d], **form)


def test_basis_pursuit_agrees_with_highs(route):
    assert ha.to_numpy(route(ha.basis_pursuit, A, b).objective) == pytest.approx(
        plain_value(A, b, 0), 1e-8
    )


def test_bounds_equalities_signs_and_weights_agree_with_highs(route):
    form = {"weights": np.arange(20) % 4, "nonnegative": np.arange(20) < 9}
    fit = route(ha.solve_constrained, A, b, LOWER, UPPER, D, d, **form)
    x = ha.to_numpy(fit.x)
    assert form["weights"] @ abs(x) == pytest.approx(stacked_value(**form), 1e-8)
    np.testing.assert_allclose(D @ x, d)
    np.testing.assert_allclose(np.clip(A @ x - b, LOWER, UPPER), A @ x - b, atol=1e-12)


@pytest.mark.parametrize("seed", range(20))
def test_degenerate_constraints_agree_with_highs(engine, seed):
    (A, b), generator = integers(seed=seed), np.random.default_rng(seed)
    lower, upper = generator.choice([-np.inf, -1, 0], 9), generator.choice([np.inf, 1, 0], 9)
    fit = ha.solve_constrained(A, b, lower, upper, nonnegative=True, engine=engine, throw=False)
    expected = lp_value(A, b + lower, b + upper, nonnegative=True)
    assert (
        fit.status == ha.Status.INFEASIBLE
        if expected is None
        else fit.objective == pytest.approx(expected)
    )


@pytest.mark.parametrize("kind", [scipy.sparse.csr_array, aslinearoperator, lambda D: 1.0 * D])
def test_equalities_may_be_of_any_kind_and_in_any_units(kind):
    assert ha.solve_constrained(
        A, b, LOWER, UPPER, kind(1e-12 * D), 1e-12 * d
    ).objective == pytest.approx(stacked_value())


def test_a_batch_may_have_bounds_of_its_own():
    B, upper = np.c_[b, -b], np.c_[UPPER, UPPER + 1]
    expected = [lp_value(A, B[:, j] + LOWER, B[:, j] + upper[:, j]) for j in range(2)]
    np.testing.assert_allclose(ha.solve_constrained(A, B, LOWER, upper).objective, expected)


def test_inconsistent_constraints_are_reported_as_such(engine):
    with pytest.raises(ha.InfeasibleError, match="inconsistent"):
        ha.solve_constrained(A, b, 0, np.inf, A[:1], b[:1] - 1, engine=engine)
    with pytest.raises(ha.InfeasibleError, match="inconsistent"):
        ha.solve_constrained([[1, 2]], [-1], upper=0, nonnegative=True, engine=engine)
    with pytest.raises(ha.InfeasibleError, match="inconsistent: in row 0"):
        ha.solve_constrained(A, b, 1, -1, engine=engine)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"D": D}, "D and d"),
        ({"D": D[:, 1:], "d": d}, "D has 19 columns"),
        ({"lower": [0, 0]}, "lower has shape"),
        ({"upper": np.nan}, "upper contains NaN"),
        ({"D": D * np.nan, "d": d}, "D contains NaN"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        ha.solve_constrained(A, b, **arguments)
