import subprocess
import sys

import array_api_strict
import jax
import numpy as np
import pytest

import houdini_accel as ha
from houdini_accel._driver.driver import Driver

from ..conftest import has_gpu
from ..instances import gaussian


def test_importing_the_package_loads_no_optional_library():
    program = (
        "import sys, houdini_accel as ha; ha.solve([[1]], [1], 0); "
        "print({'jax', 'cupy', 'torch', 'sklearn', 'matplotlib', 'pandas'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "set()"


@pytest.mark.skipif(has_gpu(), reason="this machine has a GPU")
def test_real_cupy_without_a_driver_gives_the_remedy_and_auto_takes_the_cpu():
    pytest.importorskip("cupy")
    with pytest.raises(ha.BackendError, match=r"driver.*houdini-accel\[cuda12\].*backend='auto'"):
        ha.solve(*gaussian(), 0.1, backend="cupy")
    assert ha.solve(*gaussian(), 0.1, backend="auto").backend == "numpy"


@pytest.mark.parametrize(("name", "extra"), [("cupy", "cuda13"), ("jax", "jax")])
def test_a_missing_library_names_its_extra(monkeypatch, name, extra):
    monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(ha.BackendError, match=rf"houdini-accel\[{extra}\]"):
        ha.solve(*gaussian(), 0.1, backend=name)


def test_a_named_backend_moves_the_input_there():
    A, b = gaussian()
    there = ha.solve(A, b, 0.1, backend="jax")
    assert isinstance(there.x, jax.Array)
    back = ha.solve(jax.numpy.asarray(A), array_api_strict.asarray(b), 0.1, backend="numpy")
    np.testing.assert_allclose(back.x, there.x, atol=1e-12)
    assert there.engine == "fused"


def test_the_array_engine_never_looks_at_a_value_and_results_stay_on_their_device(monkeypatch):
    device, looks, advance = array_api_strict.Device("device1"), [], Driver.advance
    A, b = (array_api_strict.asarray(array, device=device) for array in gaussian())

    def watched(self, sub_batch):
        with monkeypatch.context() as patch:
            for name in "bool", "float", "int", "index", "dlpack":
                patch.setattr(
                    type(A), f"__{name}__", lambda *_, name=name, **__: looks.append(name)
                )
            return advance(self, sub_batch)

    monkeypatch.setattr(Driver, "advance", watched)
    path = ha.solve_path(A, b, engine="array")
    assert (looks, path.status) == ([], ha.Status.OPTIMAL)
    assert path.x.device == path.deltas.device == path.at(0.1).objective.device == device


def test_jax_compiles_nothing_for_new_values_of_a_known_shape():
    compiled = []

    def listen(event, *_, **__):
        compiled.extend([event] * event.endswith("backend_compile_duration"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    ha.solve_path(*gaussian(13, 21), backend="jax", engine="array")
    first = len(compiled)
    for seed in range(1, 6):
        ha.solve_path(*gaussian(13, 21, seed), backend="jax", engine="array")
    if hasattr(jax.monitoring, "unregister_event_duration_listener"):  # JAX 0.6 lacks it
        jax.monitoring.unregister_event_duration_listener(listen)
    assert 0 < first <= 12
    # The certificate has a shape for each power of two of points, up to 256.
    assert len(compiled) - first <= 4
