"""Writes names beside points, so that none covers another."""

from textwrap import fill
from typing import Any

import numpy as np

#: The points between the centre of a dot and its name, which just clear the dot.
GAP = 3.0
DIRECTIONS = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)])
#: A name may move this many points further out, and a line then leads back to its dot.
STEPS = np.arange(0, 80, 8)


def write_names(ax: Any, points: np.ndarray, names: list[str]) -> None:
    """Write each name in the nearest place that is free of the dots and of the names before it."""
    style = {"ha": "center", "va": "center", "textcoords": "offset points", "fontsize": 7}
    backing = {"facecolor": "white", "edgecolor": "none", "alpha": 0.7, "pad": 0.3}
    notes = [
        ax.annotate(fill(name, 16, break_long_words=False), point, (0, 0), bbox=backing, **style)
        for name, point in zip(names, points, strict=True)
    ]
    for note in notes:
        note.set(in_layout=False, zorder=4)
    ax.figure.draw_without_rendering()
    unit = 72 / ax.figure.dpi
    dots = ax.transData.transform(points) * unit
    centres, halves = dots, np.full(dots.shape, GAP - 1)
    for note, dot, point in zip(notes, dots, points, strict=True):
        half = note.get_window_extent().size * unit / 2 + 0.5
        offsets = (DIRECTIONS * (half + GAP + STEPS[:, None, None])).reshape(-1, 2)
        covered = (np.abs((dot + offsets)[:, None] - centres) < half + halves).all(axis=2)
        best = covered.sum(axis=1).argmin()
        note.set_position(offsets[best])
        centres, halves = np.vstack([centres, dot + offsets[best]]), np.vstack([halves, half])
        if best >= len(DIRECTIONS):
            end = ax.transData.inverted().transform(centres[-1] / unit)
            line = np.column_stack([point, end])
            ax.plot(*line, color="0.5", linewidth=0.4, scalex=False, scaley=False)
