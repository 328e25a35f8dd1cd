"""The public calls: they check input, choose a backend and an engine, and wrap the outcome."""

from .errors import InfeasibleError, SolveError
from .gram import GramOperator
from .path import Path
from .solution import Solution
from .solve import solve, solve_path, solve_paths

__all__ = [
    "GramOperator",
    "InfeasibleError",
    "Path",
    "Solution",
    "SolveError",
    "solve",
    "solve_path",
    "solve_paths",
]
