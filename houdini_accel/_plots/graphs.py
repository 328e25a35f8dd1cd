"""A precision matrix as a heat map and as a graph."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from scipy.sparse import coo_array, csr_array, triu

from .._input.arrays import read_count
from .axes import COLOURS, legend_beside, new_axes, read_labels
from .labels import write_names
from .layout import NAMED_VARIABLES, clustered_order, positions

#: The most cells along a side of the heat map. With more, one edge would be too small to see.
CELLS = 120
NEGATIVE, POSITIVE = "#2166ac", "#b2182b"
#: A graph of the strongest edges is sparse, so it has room to name this many variables.
NAMED_IN_A_GRAPH = 130
#: The width in points, and the opacity, of an edge of no strength and of the strongest.
WIDTHS, OPACITIES = (0.2, 3.5), (0.08, 0.95)
#: Beyond this many edges all get thinner and the weak ones fainter, so that they hide no others.
UNCROWDED_EDGES = 150


def plot_precision(
    correlations: csr_array,
    axes: Any,
    names: Sequence[Any],
    groups: Any,
    max_edges: int | None,
    title: str = "Partial correlations",
) -> Any:
    """Draw a heat map and a graph, with the variables ordered by group and then by links."""
    size = correlations.shape[0]
    texts = read_labels(names, "names", size)
    labels = [""] * size if groups is None else read_labels(groups, "groups", size)
    kinds, codes = np.unique(labels, return_inverse=True)
    edges = triu(correlations, 1, format="coo")
    edges.data = np.nan_to_num(edges.data)
    limit = np.abs(edges.data).max(initial=0) or 1.0
    colours = np.tile([0.2, 0.2, 0.2, 1], (size, 1)) if groups is None else _colours(codes)
    count = edges.nnz if max_edges is None else read_count(max_edges, "max_edges")

    axes = new_axes(2, 12.5, 5.4) if axes is None else axes
    matrix_ax, graph_ax = (None, axes) if isinstance(axes, Axes) else axes
    order = None
    if matrix_ax is not None:
        weights = _weights(edges)
        members = [np.flatnonzero(codes == code) for code in range(len(kinds))]
        order = np.concatenate([own[clustered_order(weights[own][:, own])] for own in members])
        _draw_matrix(matrix_ax, edges, order, limit, title)
        group_sizes: Any = np.bincount(codes) if groups is not None else []
        _name_cells(matrix_ax, [texts[j] for j in order], group_sizes)

    drawn, shown = _strongest(edges, count)
    if order is None or groups is not None or drawn is not edges:
        order = clustered_order(_weights(drawn))
    points = positions(_weights(drawn), order)
    _draw_graph(graph_ax, drawn, points, limit, colours[shown])
    negative = f"of which {np.count_nonzero(drawn.data < 0):,} are negative (blue)"
    if drawn is edges:
        graph_ax.set_title(f"{edges.nnz:,} edges, {negative}")
    else:
        graph_ax.set_title(f"The strongest {count:,} of {edges.nnz:,} edges,\n{negative}")
    if groups is not None and len(kinds) <= len(COLOURS):
        dots = [
            Line2D([], [], marker="o", linestyle="", color=one) for one in COLOURS[: len(kinds)]
        ]
        legend_beside(graph_ax, dots, kinds.tolist(), fontsize=8)
    if len(shown) <= (NAMED_VARIABLES if drawn is edges else NAMED_IN_A_GRAPH):
        write_names(graph_ax, points, [texts[j] for j in shown])
    return axes


def _weights(edges: coo_array) -> csr_array:
    """Return the magnitudes of the edges as a symmetric matrix."""
    return csr_array(abs(edges + edges.T))


def _colours(codes: np.ndarray) -> np.ndarray:
    """Return the colour of each group."""
    return COLOURS[codes % len(COLOURS)]


def _strongest(edges: coo_array, count: int) -> tuple[coo_array, np.ndarray]:
    """Return so many of the strongest edges, renumbered, and the variables that they link."""
    if count >= edges.nnz:
        return edges, np.arange(edges.shape[0])
    kept = np.argsort(-np.abs(edges.data), kind="stable")[:count]
    shown, ends = np.unique([edges.row[kept], edges.col[kept]], return_inverse=True)
    return coo_array((edges.data[kept], tuple(ends.reshape(2, -1))), (len(shown),) * 2), shown


def _name_cells(ax: Any, names: list[str], group_sizes: Any) -> None:
    """Outline each group on the heat map, and name the variables if they are few."""
    corners, colours = np.cumsum(group_sizes) - 0.5, _colours(np.arange(len(group_sizes)))
    for corner, size, colour in zip(corners, group_sizes, colours, strict=True):
        ax.add_patch(Rectangle((corner - size,) * 2, size, size, fill=False, color=colour))
    if len(names) <= NAMED_VARIABLES:
        ax.set_xticks(range(len(names)), names, rotation=90, fontsize=7)
        ax.set_yticks(range(len(names)), names, fontsize=7)
    else:
        ax.set(xticks=[], yticks=[], xlabel=f"{len(names)} variables, with linked ones together")


def _draw_matrix(ax: Any, edges: coo_array, order: np.ndarray, limit: float, title: str) -> None:
    """Draw the heat map. A cell that covers several pairs shows the strongest."""
    size, cells = len(order), min(len(order), CELLS)
    place, rising = np.argsort(order) * cells // size, np.argsort(np.abs(edges.data))
    rows, columns = np.sort([place[edges.row[rising]], place[edges.col[rising]]], axis=0)
    picture = np.zeros((cells, cells))
    picture[rows, columns] = edges.data[rising]
    picture += np.triu(picture, 1).T
    extent = -0.5, size - 0.5, size - 0.5, -0.5
    image = ax.imshow(
        picture, "RdBu_r", vmin=-limit, vmax=limit, extent=extent, interpolation="nearest"
    )
    ax.figure.colorbar(image, ax=ax, shrink=0.8)
    ax.set_title(title + ", the strongest in each cell" * (cells < size))


def _draw_graph(
    ax: Any, edges: coo_array, points: np.ndarray, limit: float, colours: np.ndarray
) -> None:
    """Draw the variables at these points. An edge's width and opacity follow its strength."""
    rising = np.argsort(np.abs(edges.data), kind="stable")  # so that strong edges lie on top
    values, ends = edges.data[rising], np.stack([edges.row[rising], edges.col[rising]], axis=1)
    strength = np.abs(values) / limit
    room = min(1, (UNCROWDED_EDGES / max(edges.nnz, 1)) ** 0.25)
    opacity = np.interp(strength, (0, 1), (room * OPACITIES[0], OPACITIES[1]))
    lines = LineCollection(
        list(points[ends]),
        colors=list(np.where(values > 0, POSITIVE, NEGATIVE)),
        linewidths=room * np.interp(strength, (0, 1), WIDTHS),
        alpha=opacity if edges.nnz else None,
    )
    ax.add_collection(lines)
    ax.scatter(
        *points.T, s=np.clip(6000 / len(points), 3, 30), color=colours, zorder=3, linewidths=0
    )
    ax.set(aspect="equal")
    ax.margins(0.06)
    ax.set_axis_off()
