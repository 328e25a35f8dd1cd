"""What differs between array libraries. Everything above this layer is the same on all of them."""

from .base import Array, Backend, BackendError
from .choice import backend_of, choose_backend, to_numpy
from .numpy import HOST
from .solo import SOLO

__all__ = [
    "HOST",
    "SOLO",
    "Array",
    "Backend",
    "BackendError",
    "backend_of",
    "choose_backend",
    "to_numpy",
]
