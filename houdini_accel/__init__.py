"""Exact solution paths of min ‖x‖₁ subject to ‖Ax − b‖∞ ≤ δ, by the ℓ1-Houdini homotopy."""

from importlib import import_module
from pkgutil import extend_path
from typing import TYPE_CHECKING

# Run from a checkout, the package finds the compiled kernel in the installed copy.
__path__ = extend_path(__path__, __name__)

from . import datasets
from ._applications import (
    Dequantized,
    Precision,
    basis_pursuit,
    clime,
    dantzig_path,
    dequantize,
    discriminant_path,
    solve_constrained,
)
from ._backends import BackendError, to_numpy
from ._inference import (
    CoefficientTests,
    DifferenceTests,
    EdgeTests,
    coefficient_tests,
    difference_tests,
    edge_tests,
)
from ._model import Status
from ._placement.gram_operator import GramOperator
from ._results import InfeasibleError, Path, Solution, SolveError
from ._solving import Solver, solve, solve_path, solve_paths

__version__ = "0.5.0"

__all__ = [
    "BackendError",
    "CoefficientTests",
    "Dequantized",
    "DifferenceTests",
    "EdgeTests",
    "GramOperator",
    "InfeasibleError",
    "Path",
    "Precision",
    "Solution",
    "SolveError",
    "Solver",
    "Status",
    "basis_pursuit",
    "clime",
    "coefficient_tests",
    "dantzig_path",
    "datasets",
    "dequantize",
    "difference_tests",
    "discriminant_path",
    "edge_tests",
    "solve",
    "solve_constrained",
    "solve_path",
    "solve_paths",
    "to_numpy",
]


if TYPE_CHECKING:
    from . import estimators as estimators
else:

    def __getattr__(name: str) -> object:
        if name == "estimators":  # on first use, since it loads scikit-learn
            return import_module(f"{__name__}.estimators")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
