"""The compiled CPU kernel, which an install lacks if it could not be built."""

import os
import shutil
import sys
import sysconfig
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

AGAIN = "install houdini-accel again with pip's --force-reinstall --no-cache-dir"


def _likely_cause() -> str:
    """Return why the kernel was probably not built, since a failed build leaves no word of it."""
    if not Path(sysconfig.get_path("include"), "Python.h").exists():
        return f"Python's headers are missing. Install them (python3-dev on Debian), and {AGAIN}."
    if sys.platform == "win32":
        return (
            "On Windows it needs Visual Studio's Build Tools with their Clang component. Install "
            f"those, set CMAKE_GENERATOR_TOOLSET=ClangCL, and {AGAIN}."
        )
    if not (os.environ.get("CXX") or any(map(shutil.which, ("c++", "g++", "clang++")))):
        return f"There is no C++ compiler. Install GCC or Clang, and {AGAIN}."
    return f"It needs a GCC or Clang that can build C++17. To see what failed, {AGAIN} --verbose."


try:
    kernel: Any = import_module("houdini_accel._kernel")
    why_missing = ""
except ModuleNotFoundError:
    kernel, why_missing = None, f"the compiled CPU kernel was not built. {_likely_cause()}"
except ImportError as error:
    kernel = None
    why_missing = f"the compiled CPU kernel did not load ({error}). To build it here, {AGAIN}."


@cache
def instruction_set() -> str:
    """Return the name of the fastest build of the kernel that this processor can run."""
    return kernel.instruction_sets()[0]
