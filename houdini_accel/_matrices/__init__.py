"""The one interface through which the engines and the certificate reach A."""

from .base import Matrix
from .boxed import Boxed, BoxedColumns, boxed
from .centred import Centred
from .dense import Dense
from .gram import Factor, Gram, dense_data
from .gram_stack import GramStack, stack_size
from .operator import Operator
from .sparse import Sparse

#: The classes that are a `Matrix`.
MATRICES = Dense, Sparse, Gram, GramStack, Operator

__all__ = [
    "MATRICES",
    "Boxed",
    "BoxedColumns",
    "Centred",
    "Dense",
    "Factor",
    "Gram",
    "GramStack",
    "Matrix",
    "Operator",
    "Sparse",
    "boxed",
    "dense_data",
    "stack_size",
]
