"""The unchanged CUDA sources, emulated on the host in blocks of eight warps."""

from contextlib import nullcontext

import numpy as np
import pytest

import houdini_accel as ha
from houdini_accel._backends import HOST, choose_backend
from houdini_accel._engines.ratio_test import Candidates, ratio_test
from houdini_accel._model import RUNNING, tolerances

from ..conftest import in_full_suite
from ..engines.rounds import Rounds, assert_same_state
from ..instances import awkward, gaussian
from ..oracles import assert_same_deltas, assert_valid_path
from .emulator import KernelFault, replaced

pytestmark = pytest.mark.usefixtures("no_retry")

both_orders = pytest.mark.parametrize("falling", [False, True])


def ratio_test_inputs(codes):
    """Ties, a problem with nothing in its way, and a finished one."""
    generator = np.random.default_rng(codes)
    slack, speed = (
        generator.integers(1, 40, (6, codes)) / 7,
        generator.integers(-3, 4, (6, codes)) * 1.0,
    )
    slack[1] = generator.random(codes)
    slack[2, ::3], slack[5, ::2] = 0, np.inf
    speed[3], speed[:, -1] = np.minimum(speed[3], 1e-13), 0
    slack[:, -1] = 0  # the last slot is always free
    reach = np.array([[np.inf], [9], [1], [np.inf], [0], [9]])
    candidates = Candidates(slack, speed, np.full((6, codes), 1e-12))
    return candidates, np.full((6, 1), 1e-11), reach


def assert_ratio_tests_agree(codes):
    from houdini_accel._engines import cuda

    backend, (candidates, *rest) = choose_backend("cupy"), ratio_test_inputs(codes)
    with HOST.scope():
        expected = ratio_test(HOST, candidates, *rest)
    on_device = Candidates(*map(backend.from_host, candidates)), *map(backend.from_host, rest)
    for found, wanted in zip(cuda.ratio_test(backend, *on_device), expected, strict=True):
        np.testing.assert_array_equal(ha.to_numpy(found), wanted)
    assert (expected.code[3:5] == codes - 1).all()


@both_orders
@pytest.mark.parametrize("codes", [5, 256, 301, 2049, 9001])
def test_the_ratio_test_kernel_matches_the_array_api_step(machine, falling, codes):
    machine.falling = falling
    assert_ratio_tests_agree(codes)


@both_orders
@pytest.mark.parametrize("shape", [(45, 300), (70, 37)])
def test_the_fused_kernel_matches_the_cpu_and_the_array_engine_round_by_round(
    machine, falling, shape
):
    machine.falling = falling
    A, B = gaussian(*shape, batch=3)
    B[:, 1], B[:, 2] = 0, A[:, 5] + 0.1 * B[:, 2]  # one is finished at once, and one early
    device, *others = (
        Rounds(A, B, *route, delta=0.15) for route in [("fused", "cupy"), ["fused"], ["array"]]
    )
    for _ in range(40):
        state = device.advance(23)
        for other in others:
            assert_same_state(state, other.advance(23))
        if RUNNING not in state.status:
            break
    assert list(state.status) == [shape[0] > shape[1], 0, 0]
    assert np.count_nonzero(state.row_signs[0]) > 32


@both_orders
@pytest.mark.parametrize("patience", [tolerances.PATIENCE, -1])
def test_the_fused_kernel_follows_degenerate_paths(monkeypatch, machine, falling, patience):
    machine.falling = falling
    monkeypatch.setattr(tolerances, "PATIENCE", patience)
    for A, b in awkward().values():
        path = ha.solve_path(A, b, backend="cupy", engine="fused")
        assert_valid_path(A, b, path)
        assert_same_deltas(path, ha.solve_path(A, b))


@pytest.mark.parametrize(("n", "capacity"), [(3200, 14), (20, 520)])
def test_vectors_too_long_for_shared_memory_go_to_global_memory(machine, n, capacity):
    A, B = gaussian(12, n, batch=2)
    device, host = (
        Rounds(A, B, "fused", backend, capacity=capacity) for backend in ("cupy", "numpy")
    )
    assert_same_state(device.advance(6), host.advance(6))


def run_small_cases():
    A, B = gaussian(5, 3, batch=3)
    B[:, 1], B[:, 2] = 0, A[:, 0] - A[:, 1]
    assert_same_state(Rounds(A, B, "fused", "cupy").advance(20), Rounds(A, B, "fused").advance(20))
    A, b = gaussian(40, 70)  # its slots come to span two warps
    device, host = Rounds(A, b, "fused", "cupy"), Rounds(A, b, "fused")
    device.state = type(host.state)(*map(device.backend.from_host, host.advance(100)))
    assert np.count_nonzero(host.state.row_signs) > 32
    assert_same_state(device.advance(8), host.advance(8))
    assert_ratio_tests_agree(2100)


@pytest.mark.full
@pytest.mark.parametrize("sanitizer", ["thread", "address"])
def test_small_cases_are_clean_under_the_sanitizers(monkeypatch, machine, sanitizer):
    machine.sanitizer = sanitizer
    monkeypatch.setattr(tolerances, "REFINE", 0.0)  # so that refinement runs too
    run_small_cases()
    assert machine.counts["advance_round"] == 2


def run_gram_and_audit(machine):
    """Wide CLIME on a device too small for S, with more columns than blocks."""
    X = np.random.default_rng(0).standard_normal((6, 70))
    keywords = {
        "from_data": True,
        "ridge": 0.5,
        "columns": range(4),
        "delta": np.linspace(0.9, 0.3, 8),
    }
    machine.free_bytes, machine.processors = 150_000, 1
    fit = ha.clime(X, backend="cupy", **keywords)
    np.testing.assert_allclose(ha.to_numpy(fit.x), ha.clime(X, **keywords).x, atol=1e-12)
    assert (fit.engine, machine.counts["worst_excess"]) == ("fused", 2)


@pytest.mark.parametrize("sanitizer", [None, *in_full_suite("thread", "address")])
def test_the_kernels_make_gram_lines_where_the_matrix_does_not_fit(monkeypatch, machine, sanitizer):
    monkeypatch.setattr("houdini_accel._matrices.Gram.formed", None)
    machine.sanitizer, machine.falling = sanitizer, not sanitizer
    run_gram_and_audit(machine)


@pytest.mark.parametrize("sanitizer", [None, *in_full_suite("thread", "address")])
def test_blocks_go_from_one_matrix_of_a_stack_to_the_next(machine, sanitizer):
    generator, machine.sanitizer, machine.processors = np.random.default_rng(0), sanitizer, 1
    A = generator.standard_normal((4, 3, 5)) * np.logspace(-6, 6, 4)[:, None, None]
    B, deltas = generator.standard_normal((4, 3, 2)), np.linspace(0.4, 0.1, 4)
    fit = ha.solve(A, B, deltas, backend="cupy")
    np.testing.assert_allclose(fit.objective.get(), ha.solve(A, B, deltas).objective)
    assert (machine.counts["advance_round"], machine.counts["worst_excess"]) == (1, 2)


def run_two_blocks():
    A, B = gaussian(5, 9, batch=2)
    assert_same_state(Rounds(A, B, "fused", "cupy").advance(4), Rounds(A, B, "fused").advance(4))


FAULTS = {
    "no barrier after a write": ("thread", {"work();\n        __syncthreads();": "work();"}),
    "no barrier after a reduction": ("thread", {"if (is_reading_) __syncthreads();": ""}),
    "one scratch for all blocks": ("thread", {"storage, blockIdx.x)": "storage, 0)"}),
    "a stray index": ("address", {"team.each(length,": "team.each(length + 999,"}),
    "a lone barrier": (None, {"return __shfl": "if (!threadIdx.x) __syncthreads(); return __shfl"}),
    "ratio test without fences": ("thread", {"__threadfence();": ""}),
    "ratio test without its atomic": (
        "thread",
        {
            "__threadfence();": "",
            "atomicAdd(test.arrivals + problem, 1)": "test.arrivals[problem]++",
        },
    ),
}
REPORTS = {"thread": "data race", "address": "overflow|poison", None: "diverged"}


@pytest.mark.full
@pytest.mark.parametrize("fault", FAULTS)
def test_a_planted_fault_is_caught(machine, fault):
    machine.sanitizer, edits = FAULTS[fault]
    machine.edit_source = lambda source: replaced(source, edits)
    with pytest.raises(KernelFault, match=REPORTS[machine.sanitizer]):
        assert_ratio_tests_agree(2100) if "ratio test" in fault else run_two_blocks()


@pytest.mark.full
@pytest.mark.parametrize("waits", [True, False])
def test_select_waits_for_the_readers_of_the_list_that_it_overwrites(machine, waits):
    """Every warp reads a short list in a reduction, and only the first one writes the next."""
    twice = """
        CudaTeam team;
        int *list = storage.lists + blockIdx.x * storage.list_width;
        team.each(4, [&](int i) { list[i] = i; });
        if (team.sum(4, [&](int i) { return double(list[i]); }) != 6) return;
        team.select(4, [](int i) { return i > 0; }, list);
        return;
    """

    def edit(source):
        edits = {"CudaTeam team;\n    Index &spent": f"{twice} Index &spent"}
        if not waits:
            edits["(is_short) {\n            wait_for_readers();"] = "(is_short) {"
        return replaced(source, edits)

    machine.sanitizer, machine.edit_source = "thread", edit
    with nullcontext() if waits else pytest.raises(KernelFault, match="data race"):
        assert Rounds(*gaussian(5, 9), "fused", "cupy").advance(1).pivots == 0


def test_blocks_that_have_spent_their_budget_leave_the_queue_to_the_next_round(
    monkeypatch, machine
):
    monkeypatch.setattr("houdini_accel._engines.gpu_plan.LAUNCH_NUMBERS", 300_000)
    (A, B), machine.processors = gaussian(batch=9), 1
    fit = ha.solve(A, B, 0.2, backend="cupy")
    np.testing.assert_allclose(ha.to_numpy(fit.x), ha.solve(A, B, 0.2).x, atol=1e-12)
    assert 1 < machine.counts["advance_round"] < 9


def test_a_pivot_takes_under_sixty_barriers(machine):
    path = ha.solve_path(*gaussian(20, 40), backend="cupy")
    assert 20 < machine.counts["advance_round barriers"] / path.pivots < 60
