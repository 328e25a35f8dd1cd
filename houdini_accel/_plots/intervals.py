"""Confidence intervals, one above the other."""

from typing import Any

import numpy as np

from .._input.arrays import read_count
from .axes import COLOURS, new_axes


def plot_intervals(table: np.ndarray, level: float, max_rows: int, ax: Any) -> Any:
    """Draw the intervals of the table's first rows. Those found at this level stand out."""
    shown = table[np.isfinite(table["estimate"])][: read_count(max_rows, "max_rows")]
    ax, places = ax or new_axes(height=1.4 + 0.22 * len(shown)), np.arange(len(shown))
    colours = np.where(shown["q_value"][:, None] <= 1 - level, COLOURS[0], [0.6, 0.6, 0.6, 1])
    ax.axvline(0, color="0.3", linewidth=0.8)
    ax.hlines(places, shown["lower"], shown["upper"], colours)
    ax.scatter(shown["estimate"], places, 18, colours, zorder=3)
    ax.set_yticks(places, shown["name"].astype(str))
    ax.set(xlabel=f"coefficient, with its {100 * level:g}% interval", ylim=(len(shown), -1))
    part = f"The {len(shown)} smallest p-values of {len(table):,}. " * (len(shown) < len(table))
    ax.set_title(f"{part}Blue has q ≤ {1 - level:.3g}", fontsize=9)
    return ax
