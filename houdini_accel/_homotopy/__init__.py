"""All that is not the pivot loop: start, refresh, record, merge and certify."""

from .certificate import certify, path_errors
from .driver import Limits, follow
from .journal import Journal
from .lp_driver import follow_by_lp
from .outcome import Outcome, Points
from .retry import retried

__all__ = [
    "Journal",
    "Limits",
    "Outcome",
    "Points",
    "certify",
    "follow",
    "follow_by_lp",
    "path_errors",
    "retried",
]
