"""The pictures. Only this package loads matplotlib, and it is imported when one is asked for."""

try:
    import matplotlib  # noqa: F401
except ImportError as error:
    raise ImportError("Plots need matplotlib. Install houdini-accel[plot].") from error

from .curves import plot_path, plot_selection
from .graphs import plot_precision
from .intervals import plot_intervals

__all__ = ["plot_intervals", "plot_path", "plot_precision", "plot_selection"]
