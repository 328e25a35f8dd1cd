import re

import pytest
from matplotlib import pyplot

from houdini_accel.__main__ import main
from houdini_accel._commands import doctor, speeds


def test_the_demo_prints_its_certificate_and_saves_a_picture(tmp_path, capsys):
    assert main(["demo", "--output", str(tmp_path / "path.png")]) == 0
    assert "on the fused engine" in capsys.readouterr().out
    assert pyplot.imread(tmp_path / "path.png").std() > 0
    assert main(["demo", "--output", str(tmp_path / "missing" / "path.png")]) == 1
    pyplot.close("all")


def test_the_doctor_checks_what_works_and_explains_what_does_not(monkeypatch, capsys):
    monkeypatch.setattr(doctor, "ROUTES", {"numpy": ("fused",), "cupy": ("fused",)})
    assert main(["doctor"]) == 0
    numpy, cupy = capsys.readouterr().out.split("\n\n")[1:]
    assert "fused  ok" in numpy
    assert "fused  ok" in cupy or "houdini-accel[cuda13]" in cupy


FAULTS = {
    "a wrong product": ("total += weight(first) *", "total += 1.01 * weight(first) *"),
    "another matrix of a stack": ("= matrix * storage.matrix_stride;", "= 0;"),
    "a long select": ("listed += counts[other];", "listed += other ? 0 : counts[other];"),
    "a queued problem in global scratch": (
        "out[position] =",
        "out[position] = (storage.position_width && storage.spent[blockIdx.x] ? 1.01 : 1) *",
    ),
    "a shared basis": (
        "own = board.job; });\n        work(section);",
        "own = board.job; }); if (own.kind < 2) work(section); else __syncthreads();",
    ),
}


@pytest.mark.full
@pytest.mark.parametrize("fault", FAULTS)
def test_the_doctor_fails_on_a_kernel_that_is_wrong(monkeypatch, machine, capsys, fault):
    monkeypatch.setattr(doctor, "ROUTES", {"cupy": ("fused", "array")})
    machine.processors, machine.edit_source = 4, lambda source: source.replace(*FAULTS[fault])
    assert main(["doctor"]) == 1
    report = capsys.readouterr().out
    assert "fused  FAILED" in report
    assert "array  ok" in report
    assert "Please send us" not in report


@pytest.mark.full
def test_the_doctor_passes_sound_kernels(monkeypatch, machine, capsys):
    monkeypatch.setattr(doctor, "ROUTES", {"cupy": ("fused", "array")})
    monkeypatch.setattr(speeds, "VARIABLES", 12)
    monkeypatch.setattr(speeds, "PATH_SHAPE", (10, 1100))
    machine.processors, machine.serial, grids = 40, True, {}

    from houdini_accel._engines import cuda

    def launch(kernel, blocks, *rest, launch=cuda.launch):
        grids[kernel] = max(blocks, grids.get(kernel, 0))
        launch(kernel, blocks, *rest)

    monkeypatch.setattr(cuda, "launch", launch)
    assert main(["doctor"]) == 0
    report = capsys.readouterr().out
    assert report.count(" ok, ") == 2
    assert len(re.findall(r"GPU [\d.]+ s, CPU [\d.]+ s", report.splitlines()[-1])) == 2
    assert grids["advance_shared"] == 40
