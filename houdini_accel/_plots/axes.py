"""What all the pictures share."""

from typing import Any

import numpy as np
from matplotlib import colormaps, pyplot

#: Strong ones and then pale ones. Grey is kept for what is not highlighted.
COLOURS = np.vstack(
    [
        colormaps["tab20"]([0, 2, 4, 6, 8, 10, 12, 16, 18]),
        [0.1, 0.1, 0.45, 1],
        colormaps["tab20"]([1, 3, 5, 7, 9, 11, 13, 17, 19]),
    ]
)
#: The inches that a legend keeps from the axes and from the edge of the figure together.
LEGEND_MARGIN = 0.15


def new_axes(count: int = 1, width: float = 7.0, height: float = 4.6) -> Any:
    """Return so many axes side by side in a new figure, whose size is in inches."""
    return pyplot.subplots(1, count, figsize=(width, height), layout="constrained")[1]


def legend_beside(ax: Any, handles: list[Any], texts: list[str], **style: Any) -> None:
    """Put a legend to the right of the axes, and keep it within the figure.

    A figure with a layout engine makes the room itself. In any other, the axes give up some width.
    """
    place: dict[str, Any] = {"loc": "center left", "bbox_to_anchor": (1, 0.5)}
    legend = ax.legend(handles, texts, frameon=False, **place, **style)
    figure = ax.figure
    if getattr(figure, "get_layout_engine", lambda: None)() is not None:
        return
    box = ax.get_position(original=True)
    needed = (legend.get_window_extent().width + LEGEND_MARGIN * figure.dpi) / figure.bbox.width
    width = max(min(box.width, 1 - needed - box.x0), box.width / 2)
    ax.set_position([box.x0, box.y0, width, box.height])


def read_labels(labels: Any, name: str, count: int) -> list[str]:
    """Return one text for each variable, or raise an error if the number is wrong."""
    texts = [*map(str, labels.to_pylist() if hasattr(labels, "to_pylist") else labels)]
    if len(texts) != count:
        raise ValueError(
            f"{name} has {len(texts)} entries, for {count} variables. Pass one for each."
        )
    return texts
