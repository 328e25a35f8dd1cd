"""The doctor reports a fault that is planted in any part of the GPU's route."""

import re

import numpy as np
import pytest

from houdini_accel.__main__ import main
from houdini_accel._backends.cuda_source import FILES, source_of
from houdini_accel._commands import doctor, speeds

from . import standin

pytestmark = pytest.mark.full

#: For each fault: the kernel that gets it, the text and its replacement, and the line that fails.
FAULTS = {
    "a wrong product": (
        "advance_round",
        ("total += weight(first) *", "total += 1.01 * weight(first) *"),
        "fused ",
    ),
    "another matrix of a stack": (
        "advance_round",
        ("= matrix * storage.matrix_stride;", "= 0;"),
        "fused .*a stack",
    ),
    "a long select": (
        "advance_round",
        ("listed += counts[other];", "listed += other ? 0 : counts[other];"),
        "fused ",
    ),
    "a queued problem in global scratch": (
        "advance_round",
        (
            "out[position] =",
            "out[position] = (storage.position_width && storage.spent[blockIdx.x] ? 1.01 : 1) *",
        ),
        "fused .*long lines",
    ),
    "listed bounds": (
        "advance_round",
        ("if (round.listed && may_step(", "if (round.listed && !may_step("),
        "fused .*listed bounds",
    ),
    "the lines of a Gram matrix": (
        "advance_round",
        ("product + storage.ridge", "product"),
        "fused .*the lines of a Gram",
    ),
    "a shared stack": (
        "advance_shared",
        ("this->matrix * storage.matrix_stride;", "0;"),
        "fused .*a shared stack",
    ),
    "shared lines of a Gram matrix": (
        "advance_shared",
        ("add_ridge(team, job.ridge,", "add_ridge(team, 0,"),
        "fused .*shared lines of a Gram",
    ),
    "a shared basis": (
        "advance_shared",
        (
            "own = board.job; });\n        work(section);",
            "own = board.job; }); if (own.kind < 2) work(section); else __syncthreads();",
        ),
        "fused .*a shared path",
    ),
    "the ratio test's later tiles": (
        "ratio_test",
        ("team.least(tiles, ", "team.least(1, "),
        "array .*long lines",
    ),
    "an audit that passes all": ("worst_excess", ("[vector] = worst", "[vector] = 0"), "audit "),
    "the audit's listed bounds": (
        "worst_excess",
        ("]] -= audit.lower", "]] += audit.lower"),
        "audit ",
    ),
    "the audit's ridge": ("worst_excess", ("+= audit.ridge *", "-= audit.ridge *"), "audit "),
}
#: Only these need a block's 256 threads, which are far slower to emulate than one.
THREADED = "a long select", "a shared basis"


@pytest.fixture
def examine(monkeypatch, machine, capsys):
    """Runs the doctor on the emulated card, and returns its exit status and its report."""
    monkeypatch.setattr(doctor, "ROUTES", {"cupy": ("fused", "array")})
    monkeypatch.setattr(speeds, "VARIABLES", 12)
    monkeypatch.setattr(speeds, "PATH_SHAPE", (10, 1100))
    machine.processors, machine.serial = 8, True
    return lambda: (main(["doctor"]), capsys.readouterr().out)


def test_every_kernel_gets_a_fault():
    assert {kernel for kernel, *_ in FAULTS.values()} == set(FILES)


@pytest.mark.filterwarnings("ignore:A result from the GPU failed")
@pytest.mark.parametrize("fault", FAULTS)
def test_the_doctor_fails_on_a_kernel_that_is_wrong(monkeypatch, machine, examine, fault):
    kernel, (old, new), line = FAULTS[fault]
    sound = source_of(kernel)
    assert old in sound
    machine.edit_source = lambda source: source.replace(old, new) if source == sound else source
    monkeypatch.setattr(doctor, "ROUTES", {"cupy": ("array" if "array" in line else "fused",)})
    if fault in THREADED:
        machine.processors, machine.serial = 4, False
        monkeypatch.setattr(doctor, "PARTS_OF_A_CARD", {})
    status, report = examine()
    assert status == 1
    assert re.search(f"  (?=.*FAILED){line}", report)
    assert "Please send us" not in report


def raising(matrices):
    return standin.asarray(np.linalg.inv(matrices.get()))


def transposed(matrices):
    return standin.asarray(standin._silent_inverse(matrices.get()).mT)


@pytest.mark.parametrize(
    ("inverse", "failing"), [(raising, ["invert"]), (transposed, ["invert", "start", "guess"])]
)
def test_the_doctor_fails_on_a_faulty_inverse(monkeypatch, examine, inverse, failing):
    monkeypatch.setattr("cupy.linalg.inv", inverse)
    monkeypatch.setattr(doctor, "ROUTES", {"cupy": ()})
    status, report = examine()
    assert (status, re.findall(r"(\w+) +FAILED", report)) == (1, failing)


def test_the_doctor_passes_sound_kernels(monkeypatch, machine, examine):
    from houdini_accel._engines import cuda

    machine.processors, grids = 40, {}

    def launch(kernel, blocks, *rest, launch=cuda.launch):
        grids[kernel] = max(blocks, grids.get(kernel, 0))
        launch(kernel, blocks, *rest)

    monkeypatch.setattr(cuda, "launch", launch)
    status, report = examine()
    assert (status, report.count(" ok, "), grids["advance_shared"]) == (0, 6, 40)
    times = r"pivots: GPU [\d.]+ s on the fused engine, CPU [\d.]+ s on the fused engine"
    assert len(re.findall(times, report.splitlines()[-1])) == 2


@pytest.mark.filterwarnings("ignore:Solving on the slower array engine")
@pytest.mark.usefixtures("examine")
def test_the_timings_say_so_if_the_cpu_lacks_its_kernel(monkeypatch):
    monkeypatch.setattr("houdini_accel._backends.native.why_missing", "it was not built.")
    assert len(re.findall(r"CPU [\d.]+ s on the array engine", speeds.compare_speeds())) == 2
