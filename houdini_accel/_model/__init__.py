"""The records that every engine shares: the problem, the state of its homotopy, and tolerances."""

from . import tolerances
from .problem import Costs, Problem, Setup, Terms
from .state import Limits, Log, Plan, Point, State
from .status import RUNNING, STALE, STARTING, Status
from .vectors import Vectors

__all__ = [
    "RUNNING",
    "STALE",
    "STARTING",
    "Costs",
    "Limits",
    "Log",
    "Plan",
    "Point",
    "Problem",
    "Setup",
    "State",
    "Status",
    "Terms",
    "Vectors",
    "tolerances",
]
