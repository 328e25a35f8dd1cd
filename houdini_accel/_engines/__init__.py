"""The pivot loops. The array and fused engines advance one state; the LP engine stands apart."""

from .base import Engine
from .choice import Engines, choose_engine, engine_name

__all__ = ["Engine", "Engines", "choose_engine", "engine_name"]
