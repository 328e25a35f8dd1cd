"""What goes to the GPU, what is refused, and what comes back."""

import pickle
import sys
import weakref
from functools import partial

import numpy as np
import pytest

import houdini_accel as ha
from houdini_accel import estimators
from houdini_accel._backends import Backend, choose_backend
from houdini_accel._input.options import Options
from houdini_accel._matrices import Dense
from houdini_accel._placement.routing import routed

from ..instances import chain_samples, gaussian, samples
from . import standin


def chosen_for(shape, batch=1, **options):
    A, B = np.broadcast_to(1.0, shape), np.broadcast_to(1.0, (shape[0], batch))
    return routed(Options(backend="auto", **options), A, b=B).backend.name


@pytest.mark.usefixtures("started_card")
@pytest.mark.parametrize(
    ("n", "batch", "free", "chosen"),
    [
        (4000, 256, 1e9, "cupy"),
        (4000, 200, 1e9, "numpy"),
        (400, 256, 1e9, "numpy"),
        (4000, 256, 2e5, "numpy"),
    ],
)
def test_auto_takes_the_gpu_for_a_large_batch_that_fits(machine, n, batch, free, chosen):
    machine.free_bytes, machine.serial = int(free), True
    assert ha.solve(*gaussian(2, n, batch=batch), 9.0, backend="auto").backend == chosen


@pytest.mark.usefixtures("started_card")
@pytest.mark.parametrize("from_data", [False, True])
def test_auto_counts_the_columns_of_clime(machine, from_data):
    S, machine.serial = gaussian(3, 720)[0] if from_data else np.eye(720), True
    for columns, chosen in (None, "cupy"), ([0, 1], "numpy"):
        fit = ha.clime(S, 1.0, from_data=from_data, columns=columns, backend="auto")
        assert fit.backend == chosen


def test_auto_charges_the_start_until_this_process_has_paid_it(monkeypatch, machine):
    machine.serial = True
    assert ha.clime(np.eye(1000), 0.5, backend="auto").backend == "numpy"
    assert not machine.counts
    for cores, chosen in (64, "numpy"), (2, "cupy"):
        monkeypatch.setattr(Options, "threads", cores)
        assert chosen_for((4000, 4000), 4000) == chosen
    ha.solve(*gaussian(), 0.1, backend="cupy")
    assert chosen_for((1000, 1000), 1000) == "cupy"
    assert chosen_for((1000, 1000), 1000, engine="array") == "numpy"  # which has another kernel


def test_auto_does_not_import_cupy_for_work_that_is_done_sooner(monkeypatch):
    monkeypatch.setattr("houdini_accel._backends.choice._load", pytest.fail)
    monkeypatch.delitem(sys.modules, "cupy", raising=False)
    monkeypatch.delitem(sys.modules, "houdini_accel._backends.launch", raising=False)
    assert chosen_for((1000, 1000), 1000, n_jobs=1) == "numpy"


@pytest.mark.parametrize(
    ("shape", "at_first", "later"),
    [
        ((2000, 20_000), "numpy", "numpy"),
        ((10_000, 100_000), "numpy", "cupy"),
        ((25_000, 50_000), "cupy", "cupy"),
        ((30_000, 300_000), "numpy", "numpy"),
    ],
)
def test_auto_takes_the_gpu_for_one_long_path_that_fits(machine, shape, at_first, later):
    machine.free_bytes, machine.serial = 40 << 30, True
    assert chosen_for(shape) == at_first
    ha.solve(*gaussian(2, 1100), 0.1, backend="cupy")
    assert chosen_for(shape) == later


@pytest.mark.parametrize(
    ("kilobytes", "batch", "holds_the_lines"),
    [(164, 8, True), (100, 8, True), (64, 4, True), (64, 8, False), (0, 8, False)],
)
def test_two_blocks_fit_in_a_multiprocessors_shared_memory(
    machine, kilobytes, batch, holds_the_lines
):
    S, machine.serial = np.corrcoef(chain_samples(50, 1100).T), True
    machine.memory = {"MaxSharedMemoryPerMultiprocessor": kilobytes << 10}
    fit = ha.clime(S, 0.5, columns=np.arange(batch), backend="cupy")
    assert (machine.shared_bytes > 32 << 10) == holds_the_lines
    np.testing.assert_allclose(
        fit.x.get(), ha.clime(S, 0.5, columns=np.arange(batch)).x, atol=1e-12
    )


@pytest.mark.parametrize(
    "call", [partial(ha.solve, b=np.ones(1000)), partial(ha.clime, columns=[0])]
)
def test_a_stack_in_parts_holds_one_part_and_little_more(monkeypatch, machine, call):
    def counted(self, array, make=standin.ndarray.__init__):
        make(self, array)
        if array.flags.owndata:
            held[id(array)] = array
            peaks.append(sum(one.nbytes for one in held.values()))

    held, peaks, S = weakref.WeakValueDictionary(), [], np.array(3 * [np.eye(1000)])
    machine.serial, room = True, int(1.9 * S[0].nbytes)
    free = property(lambda _: (room - sum(one.nbytes for one in held.values()), room))
    monkeypatch.setattr(standin.Device, "mem_info", free)
    monkeypatch.setattr(standin.ndarray, "__init__", counted)
    assert not call(S, delta=1.0, backend="cupy").status.get().any()
    assert S[0].nbytes < max(peaks) < room


@pytest.mark.usefixtures("started_card")
def test_auto_respects_the_limit_of_the_pool(machine):
    machine.pool_limit = 200_000
    assert ha.solve(*gaussian(2, 4000, batch=256), 9.0, backend="auto").backend == "numpy"


@pytest.mark.parametrize("order", ["C", "F"])
def test_an_upload_pins_only_a_part_at_a_time(monkeypatch, machine, order):
    monkeypatch.setattr("houdini_accel._backends.cupy.UPLOAD_BYTES", 4000)
    A = np.array(gaussian(70, 90)[0], order=order)
    np.testing.assert_array_equal(choose_backend("cupy").from_host(A).get(), A)
    assert machine.counts["pinned"] <= 4000


def test_no_flat_index_runs_over_a_whole_covariance(machine):
    X, machine.serial, machine.scatter_limit = samples(60, 40)[0], True, 40 * 40
    for S, keywords in (np.cov(X.T), {}), (X, {"from_data": True}):
        fit = ha.clime(S, 0.3, ridge=0.1, columns=[0, 39], backend="cupy", **keywords)
        wanted = ha.clime(S, 0.3, ridge=0.1, columns=[0, 39], **keywords)
        np.testing.assert_allclose(fit.x.get(), wanted.x, atol=1e-12)


def test_a_symmetric_matrix_is_its_own_transposed_copy(machine):
    from houdini_accel._engines.cuda import _lines_of

    backend, A = choose_backend("cupy"), gaussian(6, 6)[0]
    for matrix, copies in (A + A.T, 1), (A, 2):
        lines = _lines_of(Dense(backend, backend.from_host(matrix)), batch=9)
        assert len({lines[side].data.ptr for side in ("by_rows", "by_columns")}) == copies


def test_a_result_that_only_the_gpu_gets_wrong_warns_once(machine):
    ha._solving.job._warn_of_the_gpu.cache_clear()
    machine.edit_source = lambda source: source.replace("? side.value[", "? 0.99 * side.value[")
    with pytest.warns(RuntimeWarning, match="kernels may be faulty") as caught:
        fits = [ha.solve(*gaussian(), 0.1, backend="cupy") for _ in range(2)]
    assert len(caught) == 1
    np.testing.assert_allclose(fits[1].x.get(), ha.solve(*gaussian(), 0.1).x, atol=1e-12)


def test_auto_leaves_input_on_the_gpu(machine):
    A, b = gaussian()
    assert ha.solve(standin.asarray(A), b, 0.1, backend="auto").backend == "cupy"


def test_what_does_not_fit_is_named(machine):
    A, B = gaussian(300, 400, batch=8)
    on_device, machine.free_bytes = standin.asarray(A), 900_000
    with pytest.raises(ha.BackendError, match=r"A needs 1\.0 MB, and GPU 0 has 0\.9 MB"):
        ha.solve(A, B, 9.0, backend="cupy")
    machine.free_bytes = 1_500_000  # too little for a transposed copy
    assert ha.solve(on_device, B.tolist(), 9.0).engine == "fused"
    machine.free_bytes = 1000
    with pytest.raises(MemoryError, match="working arrays did not fit"):
        ha.solve(on_device, B.tolist(), 9.0)


def test_the_symmetry_check_holds_a_small_part_of_the_matrix(machine):
    S = standin.asarray(np.eye(1100))
    machine.counts.clear()
    assert choose_backend("cupy").is_symmetric(S[None], np.zeros(1))
    assert machine.counts["largest"] <= 8 * 1100**2 / 16
    S[1099, 3] = np.nan
    assert not choose_backend("cupy").is_symmetric(S[None], np.ones(1))


@pytest.mark.usefixtures("started_card")
@pytest.mark.parametrize("fault", ["13.6 or later", "ROCm", "no cuBLAS"])
def test_a_cupy_that_cannot_work_is_refused_and_auto_takes_the_cpu(monkeypatch, machine, fault):
    import cupy

    def missing(*_):
        raise OSError("no cuBLAS")

    changes = {
        "13.6 or later": (cupy, "__version__", "13.5.1"),
        "ROCm": (cupy.cuda.runtime, "is_hip", True),
        "no cuBLAS": (standin.ndarray, "__matmul__", missing),
    }
    monkeypatch.setattr(*changes[fault])
    with pytest.raises(ha.BackendError, match=fault):
        ha.solve(*gaussian(), 0.1, backend="cupy")
    assert ha.solve(*gaussian(2, 4000, batch=256), 9.0, backend="auto").backend == "numpy"


def test_a_cupy_operator_and_cupy_columns_are_read(machine):
    A, b = gaussian()
    fit = ha.solve(standin.LinearOperator(standin.asarray(A)), standin.asarray(b), 0.1)
    np.testing.assert_allclose(fit.x.get(), ha.solve(A, b, 0.1).x, atol=1e-12)
    chosen = standin.asarray([2, 0])
    assert ha.clime(standin.asarray(np.eye(3)), 0.5, columns=chosen).x.get()[2, 0] == 0.5


class Foreign:
    """An array of some other library, on the same GPU."""

    def __init__(self, array):
        self.on_device, self.shape, self.dtype = array, array.shape, array.dtype

    def __dlpack_device__(self):
        return 2, 0


class ForeignBackend(Backend):
    def from_host(self, array):
        return Foreign(standin.asarray(array))

    def to_host(self, array):
        return array.on_device.get()


def test_another_librarys_gpu_array_is_borrowed_without_a_copy(monkeypatch, machine):
    def backend_of(value, known=ha._backends.backend_of):
        return ForeignBackend("foreign", np, "gpu") if isinstance(value, Foreign) else known(value)

    for module in "_backends.choice", "_input.arrays":
        monkeypatch.setattr(f"houdini_accel.{module}.backend_of", backend_of)
    A, b = gaussian(100, 300)
    inputs = [Foreign(standin.asarray(array)) for array in (A, b)]
    machine.counts.clear()
    fit = ha.solve(*inputs, 0.9 * abs(b).max())
    assert (fit.backend, fit.engine, machine.counts["advance_round"]) == ("foreign", "fused", 1)
    assert machine.counts["sent"] + machine.counts["fetched"] < A.nbytes / 4
    np.testing.assert_allclose(fit.x.on_device.get(), ha.solve(A, b, 0.9 * abs(b).max()).x)


@pytest.mark.parametrize("name", estimators.__all__)
def test_an_estimator_takes_gpu_arrays_and_answers_with_them(machine, name):
    (X, y), machine.serial = samples(60, 5), True
    y = (y > y.mean()).astype(int) if "Discriminant" in name else y
    settings = {"cv": 2} if "CV" in name else {"alpha": 0.1}
    host, device = (getattr(estimators, name)(**settings) for _ in range(2))
    placed = standin.asarray(X), standin.asarray(y)
    assert device.fit(*placed).score(*placed) == pytest.approx(host.fit(X, y).score(X, y))
    assert machine.counts["advance_round"]
    method = "mahalanobis" if "CLIME" in name else "predict"
    np.testing.assert_allclose(getattr(device, method)(placed[0]).get(), getattr(host, method)(X))
    assert b"houdini_accel._" not in pickle.dumps(device)


@pytest.mark.full
def test_the_gpu_benchmark_prints_its_table(machine, capsys):
    from benchmarks import gpu

    machine.serial = True
    gpu.run(0, quick=True)
    assert "GPU 0, emulated" in (report := capsys.readouterr().out)
    assert "| chain, 20, 200 |" in report
    assert "| 40 of 10 × 20 |" in report
    assert "| 8 × 1,100, 1 |" in report
    assert "| Gaussian, 64 × 128, at one δ |" in report
    assert "| CLIME of 20, a day later |" in report


def test_the_host_benchmark_prints_its_table(machine, capsys):
    from benchmarks import host

    host.run(0, quick=True)
    assert "| wide, 40" in capsys.readouterr().out
