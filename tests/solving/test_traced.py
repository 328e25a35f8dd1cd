import subprocess
import sys

import jax
import jax.export
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads

import houdini_accel as ha

from ..instances import gaussian
from ..oracles import assert_optimal, lp_value, plain_value

A, B = gaussian(8, 14, batch=3)
b = B[:, 0]


def test_solve_works_under_jit_for_a_batch_and_a_grid():
    deltas = [0.1, 5.0, 0.5]
    fit = jax.jit(lambda *inputs: ha.solve(*inputs, max_support=8))(A, B, jnp.array(deltas))
    assert fit.x.shape == (3, 14, 3)
    assert not fit.status.any()
    np.testing.assert_allclose(fit.objective, [[plain_value(A, b, d) for b in B.T] for d in deltas])
    assert_optimal(A, B[:, 1], 0.5, fit.x[2, :, 1], fit.y[2, :, 1])


@pytest.mark.full
def test_under_vmap_every_failure_is_a_status():
    tall, noise = gaussian(8, 4)
    sides = np.stack([2 * tall[:, 0], noise, tall.sum(axis=1), noise * np.nan])
    fit = jax.vmap(lambda b: ha.solve(tall, b, 0.0))(sides)
    assert [ha.Status(int(s)).name for s in fit.status] == [
        "OPTIMAL",
        "INFEASIBLE",
        "OPTIMAL",
        "NUMERICAL_FAILURE",
    ]
    np.testing.assert_allclose(fit.x[0], [2, 0, 0, 0], atol=1e-12)
    assert np.isnan(fit.x[1]).all()
    assert (
        jax.jit(lambda b: ha.solve(A, b, 0.0, max_support=2).status)(b) == ha.Status.SUPPORT_LIMIT
    )


@pytest.mark.full
def test_gradients_match_finite_differences():
    weights, row_weights = np.linspace(1, 2, 14), np.linspace(1, 2, 8)

    @jax.jit
    def outputs(A, b, delta, weights):
        fit = ha.solve(
            A, b, delta, weights=weights, row_weights=row_weights, nonnegative=np.arange(14) < 4
        )
        return fit.x, fit.y, fit.objective

    value = lp_value(A, b - 0.2 * row_weights, b + 0.2 * row_weights, weights, np.arange(14) < 4)
    assert outputs(A, b, 0.2, weights)[2] == pytest.approx(value)
    check_grads(outputs, (A, b, 0.2, weights), order=1, modes=("fwd", "rev"), eps=1e-6)


@pytest.mark.full
def test_the_gradient_of_the_objective_is_the_dual_solution():
    slopes = jax.grad(lambda b, delta: ha.solve(A, b, delta, max_support=8).objective, (0, 1))(
        b, 0.2
    )
    y = ha.solve(A, b, 0.2).y
    np.testing.assert_allclose(slopes[0], -y, atol=1e-12)
    assert slopes[1] == pytest.approx(-abs(y).sum())


def test_the_jitted_solve_lowers_for_cuda():
    solve = jax.jit(lambda *inputs: ha.solve(*inputs, max_support=8).x)
    exported = jax.export.export(solve, platforms=["cuda"])(A, b, 0.1)
    assert exported.platforms == ("cuda",)
    assert "stablehlo.while" in exported.mlir_module()


def test_what_cannot_be_traced_says_so():
    with pytest.raises(TypeError, match=r"b is traced.*call solve"):
        jax.jit(lambda b: ha.solve_path(A, b).pivots)(b)
    with pytest.raises(TypeError, match="max_support is traced"):
        jax.jit(lambda size: ha.solve(A, b, 0.1, max_support=size).x)(4)
    with pytest.raises(ValueError, match="b has shape"):
        jax.jit(lambda b: ha.solve(A, b[1:], 0.1).x)(b)
    with pytest.raises(ha.BackendError, match="engine='fused' or 'array'"):
        jax.jit(lambda b: ha.solve(A, b, 0.1, engine="lp").x)(b)


def test_without_x64_the_error_gives_the_line_that_fixes_it():
    program = "import houdini_accel as ha; ha.solve([[1]], [1], 0, backend='jax')"
    error = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stderr
    assert "BackendError" in error
    assert "jax.config.update('jax_enable_x64', True)" in error


@pytest.mark.full
def test_on_a_mesh_an_unsolved_member_has_nan_gradients_and_spoils_no_other():
    program = """
import jax, numpy as np, houdini_accel as ha
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", 2)
mesh, spec = jax.make_mesh((2,), ("i",)), jax.sharding.PartitionSpec("i")
B = jax.device_put(np.array([[1.0, 1.2], [1.0, 3.0]]), jax.sharding.NamedSharding(mesh, spec))

def slopes(b):
    objective, pull = jax.vjp(lambda b: ha.solve(np.ones((2, 1)), b, 0.5).objective, b)
    return objective, pull(1 + 0 * b[0])[0], pull(0 * b[0])[0]

each = jax.vmap(slopes)
for mapped in each, jax.shard_map(each, mesh=mesh, in_specs=spec, out_specs=spec):
    objective, used, unused = jax.jit(mapped)(B)
    np.testing.assert_allclose(objective, [0.7, np.nan])
    np.testing.assert_allclose(used, [[0, 1], [np.nan, np.nan]])
    np.testing.assert_array_equal(unused, np.zeros((2, 2)))
    assert not objective.sharding.is_fully_replicated
"""
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.parametrize("engine", ["fused", "array"])
@pytest.mark.parametrize(
    "keywords", [{"max_pivots": 0.5}, {"n_jobs": 0}, {"engine": "fussed"}, {"time_limit": 1}]
)
def test_a_bad_keyword_is_refused_under_jit(engine, keywords):
    solve = jax.jit(lambda b: ha.solve(np.eye(2), b, 0.1, **{"engine": engine} | keywords).x)
    with pytest.raises(ValueError, match=next(iter(keywords))):
        solve(np.ones(2))
