"""A batch in which each right-hand side has its own weights."""

import pickle

import jax
import numpy as np
import pytest

import houdini_accel as ha

from ..instances import gaussian

GENERATOR = np.random.default_rng(0)
A, B = gaussian(8, 20)[0], GENERATOR.standard_normal((8, 5))
WEIGHTS = GENERATOR.choice([0, 0.5, 1, 3, np.inf], (20, 5), p=[0.1, 0.3, 0.3, 0.2, 0.1])
WEIGHTS = WEIGHTS * np.logspace(-6, 6, 5)
SIGNED = np.arange(20) < 3


def by_highs(delta):
    from scipy.optimize import linprog

    values = []
    for b, weights in zip(B.T, WEIGHTS.T, strict=True):
        costs = np.r_[weights, np.where(SIGNED, np.inf, weights)]
        lines, unit = np.c_[A, -A][:, costs < np.inf], weights[weights < np.inf].max()
        fit = linprog(costs[costs < np.inf] / unit, np.r_[lines, -lines], np.r_[b, -b] + delta)
        values.append(fit.fun * unit)
    return np.array(values)


def test_each_member_has_the_optimum_of_its_own_weights(route, no_retry):
    fit = route(ha.solve, A, B, [0.3, 0.001], weights=WEIGHTS, nonnegative=SIGNED)
    np.testing.assert_allclose(ha.to_numpy(fit.objective), [by_highs(0.3), by_highs(0.001)])


@pytest.mark.parametrize("engine", ["fused", "array", "lp"])
def test_each_path_keeps_its_own_weights(engine):
    paths = ha.solve_paths(A, B, 0.1, weights=WEIGHTS, nonnegative=SIGNED, engine=engine)
    np.testing.assert_allclose([path.objectives[-1] for path in paths], by_highs(0.1))
    assert max(pickle.loads(pickle.dumps(path)).verify() for path in paths) < 1e-9


def test_a_member_that_forbids_too_much_is_infeasible_alone(engine):
    weights = np.ones((20, 5))
    weights[2:, 3] = np.inf
    fit = ha.solve(A, B, 0.01, weights=weights, engine=engine, throw=False)
    assert fit.status.tolist() == [0, 0, 0, ha.Status.INFEASIBLE, 0]


@pytest.mark.full
def test_traced_weights_have_the_gradient_of_each_member():
    def total(weights):
        return ha.solve(A, B, 0.2, weights=weights, max_support=8).objective.sum()

    weights = GENERATOR.uniform(1, 2, (20, 5))
    np.testing.assert_allclose(
        jax.grad(total)(weights), abs(ha.solve(A, B, 0.2, weights=weights).x)
    )


def test_weights_for_another_batch_are_refused():
    with pytest.raises(ValueError, match=r"weights has shape \(20, 2\).*\(20, 5\)"):
        ha.solve(A, B, 0.1, weights=np.ones((20, 2)))
