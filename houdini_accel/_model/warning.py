"""Warnings that point at the caller's own line."""

import sys
import warnings


def warn(message: str) -> None:
    """Warn at the first frame outside this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("houdini_accel"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RuntimeWarning, stacklevel=level)
