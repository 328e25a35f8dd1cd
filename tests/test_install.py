"""Installs the package as users do, and runs it outside the checkout. See `make test-install`."""

import os
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
pytestmark = pytest.mark.install


@pytest.fixture(autouse=True)
def unoptimised(monkeypatch):
    """Optimising takes minutes, and the other tests run on a build that has it."""
    monkeypatch.setenv("SKBUILD_CMAKE_BUILD_TYPE", "Debug")


def run(*command, cwd, **settings):
    environment = {
        name: value for name, value in os.environ.items() if name != "PYTHONPATH"
    } | settings
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def demo_after_installing(source, folder, **settings):
    """In an environment of its own, which borrows the dependencies of this one."""
    venv.create(folder / "environment")
    python, (packages,) = (
        folder / "environment/bin/python",
        folder.glob("environment/lib/*/site-packages"),
    )
    pip = (
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-cache-dir",
        "--target",
        packages,
    )
    run(*pip, source, cwd=folder, **settings)
    borrowed = folder / "borrowed"
    borrowed.mkdir()
    for entry in Path(sysconfig.get_path("purelib")).iterdir():
        if "houdini" not in entry.name:
            (borrowed / entry.name).symlink_to(entry)
    (packages / "borrowed.pth").write_text(str(borrowed))

    program = "from houdini_accel._backends.cuda_source import *; print(*map(parameters_of, FILES))"
    assert "by_columns" in run(python, "-c", program, cwd=folder)
    report = run(python, "-m", "houdini_accel", "demo", cwd=folder)
    assert (folder / "path.png").exists()
    return report


def test_a_wheel_built_from_the_sdist_runs_the_fused_engine(tmp_path):
    run(sys.executable, "-m", "build", "--outdir", tmp_path, ROOT, cwd=tmp_path)
    assert "on the fused engine" in demo_after_installing(next(tmp_path.glob("*.whl")), tmp_path)


def test_an_install_from_a_git_url_runs_the_fused_engine(tmp_path):
    assert "on the fused engine" in demo_after_installing(f"git+{ROOT.as_uri()}", tmp_path)


def test_with_no_compiler_it_installs_and_says_once_that_it_runs_the_array_engine(tmp_path):
    report = demo_after_installing(ROOT, tmp_path, CXX="false")
    assert "on the array engine" in report
    assert report.count("RuntimeWarning: Solving on the slower array engine") == 1
