"""What differs between array libraries. Everything above this layer is the same on all of them."""

from .base import Array, Backend, BackendError
from .choice import backend_of, choose_backend, to_numpy
from .numpy import HOST, NumPyBackend

__all__ = [
    "HOST",
    "Array",
    "Backend",
    "BackendError",
    "NumPyBackend",
    "backend_of",
    "choose_backend",
    "to_numpy",
]
