"""The pictures. Only this module loads matplotlib, and it is imported when one is asked for."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array, triu
from scipy.sparse.csgraph import reverse_cuthill_mckee

try:
    from matplotlib import pyplot
    from matplotlib.collections import LineCollection
    from matplotlib.ticker import LogLocator
except ImportError as error:
    raise ImportError("Plots need matplotlib. Install houdini-accel[plot].") from error

LABELLED_CURVES = 10
LABELLED_VARIABLES = 40
NEGATIVE, POSITIVE = "#2166ac", "#b2182b"


def _new_axes(count: int = 1, width: float = 7.0) -> Any:
    return pyplot.subplots(1, count, figsize=(width, 4.6), layout="constrained")[1]


def _require_names(names: Sequence[str] | None, count: int) -> None:
    if names is not None and len(names) != count:
        raise ValueError(
            f"names has {len(names)} entries, for {count} variables. Pass one for each."
        )


def plot_path(
    deltas: np.ndarray,
    x: csr_array,
    ax: Any,
    names: Sequence[str] | None,
    labels: tuple[str, str] = ("δ", "x(δ)"),
) -> Any:
    """A curve for each entry that is ever nonzero, with δ falling to the right as it is solved."""
    _require_names(names, x.shape[1])
    ax, used = ax or _new_axes(), np.unique(x.indices)
    curves = x[:, used].toarray()
    order = np.argsort(-np.abs(curves[-1]), kind="stable")
    ax.axhline(0, color="0.8", linewidth=0.8)
    leading = ax.plot(deltas, curves[:, order[:LABELLED_CURVES]], linewidth=1.4, zorder=3)
    ax.plot(deltas, curves[:, order[LABELLED_CURVES:]], color="0.65", linewidth=0.7)
    if names is not None and len(used):
        texts = [str(list(names)[j]) for j in used[order[:LABELLED_CURVES]]]
        ax.legend(leading, texts, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    ax.set(xlabel=labels[0], ylabel=labels[1])
    ax.xaxis.set_inverted(True)
    return ax


def plot_selection(
    alphas: np.ndarray, scores: np.ndarray, chosen: float, label: str, ax: Any
) -> Any:
    """The mean of (alphas, folds) scores, within one standard error, and the chosen alpha."""
    ax, mean, folds = ax or _new_axes(), scores.mean(axis=1), scores.shape[1]
    ax.plot(alphas, mean, label="mean over folds" if folds > 1 else None)
    if folds > 1:
        error = scores.std(axis=1, ddof=1) / np.sqrt(folds)
        ax.fill_between(alphas, mean - error, mean + error, alpha=0.2, label="± one standard error")
    ax.axvline(chosen, color="black", linestyle="--", linewidth=1, label=f"alpha = {chosen:.3g}")
    ax.set(xlabel="alpha", ylabel=label)
    if 0 < 5 * alphas.min() < alphas.max():
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter("")
    ax.xaxis.set_inverted(True)
    ax.legend(frameon=False)
    return ax


def plot_precision(correlations: csr_array, axes: Any, names: Sequence[str] | None) -> Any:
    """Partial correlations as a matrix, and as a graph on a circle that keeps neighbours close."""
    size = correlations.shape[0]
    _require_names(names, size)
    matrix_ax, graph_ax = axes = _new_axes(2, 10.5) if axes is None else axes
    edges = triu(correlations, 1, format="coo")
    weights = np.nan_to_num(edges.data)
    # A few strong edges must not wash out the rest.
    limit = np.quantile(np.abs(weights), 0.9) if weights.any() else 1.0
    image = matrix_ax.imshow((edges + edges.T).toarray(), cmap="RdBu_r", vmin=-limit, vmax=limit)
    matrix_ax.figure.colorbar(image, ax=matrix_ax, shrink=0.8, extend="both")
    matrix_ax.set_title("Partial correlations")

    angles = 2 * np.pi * np.argsort(reverse_cuthill_mckee(correlations, symmetric_mode=True)) / size
    points = np.column_stack([np.cos(angles), np.sin(angles)])
    strength = np.minimum(np.abs(weights) / limit, 1)
    lines = LineCollection(
        list(np.stack([points[edges.row], points[edges.col]], axis=1)),
        colors=list(np.where(weights > 0, POSITIVE, NEGATIVE)),
        linewidths=(0.1 + 1.9 * strength) * min(1, (100 / max(len(weights), 1)) ** 0.5),
        alpha=0.7,
    )
    graph_ax.add_collection(lines)
    graph_ax.scatter(*points.T, s=min(25, 1000 / size), color="0.2", zorder=3)
    graph_ax.set(aspect="equal", xlim=(-1.35, 1.35), ylim=(-1.35, 1.35))
    graph_ax.set_title(
        f"{len(weights)} edges, of which {np.count_nonzero(weights < 0)} are negative (blue)"
    )
    graph_ax.set_axis_off()
    if size <= LABELLED_VARIABLES:
        texts = [str(name) for name in (range(size) if names is None else names)]
        matrix_ax.set_xticks(range(size), texts, rotation=90, fontsize=7)
        matrix_ax.set_yticks(range(size), texts, fontsize=7)
        for text, angle, point in zip(texts, np.degrees(angles), points, strict=True):
            turn, side = (angle + 180, "right") if point[0] < 0 else (angle, "left")
            graph_ax.text(
                *1.06 * point,
                text,
                rotation=turn,
                rotation_mode="anchor",
                ha=side,
                va="center",
                fontsize=7,
            )
    return axes
