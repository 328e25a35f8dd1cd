"""Drives an engine from round to round, records what it finds, and retries what fails.

The pivot loop of the paper is in `_engines/array.py`.
"""

from .conclusion import certify
from .descent import Descent
from .driver import follow
from .journal import Journal
from .lp_driver import follow_by_lp
from .retry import retried

__all__ = ["Descent", "Journal", "certify", "follow", "follow_by_lp", "retried"]
