"""P-values and intervals, from one CLIME column for each variable."""

from .coefficients import coefficient_tests
from .edges import edge_tests
from .results import CoefficientTests, EdgeTests

__all__ = ["CoefficientTests", "EdgeTests", "coefficient_tests", "edge_tests"]
