"""Installs the package as users do, and runs it outside the checkout. See `make test-install`."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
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


def demo_after_installing(source, folder, base=sys.executable, **settings):
    """In an environment of its own, which borrows the dependencies of this one."""
    run(base, "-m", "venv", "--without-pip", "environment", cwd=folder)
    python = folder / "environment/bin/python"
    (packages,) = folder.glob("environment/lib/*/site-packages")
    borrowed = folder / "borrowed"
    borrowed.mkdir()
    for entry in Path(sysconfig.get_path("purelib")).iterdir():
        if "houdini" not in entry.name and entry.suffix != ".pth":
            (borrowed / entry.name).symlink_to(entry)
    (packages / "borrowed.pth").write_text(str(borrowed))
    isolation = [] if str(source).startswith("git+") else ["--no-build-isolation"]
    options = "--no-deps", "--no-cache-dir", "--disable-pip-version-check", *isolation
    run(python, "-m", "pip", "install", *options, source, cwd=folder, **settings)

    program = "from houdini_accel._backends.cuda_source import *; print(*map(parameters_of, FILES))"
    assert "by_columns" in run(python, "-c", program, cwd=folder)
    report = run(python, "-m", "houdini_accel", "demo", cwd=folder)
    assert (folder / "path.png").exists()
    return report


def assert_it_runs_the_readme_on_the_fused_engine(source, folder):
    assert "on the fused engine" in demo_after_installing(source, folder)
    examples = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    program = "\n".join([*examples, "print(ha.__file__, path.engine, path.status.name)"])
    report = run(folder / "environment/bin/python", "-c", program, cwd=folder)
    assert re.search(rf"^{re.escape(str(folder))}\S+ fused OPTIMAL$", report, re.MULTILINE)


def test_a_wheel_built_from_the_sdist_runs_the_fused_engine(tmp_path):
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT, cwd=tmp_path)
    assert_it_runs_the_readme_on_the_fused_engine(next(tmp_path.glob("*.whl")), tmp_path)


def test_an_install_from_a_git_url_runs_the_fused_engine(tmp_path):
    assert_it_runs_the_readme_on_the_fused_engine(f"git+{ROOT.as_uri()}", tmp_path)


def broken_compiler(folder):
    """It passes CMake's own trial, and fails on the kernel."""
    script = folder / "broken"
    script.write_text(
        '#!/bin/sh\ncase "$*" in *kernels/*|*nanobind*) exit 1;; esac\nexec c++ "$@"\n'
    )
    script.chmod(0o755)
    return str(script)


def assert_it_says_once(report, cause):
    assert "on the array engine" in report
    assert report.count("RuntimeWarning: Solving on the slower array engine") == 1
    assert cause in report
    assert "--force-reinstall" in report


@pytest.mark.parametrize("obstacle", ["no compiler", "a broken compiler", "no nmake"])
def test_a_build_that_fails_leaves_a_working_install(tmp_path, obstacle):
    settings = {
        "no compiler": {"CXX": "false"},
        "a broken compiler": {"CXX": broken_compiler(tmp_path)},
        "no nmake": {"CMAKE_GENERATOR": "NMake Makefiles"},  # as on Windows without Visual Studio
    }
    assert_it_says_once(demo_after_installing(ROOT, tmp_path, **settings[obstacle]), "GCC or Clang")


def test_a_python_without_headers_gets_a_working_install(tmp_path):
    home, base = tmp_path / "python", Path(sys.base_prefix)
    (home / "bin").mkdir(parents=True)
    (home / "lib").symlink_to(base / "lib")
    python = shutil.copy(Path(sys.executable).resolve(), home / "bin/python3")
    hidden = f"-DCMAKE_IGNORE_PATH={sysconfig.get_path('include')}"
    report = demo_after_installing(ROOT, tmp_path, python, CMAKE_ARGS=hidden)
    assert_it_says_once(report, "headers are missing")
