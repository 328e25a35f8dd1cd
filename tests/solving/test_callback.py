"""The fused engine under JAX's transformations."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads

import houdini_accel as ha
from houdini_accel._solving.job import Job

from ..conftest import in_full_suite
from ..instances import gaussian

A, B = gaussian(8, 14, batch=3)


def fused(*inputs, **keywords):
    return ha.solve(*inputs, engine="fused", **keywords)


def test_it_answers_under_jit_as_it_does_outside():
    deltas, keywords = jnp.array([0.1, 5.0, 0.5]), {"nonnegative": np.arange(14) < 3}
    fit = pickle.loads(pickle.dumps(jax.jit(lambda *own: fused(*own, **keywords))(A, B, deltas)))
    wanted = ha.solve(A, B, deltas, **keywords)
    assert (fit.backend, fit.engine) == ("jax", "fused")
    for name in fit._fields:
        np.testing.assert_allclose(getattr(fit, name), getattr(wanted, name), rtol=1e-14)


def test_a_vmap_is_one_batch_and_every_failure_is_a_status(monkeypatch):
    (tall, noise), calls, run = gaussian(8, 4), [], Job.solution
    monkeypatch.setattr(Job, "solution", lambda *own: calls.append(1) or run(*own))
    fit = jax.vmap(lambda b: fused(tall, b, 0.0))(np.stack([2 * tall[:, 0], noise, noise * np.nan]))
    assert fit.status.tolist() == [0, ha.Status.INFEASIBLE, ha.Status.NUMERICAL_FAILURE]
    assert len(calls) == 1
    np.testing.assert_allclose(fit.x, [[2, 0, 0, 0], *2 * [4 * [np.nan]]], atol=1e-12)
    status = jax.vmap(lambda A, delta: fused(A, B[:, 0], delta).status)(
        np.stack([A, A * np.nan, A]), np.array([0.1, 0.1, -1])
    )
    assert status.tolist() == [0, ha.Status.NUMERICAL_FAILURE, ha.Status.NUMERICAL_FAILURE]


def test_derivatives_match_finite_differences():
    @jax.jit
    def outputs(A, b, delta, weights, row_weights):
        fit = fused(A, b, delta, weights=weights, row_weights=row_weights)
        return fit.x, fit.y, fit.objective

    inputs = A, B, np.array([0.2, 9.0]), np.linspace(1, 2, 42).reshape(14, 3), np.linspace(1, 2, 8)
    check_grads(outputs, inputs, order=2, modes=("fwd", "rev"), eps=1e-6)


def test_a_jacobian_is_the_inverse_of_the_basis():
    fit = ha.solve(A, B[:, 0], 0.2)
    wanted, (J, I) = np.zeros((14, 8)), map(np.flatnonzero, (fit.x, fit.y))  # noqa: E741
    wanted[np.ix_(J, I)] = np.linalg.inv(A[np.ix_(I, J)])
    found = jax.jacrev(lambda b: fused(A, b, 0.2).x)(B[:, 0])
    np.testing.assert_allclose(found, wanted, atol=1e-12)


def test_at_a_tie_and_beside_a_failure_the_objective_has_the_dual_as_its_gradient():
    tied, sides = np.array([[1.0, 1], [1, -1], [2, 0]]), np.array([[1.0, 1, 2], [1, 1, 9]]).T
    slopes = jax.grad(lambda sides: fused(tied, sides, 0.0).objective[0])(sides)
    np.testing.assert_allclose(slopes.T, [-ha.solve(tied, sides[:, 0], 0.0).y, np.zeros(3)])


def test_an_explicit_mesh_on_a_jax_that_cannot_leave_it_names_the_version(monkeypatch):
    monkeypatch.delattr(jax.sharding, "auto_axes", raising=False)
    mesh = jax.make_mesh((1,), ("batch",), axis_types=(jax.sharding.AxisType.Explicit,))
    on_mesh = getattr(jax, "set_mesh", None) or jax.sharding.use_mesh  # its name before 0.7
    with on_mesh(mesh), pytest.raises(ha.BackendError, match=r"JAX 0\.7 or later"):
        jax.jit(lambda b: fused(A, b, 0.1))(B)


@pytest.mark.parametrize("engine", ["fused", *in_full_suite("array")])
def test_exact_recovery_has_the_slope_of_the_last_segment(engine):
    """It is a tie: more rows are at their bounds than x has nonzeros."""
    matrix = gaussian(20, 40)[0]
    b = matrix[:, :3] @ [1.0, -2, 3]
    path = ha.solve_path(matrix, b)
    slope = (path.x[-2] - path.x[-1]) / path.deltas[-2]
    with jax.numpy_rank_promotion("raise"):
        found = jax.jacfwd(lambda delta: ha.solve(matrix, b, delta, engine=engine).x)(0.0)
    np.testing.assert_allclose(found, slope, atol=1e-9)


@pytest.mark.parametrize("engine", ["fused", *in_full_suite("array")])
def test_a_stack_is_one_solve_with_or_without_vmap(monkeypatch, engine):
    matrices, calls, run = np.stack([A, 2 * A[::-1], A * np.nan]), [], Job.solution
    monkeypatch.setattr(Job, "solution", lambda *own: calls.append(1) or run(*own))

    def value(A):
        return ha.solve(A, B[:, 0], 0.2, engine=engine).objective

    stacked = jax.grad(lambda matrices: value(matrices)[:2].sum())(matrices)
    mapped = jax.vmap(jax.grad(value))(matrices)
    assert len(calls) == 2 * (engine == "fused")
    fit = ha.solve(matrices[:2], B[:, 0], 0.2)
    for slopes in stacked, mapped:  # by the Lagrangian, they are y x'
        np.testing.assert_allclose(slopes[:2], fit.y[:, :, None] * fit.x[:, None], atol=1e-12)
    assert np.isnan(mapped[2]).all()
    assert not stacked[2].any()


def test_a_point_that_was_retried_has_its_basis_too():
    matrix, b = gaussian(4, 4)
    matrix[:, 3] = matrix[:, 2] + 1e-12 * matrix[:, 3]
    slopes = jax.grad(lambda b: fused(matrix, b, 0.0).objective)(b)
    np.testing.assert_allclose(slopes, -ha.basis_pursuit(matrix, b).y, rtol=0.01)
