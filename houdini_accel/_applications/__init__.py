"""The paper's applications. Each says its problem in the general form, and knows no pivots."""

from .clime import clime
from .constrained import basis_pursuit, solve_constrained
from .dantzig import dantzig_path
from .dequantize import Dequantized, dequantize
from .discriminant import discriminant_path
from .precision import Precision

__all__ = [
    "Dequantized",
    "Precision",
    "basis_pursuit",
    "clime",
    "dantzig_path",
    "dequantize",
    "discriminant_path",
    "solve_constrained",
]
