"""The product's own launch code, run against the stand-in for CuPy."""

import numpy as np
import pytest
from scipy.sparse import random_array
from scipy.sparse.linalg import aslinearoperator

import houdini_accel as ha
from houdini_accel._backends import choose_backend
from houdini_accel._certificate import batches, device_audit, feasibility
from houdini_accel._certificate.query import Box
from houdini_accel._driver.driver import Driver
from houdini_accel._matrices import Dense

from ..instances import chain_samples, gaussian, samples
from ..oracles import assert_valid_path, plain_value
from ..posed import matrix_of, vectors_of
from . import standin

pytestmark = pytest.mark.usefixtures("no_retry")
faulty = pytest.mark.filterwarnings("ignore:A result from the GPU failed")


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

    def marked(self, sub_batch):
        marks.append(np.array([machine.counts["waits"], machine.counts["fetched"]]))
        return advance(self, sub_batch)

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
        elsewhere, fit = cupy.asarray(A), ha.solve(A, b, 0.1, backend="cupy")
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


@pytest.mark.parametrize(("n", "batch"), [(20, 1), (40_000, 8), (40_000, 1)])
def test_auto_takes_the_fused_engine_for_every_dense_shape(machine, n, batch):
    machine.serial = True
    assert ha.solve(*gaussian(2, n, batch=batch), 9.0, backend="cupy").engine == "fused"


def test_auto_keeps_an_operator_on_the_host(machine):
    A, b = gaussian()
    assert ha.solve(aslinearoperator(A), b, 0.1, backend="auto").backend == "numpy"


@faulty
def test_a_faulty_kernel_cannot_return_a_wrong_answer(machine):
    machine.edit_source = lambda source: source.replace("? side.value[", "? 0.99 * side.value[")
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


@pytest.mark.parametrize("from_data", [False, True])
def test_a_clime_grid_moves_little_more_than_its_answer(machine, from_data):
    X, deltas, machine.serial = chain_samples(100, 600), np.geomspace(0.7, 0.4, 10), True
    given = X / X.std(axis=0) if from_data else np.corrcoef(X.T)
    on_device = standin.asarray(given)
    machine.counts.clear()
    fit, counts = ha.clime(on_device, deltas, from_data=from_data), machine.counts
    assert counts["sent"] + counts["fetched"] < 8 * 600**2
    assert (fit.engine, counts["advance_round"], counts["worst_excess"]) == ("fused", 2, 2)
    assert counts["waits"] < 30
    expected = ha.clime(given, deltas, from_data=from_data).objective
    np.testing.assert_allclose(fit.objective.get(), expected)


@pytest.mark.parametrize("bounds", ["shared", "dense", "sparse"])
@pytest.mark.parametrize("is_gram", [False, True])
def test_the_audit_kernel_gives_the_excess_of_numpy(monkeypatch, machine, is_gram, bounds):
    monkeypatch.setattr(device_audit, "LAUNCH_NUMBERS", 1)
    Z, generator, unit = gaussian(5, 140)[0], np.random.default_rng(0), np.linspace(0.5, 2, 140)
    A, vectors = Z.T @ Z + 0.3 * np.eye(140), random_array((21, 140), density=0.02, rng=0).tocsr()
    lower = 9 * random_array((4, 140), density=0.01, rng=1).toarray()
    upper = (
        lower if bounds == "sparse" else np.where(generator.random(140) < 0.5, lower + 1, np.inf)
    )
    owner = None if bounds == "shared" else np.arange(21) % 4
    box = {
        "shared": (lower[:1], upper[:1]),
        "dense": (lower, upper),
        "sparse": [vectors_of(lower)] * 2,
    }
    matrix = matrix_of(ha.GramOperator(Z, ridge=0.3) if is_gram else A, "cupy")
    own = 0 if owner is None else owner
    expected = (np.maximum(vectors @ A - upper[own], lower[own] - vectors @ A) / unit).max(axis=1)
    vectors.data[-1], expected[vectors.tocoo().row[-1]] = np.nan, np.finfo(float).max
    found = device_audit.worst_excess(matrix, vectors_of(vectors), owner, Box(*box[bounds], unit))
    np.testing.assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize("leading", [(), (3,)])
@pytest.mark.parametrize("chosen", [[2], [0, 1, 3]])
def test_a_few_lines_are_judged_on_the_host_as_they_would_be_on_the_device(
    monkeypatch, machine, leading, chosen
):
    def errors_and_operations():
        machine.counts.clear()
        errors = batches.measure_vectors(
            feasibility._rows_on_their_terms, matrix, x, np.array(chosen), arguments, may_fetch=True
        )
        return errors, machine.counts["operations"]

    def arguments(numbers):
        return np.zeros(7), np.zeros(7), np.full(7, 0.1), np.ones(9)

    generator, backend = np.random.default_rng(0), choose_backend("cupy")
    A = generator.standard_normal((*leading, 9, 7))
    matrix = Dense(backend, backend.from_host(A))
    x = generator.standard_normal((4, A.size // 7))
    x = vectors_of(x * (np.arange(x.shape[1]) % 5 > np.arange(4)[:, None]))
    found, few = errors_and_operations()
    monkeypatch.setattr(batches, "FETCHED_BYTES", 0)
    expected, many = errors_and_operations()
    assert expected.all()
    np.testing.assert_allclose(found, expected, rtol=1e-13)
    assert 0 < few < many / 3


@faulty
def test_an_audit_kernel_that_passes_everything_is_not_believed(machine):
    machine.serial, machine.edit_source = (
        True,
        lambda source: source.replace("? side.value[", "? 0.99 * side.value[").replace(
            "[vector] = worst", "[vector] = 0"
        ),
    )
    with pytest.raises(ha.SolveError, match="NUMERICAL_FAILURE"):
        ha.solve(*gaussian(batch=40), 0.1, backend="cupy")
    assert machine.counts["worst_excess"]
