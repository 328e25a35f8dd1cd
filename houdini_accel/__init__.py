"""Exact solution paths of min ‖x‖₁ subject to ‖Ax − b‖∞ ≤ δ, by the ℓ1-Houdini homotopy."""

from pkgutil import extend_path

# Run from a checkout, the package finds the compiled kernel in the installed copy.
__path__ = extend_path(__path__, __name__)

from ._backends import BackendError, to_numpy
from ._interface import (
    GramOperator,
    InfeasibleError,
    Path,
    Solution,
    SolveError,
    solve,
    solve_path,
    solve_paths,
)
from ._model import Status

__version__ = "0.1.0"

__all__ = [
    "BackendError",
    "GramOperator",
    "InfeasibleError",
    "Path",
    "Solution",
    "SolveError",
    "Status",
    "solve",
    "solve_path",
    "solve_paths",
    "to_numpy",
]
