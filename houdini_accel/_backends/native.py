"""The compiled CPU kernel, which an install without a C++ compiler lacks."""

from functools import cache
from importlib import import_module
from typing import Any

try:
    kernel: Any = import_module("houdini_accel._kernel")
    why_missing = ""
except ImportError as error:
    kernel = None
    why_missing = (
        f"the compiled CPU kernel did not load ({error}). "
        "Install GCC or Clang, then install houdini-accel again."
    )


@cache
def instruction_set() -> str:
    """The fastest build of the kernel that this processor can run."""
    return kernel.instruction_sets()[0]
