"""The records that every engine shares: the problem, the state of its homotopy, and tolerances."""

from . import tolerances
from .problem import Costs, Problem, Terms
from .state import Limits, Log, Plan, Point, State
from .status import RUNNING, STALE, Status

__all__ = [
    "RUNNING",
    "STALE",
    "Costs",
    "Limits",
    "Log",
    "Plan",
    "Point",
    "Problem",
    "State",
    "Status",
    "Terms",
    "tolerances",
]
