"""Drives an engine from round to round, records what it finds, and retries what fails.

The pivot loop of the paper is in `_engines/array.py`.
"""

from .conclusion import certify
from .driver import Driver
from .journal import Journal
from .lone import lone_outcome
from .lp_driver import rounds_by_lp
from .retry import retries

__all__ = ["Driver", "Journal", "certify", "lone_outcome", "retries", "rounds_by_lp"]
