"""Reaches one delta without the path to it: guess an answer, make it exact, and prove it."""

from .attempts import Guesser
from .rule import may_guess_for

__all__ = ["Guesser", "may_guess_for"]
