"""P-values and intervals, from one sparse regression for each variable."""

from .coefficients import coefficient_tests
from .differences import difference_tests
from .edges import edge_tests
from .results import CoefficientTests, DifferenceTests, EdgeTests

__all__ = [
    "CoefficientTests",
    "DifferenceTests",
    "EdgeTests",
    "coefficient_tests",
    "difference_tests",
    "edge_tests",
]
