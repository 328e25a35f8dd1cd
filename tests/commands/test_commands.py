from matplotlib import pyplot

from houdini_accel.__main__ import main
from houdini_accel._commands import doctor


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
