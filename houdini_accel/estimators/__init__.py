"""scikit-learn estimators for the paper's statistical applications. Their `alpha` is δ."""

try:
    import sklearn  # noqa: F401
except ImportError as error:
    raise ImportError(
        "The estimators need scikit-learn. Install houdini-accel[sklearn]."
    ) from error

from ._clime import CLIME
from ._clime_cv import CLIMECV
from ._dantzig import DantzigSelector
from ._dantzig_cv import DantzigSelectorCV
from ._discriminant import SparseDiscriminant
from ._discriminant_cv import SparseDiscriminantCV

__all__ = [
    "CLIME",
    "CLIMECV",
    "DantzigSelector",
    "DantzigSelectorCV",
    "SparseDiscriminant",
    "SparseDiscriminantCV",
]
