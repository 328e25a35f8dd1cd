"""The one interface through which the engines and the certificate reach A."""

from .base import Matrix
from .dense import Dense
from .gram import Gram
from .operator import Operator
from .sparse import Sparse

__all__ = ["Dense", "Gram", "Matrix", "Operator", "Sparse"]
