"""The `Solver` and the solving calls: they pose a problem, run it, and package its outcome."""

from .calls import solve, solve_path, solve_paths
from .solver import Solver

__all__ = ["Solver", "solve", "solve_path", "solve_paths"]
