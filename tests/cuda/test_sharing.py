"""One path on many blocks. It must end, with the same pivots, however the blocks are scheduled."""

import numpy as np
import pytest

import houdini_accel as ha
from houdini_accel._backends import HOST
from houdini_accel._backends.cuda_source import source_of
from houdini_accel._engines import gpu_plan
from houdini_accel._engines.base import pivot_cost
from houdini_accel._model import State, tolerances

from ..engines.rounds import Rounds, assert_same_state
from ..instances import gaussian, signs
from ..oracles import assert_same_deltas, assert_valid_path
from .emulator import KernelFault, replaced

pytestmark = pytest.mark.usefixtures("no_retry")

#: Resident blocks, and whether the last starts first. With one, each runs to its end in turn.
SCHEDULES = {
    "interleaved": (4, False),
    "reversed": (4, True),
    "in turn": (1, False),
    "in reverse": (1, True),
}


def edited(*pairs):
    edits = {"SHARED_BASIS = 128": "SHARED_BASIS = 33", **dict(pairs)}
    return lambda source: replaced(source, edits) if "advance_shared" in source else source


@pytest.fixture
def shared(machine, monkeypatch):
    """Even short lines and a small basis are shared."""
    monkeypatch.setattr("houdini_accel._engines.gpu_plan.SHARED_LINES", 0)
    machine.edit_source, machine.processors = edited(), 8
    return machine


def started(A, B, steps):
    """On the device, from where the CPU's pivots have come to."""
    device, host = Rounds(A, B, "fused", "cupy"), Rounds(A, B, "fused")
    device.state = State(*map(device.backend.from_host, host.advance(steps)))
    return device, host


@pytest.mark.parametrize("schedule", [*SCHEDULES, "one block"])
@pytest.mark.parametrize(("shape", "batch"), [((45, 700), None), ((600, 40), 2)])
def test_it_makes_the_pivots_of_the_batch_kernel(monkeypatch, shared, schedule, shape, batch):
    (shared.resident, shared.falling), (A, B) = (
        SCHEDULES.get(schedule, (1, False)),
        gaussian(*shape, batch=batch),
    )
    device, alone = (started(A, B, 60)[0] for _ in range(2))
    alone.engine._card = alone.engine._card._replace(processors=1)
    if schedule == "one block":
        from houdini_accel._engines import cuda

        launch = cuda.launch
        monkeypatch.setattr(cuda, "launch", lambda name, _, *rest: launch(name, 1, *rest))
    for _ in range(2):
        assert_same_state(state := device.advance(20), alone.advance(20))
    assert np.count_nonzero(state.row_signs[0]) > 32
    assert (shared.counts["advance_shared"], shared.counts["advance_round"]) == (2, 2)


def test_its_results_do_not_depend_on_the_schedule_in_any_bit(shared):
    states = []
    for shared.resident, shared.falling in SCHEDULES.values():
        states.append(started(*gaussian(45, 700), 90)[0].advance(10))
    for state in states[1:]:
        np.testing.assert_array_equal(state.x, states[0].x)
        np.testing.assert_array_equal(state.inverse, states[0].inverse)


@pytest.mark.parametrize("name", ["signs", "infeasible", "gram", "turned"])
def test_it_follows_whole_paths(monkeypatch, shared, name):
    monkeypatch.setattr("houdini_accel._matrices.Gram.formed", lambda gram: gram)
    monkeypatch.setattr(tolerances, "PATIENCE", 1)
    A, b = {"signs": signs(8, 600), "infeasible": gaussian(520, 4)}.get(name, gaussian(6, 520))
    given, delta = np.asfortranarray(A) if name == "turned" else A, 0.0
    if name == "gram":
        given, A, b, delta = ha.GramOperator(A, ridge=0.1), A.T @ A + 0.1 * np.eye(520), b @ A, 1.0
    path = ha.solve_path(given, b, delta, backend="cupy")
    assert shared.counts["advance_shared"]
    assert_valid_path(A, b, path)
    assert_same_deltas(path, ha.solve_path(A, b, delta))


def test_it_passes_stops_on_the_way(shared):
    (A, b), deltas = gaussian(8, 600), np.linspace(1, 0, 30)
    np.testing.assert_allclose(
        ha.solve(A, b, deltas, backend="cupy").x.get(), ha.solve(A, b, deltas).x, atol=1e-12
    )


def run_small_case():
    device, host = started(*gaussian(45, 600), 110)
    assert np.count_nonzero(host.state.row_signs) > 32
    assert_same_state(device.advance(2), host.advance(2))


@pytest.mark.full
@pytest.mark.parametrize("sanitizer", ["thread", "address"])
def test_it_is_clean_under_the_sanitizers(monkeypatch, shared, sanitizer):
    monkeypatch.setattr(tolerances, "REFINE", 0.0)  # so that refinement runs too
    shared.sanitizer = sanitizer
    run_small_case()


FAULTS = {
    "no fence before a job is posted": ("__threadfence();  // after the job and", "//"),
    "no fence before sections are read": ("if (is_done) __threadfence();", ""),
    "a section claimed twice": ("return left - 1;", "return left > 1 ? left - 2 : left - 1;"),
}


@pytest.mark.full
@pytest.mark.parametrize("fault", FAULTS)
def test_a_planted_fault_is_caught(shared, fault):
    shared.sanitizer, shared.edit_source = "thread", edited(FAULTS[fault])
    with pytest.raises(KernelFault, match="data race"):
        run_small_case()


@pytest.mark.full
@pytest.mark.parametrize("late", [1, 50])
def test_claims_that_come_while_a_job_is_posted_lose_no_section(shared, late):
    posting = "return seen - atomicAdd("
    shared.edit_source = edited((posting, f"atomicAdd(&board.unclaimed, -{late}); {posting}"))
    run_small_case()


def test_a_helper_that_never_hands_in_ends_the_launch_with_a_failure(shared):
    shared.edit_source = edited(("1 << 19", "50"), ("hand_in(&board.finished);", ""))
    assert (
        Rounds(*gaussian(6, 600), "fused", "cupy").advance(9).status == ha.Status.NUMERICAL_FAILURE
    )


def test_a_leader_with_no_helpers_ends_its_launch_early(monkeypatch, shared):
    monkeypatch.setattr("houdini_accel._engines.gpu_plan.LEADER_NUMBERS", 60_000)
    shared.resident = 1
    alone = Rounds(*gaussian(20, 600), "fused", "cupy").advance(30)
    assert 0 < alone.pivots[0] < 15
    assert Rounds(*gaussian(20, 600), "fused").advance(30).pivots[0] == 30


@pytest.mark.parametrize("wanted", [1, 4, 9])
def test_sections_of_any_width_make_the_same_pivots(monkeypatch, shared, wanted):
    monkeypatch.setattr(gpu_plan, "WANTED_SECTIONS", wanted)
    assert gpu_plan.section_width(600) == {1: 256, 4: 128, 9: 64}[wanted]
    run_small_case()


@pytest.mark.full
@pytest.mark.parametrize("refines", [False, True])
def test_the_benchmark_counts_few_waits_and_a_small_share_for_the_leader(machine, refines):
    from benchmarks.sharing import counted

    with HOST.scope():
        found = counted(machine, (300, 3000), 140, refines)
    assert found.blocks == 94
    assert (7 if refines else 4) <= found.waits <= 10
    assert found.leaders_share < 0.07
    assert 1 < found.bytes / (8 * 140 * 3300) < 1.8


@pytest.mark.parametrize("shape", [(1000, 4000), (3000, 3000), (2000, 20_000)])
def test_the_plan_gives_a_path_of_middling_size_most_of_the_card(shape):
    assert 54 <= gpu_plan.sharers(shape, batch=1, capacity=240, processors=108) <= 108


def test_the_plan_gives_a_larger_basis_more_blocks():
    blocks = [gpu_plan.sharers((512, 512), 1, capacity, 108) for capacity in (120, 480)]
    assert gpu_plan.LEAST_HELPERS < blocks[0] < blocks[1]


@pytest.mark.parametrize("capacity", [120, 960, 1920])
def test_the_plan_makes_many_pivots_of_a_large_path_in_one_launch(capacity):
    numbers = pivot_cost((10_000, 100_000), capacity)
    pivots = gpu_plan.pivots_in_a_launch(numbers, blocks=108)
    assert pivots >= 50
    assert 8 * numbers * pivots / 320e9 < 1  # seconds, even at the bandwidth of a T4


def test_the_plan_has_the_numbers_of_the_kernel():
    source = source_of("advance_shared")
    assert f"SHARED_BASIS = {gpu_plan.SHARED_BASIS};" in source
    assert f"BASIS_SECTION = {gpu_plan.BASIS_SECTION};" in source
    assert f"PARTIAL_SUMS = {gpu_plan.WIDEST_SECTION};" in source
