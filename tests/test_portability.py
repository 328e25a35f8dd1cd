"""The kernel compiles, with no warning, for platforms that no test runs on."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.install
FOLDER = Path(__file__).parents[1] / "kernels/cpu"
CLANG = sys.executable, "-m", "ziglang", "c++", "-Wno-nullability-completeness", "-target"
COMPILERS = {
    "macOS arm64": (*CLANG, "aarch64-macos", "-O2"),
    "macOS x86-64": (*CLANG, "x86_64-macos", "-DHOUDINI_X86_BUILDS", "-mcpu=haswell"),
    "Windows, Clang": (*CLANG, "x86_64-windows-gnu", "-DHOUDINI_X86_BUILDS"),
    "Windows, GCC": ("x86_64-w64-mingw32-g++-posix",),
}
# All but module.cpp, which needs the headers of that platform's Python.
UNITS = {
    "build": ["build.cpp"],
    "rest": [
        "threads/thread_pool.cpp",
        "pivots/line_cache.cpp",
        "pivots/line_queue.cpp",
        "audit/auditor.hpp",
        "instruction_sets.hpp",
        "pivots/workspace.hpp",
    ],
}


@pytest.mark.parametrize("platform", COMPILERS)
def test_the_kernel_compiles_without_a_warning(tmp_path, platform):
    if not shutil.which(COMPILERS[platform][0]):
        pytest.skip("needs Debian's g++-mingw-w64-x86-64-posix")
    options = (
        "-std=c++17",
        "-fopenmp-simd",
        "-Wall",
        "-Werror",
        "-DHOUDINI_BUILD=baseline_build",
    )
    for name, files in UNITS.items():
        source = tmp_path / f"{name}.cpp"
        source.write_text("".join(f'#include "{FOLDER / file}"\n' for file in files))
        command = *COMPILERS[platform], *options, "-c", source, "-o", tmp_path / f"{name}.o"
        done = subprocess.run(command, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
