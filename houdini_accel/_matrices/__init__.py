"""The one interface through which the engines and the certificate reach A."""

from .base import Matrix
from .centred import Centred
from .dense import Dense, stack_size
from .gram import Factor, Gram, dense_data
from .operator import Operator
from .sparse import Sparse

__all__ = [
    "Centred",
    "Dense",
    "Factor",
    "Gram",
    "Matrix",
    "Operator",
    "Sparse",
    "dense_data",
    "stack_size",
]
