"""The product's own launch code, run against the stand-in for CuPy."""

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import houdini_accel as ha
from houdini_accel._homotopy.driver import Driver

from ..instances import gaussian, samples
from ..oracles import assert_valid_path, plain_value
from . import standin

pytestmark = pytest.mark.usefixtures("no_retry")


def test_a_path_a_grid_and_a_clime_batch_are_certified(machine, engine):
    (A, b), S, route = gaussian(), np.cov(samples()[0].T), {"backend": "cupy", "engine": engine}
    path, grid = ha.solve_path(A, b, **route), ha.solve(A, b, [0.1, 0.9, 0.4], **route)
    columns = ha.clime(S, 0.1, **route)
    assert_valid_path(A, b, path)
    np.testing.assert_allclose(
        grid.objective.get(), [plain_value(A, b, d) for d in (0.1, 0.9, 0.4)]
    )
    np.testing.assert_allclose(columns.objective.get(), [plain_value(S, e, 0.1) for e in np.eye(8)])
    assert isinstance(columns.precision, standin.ndarray)
    assert machine.counts["advance_round" if engine == "fused" else "ratio_test"] >= 3


def test_the_host_waits_once_a_round_for_a_few_scalars(monkeypatch, machine, engine):
    from houdini_accel._engines.cuda import FusedCudaEngine

    monkeypatch.setattr(FusedCudaEngine, "steps", lambda *_: 32)
    marks, advance = [], Driver.advance

    def marked(self, cohort):
        marks.append(np.array([machine.counts["waits"], machine.counts["fetched"]]))
        return advance(self, cohort)

    monkeypatch.setattr(Driver, "advance", marked)
    paths = ha.solve_paths(*gaussian(30, 60, batch=5), backend="cupy", engine=engine)
    waits, fetched = np.diff(marks, axis=0).T
    assert set(waits) == {1}
    assert fetched.max() <= 5 * 7 * 8  # seven numbers for each problem
    assert max(path.pivots for path in paths) > 15 * len(marks)
    assert machine.counts["waits"] <= 8 * len(marks) + 8


def test_the_current_device_is_used_unless_the_input_is_on_another(machine):
    import cupy

    A, b = gaussian()
    with cupy.cuda.Device(1):
        elsewhere, fit = cupy.asarray(A), ha.solve(A, b, 0.1, backend="auto")
    assert (fit.backend, fit.x.device.id, machine.device) == ("cupy", 1, 0)
    assert ha.solve(elsewhere, b.tolist(), 0.1).x.device.id == 1
    with pytest.raises(ValueError, match="A is in cupy on 1, b is in cupy on 0"):
        ha.solve(elsewhere, cupy.asarray(b), 0.1)


def test_a_batch_is_split_to_fit_free_device_memory(machine):
    A, B = gaussian(batch=12)
    machine.free_bytes = 120_000
    fit = ha.solve(A, B, 0.1, backend="cupy")
    assert machine.counts["advance_round"] >= 3
    np.testing.assert_allclose(fit.objective.get(), [plain_value(A, b, 0.1) for b in B.T])


@pytest.mark.parametrize(
    ("n", "batch", "chosen"), [(20, 1, "fused"), (40_000, 8, "fused"), (40_000, 1, "array")]
)
def test_auto_chooses_the_engine_by_shape(machine, n, batch, chosen):
    assert ha.solve(*gaussian(2, n, batch=batch), 9.0, backend="cupy").engine == chosen


def test_auto_keeps_an_operator_on_the_host(machine):
    A, b = gaussian()
    assert ha.solve(aslinearoperator(A), b, 0.1, backend="auto").backend == "numpy"


def test_a_faulty_kernel_cannot_return_a_wrong_answer(machine):
    machine.edit_source = lambda source: source.replace(
        "entry(slot, position);", "0.99 * entry(slot, position);"
    )
    with pytest.raises(ha.SolveError, match="NUMERICAL_FAILURE"):
        ha.solve(*gaussian(), 0.1, backend="cupy", engine="fused")


@pytest.mark.parametrize(
    ("name", "wrong"),
    [
        ("codes", lambda value: float(value)),
        ("slack", lambda value: value.get()),
        ("slack", lambda value: value[:, 1:]),
        ("slack", lambda value: standin.asarray(np.asfortranarray(value.get()))),
        ("code", lambda value: standin.asarray(value.get().astype(np.int32))),
        ("stride", lambda _: 1),
    ],
)
def test_the_launch_wrapper_refuses_a_wrong_argument(monkeypatch, machine, name, wrong):
    from houdini_accel._engines.cuda import launch

    def careless(kernel, blocks, values):
        launch(kernel, blocks, values | {name: wrong(values.get(name))})

    monkeypatch.setattr("houdini_accel._engines.cuda.launch", careless)
    with pytest.raises(TypeError, match=name):
        ha.solve(*gaussian(batch=2), 0.1, backend="cupy", engine="array")
    assert not machine.counts["ratio_test"]


def test_the_stand_in_refuses_what_cupy_would_refuse_or_hide(machine):
    import cupy

    from houdini_accel._backends.cuda_source import source_of

    array = cupy.zeros(3)
    for misuse in (
        lambda: np.asarray(array),
        lambda: array + np.ones(3),
        lambda: cupy.zeros(3, device=0),
    ):
        with pytest.raises(TypeError):
            misuse()
    with pytest.raises(TypeError, match="takes records"):
        cupy.RawKernel(source_of("ratio_test"), "ratio_test")((1,), (256,), (array, 3))
