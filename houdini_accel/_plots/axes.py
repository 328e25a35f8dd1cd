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


def new_axes(count: int = 1, width: float = 7.0, height: float = 4.6) -> Any:
    return pyplot.subplots(1, count, figsize=(width, height), layout="constrained")[1]


def read_labels(labels: Any, name: str, count: int) -> list[str]:
    texts = [*map(str, labels.to_pylist() if hasattr(labels, "to_pylist") else labels)]
    if len(texts) != count:
        raise ValueError(
            f"{name} has {len(texts)} entries, for {count} variables. Pass one for each."
        )
    return texts
