"""Solves again, with the careful engine's help, whatever has failed its certificate."""

from .attempts import retries

__all__ = ["retries"]
