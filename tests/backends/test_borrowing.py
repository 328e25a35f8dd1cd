"""The fused kernel reads another library's arrays where they lie, and answers in its type."""

import importlib
import subprocess
import sys
from types import SimpleNamespace

import array_api_strict
import jax
import numpy as np
import pytest

import houdini_accel as ha

from ..conftest import in_full_suite
from ..instances import gaussian, samples

(A, B), (X, y) = gaussian(batch=2), samples(30, 6)
KINDS = {
    "torch": lambda array: importlib.import_module("torch").tensor(array),
    "jax": jax.numpy.asarray,
    "array_api_strict": array_api_strict.asarray,
}
every_kind = pytest.mark.parametrize("kind", [*in_full_suite("torch"), "jax", "array_api_strict"])
CALLS = {
    "solve": lambda on: ha.solve(on(A), on(B), 0.1),
    "paths": lambda on: ha.solve_paths(on(A), on(B))[1],
    "gram": lambda on: ha.solve(ha.GramOperator(on(A), ridge=0.1), on(A[0]), 0.1),
    "clime": lambda on: ha.clime(on(X), 0.1, from_data=True),
    "dantzig": lambda on: ha.dantzig_path(on(X), on(y)),
    "discriminant": lambda on: ha.discriminant_path(on(X), on(y > y.mean())),
    "constrained": lambda on: ha.solve_constrained(on(A), on(B), -0.1, 0.2),
    "dequantize": lambda on: ha.dequantize(on(A), on(B.round()), 1.0),
}


@pytest.mark.parametrize("call", CALLS)
@every_kind
def test_every_call_takes_the_fused_engine_and_answers_in_the_callers_type(kind, call):
    fit, name = CALLS[call](KINDS[kind]), "signal" if call == "dequantize" else "x"
    assert (fit.backend, fit.engine) == (kind, "fused")
    assert type(getattr(fit, name)) is type(KINDS[kind](A))
    expected = getattr(CALLS[call](np.array), name)
    np.testing.assert_allclose(ha.to_numpy(getattr(fit, name)), expected, atol=1e-12)


@every_kind
def test_the_matrix_is_not_copied(kind):
    matrix = KINDS[kind](A)
    path = ha.solve_path(matrix, B[:, 0].tolist())
    assert np.shares_memory(path._problem.matrix.array, np.from_dlpack(matrix))


@pytest.mark.full
@pytest.mark.parametrize("engine", ["auto", "array"])
def test_bfloat16_and_a_numpy_b_beside_a_tensor_are_read(engine):
    import torch

    narrow = torch.tensor(A).bfloat16()
    fit = ha.solve(narrow, B[::-1], 0.5, engine=engine)
    np.testing.assert_allclose(fit.x, ha.solve(narrow.double().numpy(), B[::-1], 0.5).x, atol=1e-12)


@pytest.mark.full
def test_a_dask_array_is_computed():
    import dask.array

    fit = ha.solve(dask.array.from_array(A, 5), dask.array.from_array(B), 0.1)
    np.testing.assert_array_equal(fit.x, ha.solve(A, B, 0.1).x)


def test_jax_in_float32_mode_can_use_numpy_and_its_results_stay_float64():
    program = """
import jax, jax.numpy as jnp, houdini_accel as ha
assert ha.solve(jnp.eye(3), jnp.ones(3), 0.5, backend="numpy").x[0] == 0.5
import jax.experimental
with (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64(True):
    fit = ha.solve(jnp.eye(3), jnp.ones(3), 0.3)
assert fit.x.dtype == fit.objective.dtype == jnp.float64
"""
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.full
def test_a_lazily_negated_tensor_is_exported_with_its_sign():
    import torch

    lazy = torch.tensor(1j * A).conj().imag
    assert lazy.is_neg()
    np.testing.assert_array_equal(np.from_dlpack(ha._backends.backend_of(lazy).exported(lazy)), -A)


@pytest.mark.full
def test_a_device_without_float64_is_solved_on_the_host(monkeypatch):
    import torch

    zeros, module = torch.zeros, importlib.import_module("houdini_accel._backends.torch")

    def as_on_apples_gpus(*shape, dtype, device):
        if device.type == "meta" and dtype == torch.float64:
            raise TypeError("no float64")
        return zeros(*shape, dtype=dtype, device=device)

    monkeypatch.setattr(torch, "zeros", as_on_apples_gpus)
    monkeypatch.setattr(module, "_has_float64", module._has_float64.__wrapped__)
    assert ha._backends.backend_of(torch.empty(3, device="meta")).device.type == "cpu"
    on_a_tpu = SimpleNamespace(devices=lambda: [SimpleNamespace(id=0, platform="tpu")])
    module = importlib.import_module("houdini_accel._backends.jax")
    assert module.open_backend(on_a_tpu).device.platform == "cpu"


def test_a_jax_array_on_several_devices_is_exported_from_one():
    program = """
import jax, numpy as np, houdini_accel as ha
jax.config.update("jax_num_cpu_devices", 2), jax.config.update("jax_enable_x64", True)
split = jax.NamedSharding(jax.make_mesh((2,), ("rows",)), jax.sharding.PartitionSpec("rows"))
A = jax.device_put(np.eye(4), split)
assert np.from_dlpack(ha._backends.backend_of(A).exported(A)).trace() == 4
assert ha.solve(A, np.ones(4), 0.5).objective == 2
"""
    subprocess.run([sys.executable, "-c", program], check=True)
