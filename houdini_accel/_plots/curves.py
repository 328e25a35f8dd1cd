"""Coefficients and scores against the penalty."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import LogLocator, NullLocator
from scipy.sparse import csr_array

from .axes import COLOURS, new_axes, read_labels

CROWDED = 12  # breakpoints, which need more room if most lie in the last tenth of a path
TAIL = 0.01  # the last share of a path, in which a fit to noise can dwarf all that came before


def plot_path(
    deltas: np.ndarray,
    x: csr_array,
    ax: Any,
    names: Sequence[str] | None,
    labels: tuple[str, str] = ("δ", "x(δ)"),
    sizes: np.ndarray | None = None,
) -> Any:
    """A curve for each entry that is ever nonzero, with δ falling to the right as it is solved.

    It highlights the largest nonzero `sizes`, or without them the curves that last longest.
    """
    texts = None if names is None else read_labels(names, "names", x.shape[1])
    ax, used = ax or new_axes(), np.unique(x.indices)
    curves = x[:, used].toarray()
    lifetimes = -np.diff(deltas) @ ((curves[1:] != 0) | (curves[:-1] != 0))
    ranks, xlabel = lifetimes if sizes is None else sizes[used], labels[0]
    count = min(10, len(used) if sizes is None else np.count_nonzero(ranks))
    leading, others = np.split(np.argsort(-ranks, kind="stable"), [count])
    if len(deltas) > CROWDED and np.median(deltas) < deltas[0] / 10:
        deltas, curves = _use_root_scale(ax, deltas, curves)
        xlabel += ", on a square-root scale"
    ax.axhline(0, color="0.8", linewidth=0.8)
    lines = ax.plot(deltas, curves[:, leading], linewidth=1.4, zorder=3)
    for line, colour in zip(lines, COLOURS, strict=False):
        line.set_color(colour)
    ax.plot(deltas, curves[:, others], color="0.65", linewidth=0.7)
    if texts and count:
        named = [texts[j] for j in used[leading]]
        ax.legend(lines, named, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    ax.set(xlabel=xlabel, ylabel=labels[1])
    ax.xaxis.set_inverted(True)
    if len(used):
        _frame(ax, deltas, curves)
    return ax


def _use_root_scale(
    ax: Any, deltas: np.ndarray, curves: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Segments bend on that scale, so it returns the curves at more points."""
    ax.set_xscale(
        "function", functions=(lambda d: np.sign(d) * np.abs(d) ** 0.5, lambda r: r * np.abs(r))
    )
    ticks = np.linspace(deltas[-1] ** 0.5, deltas[0] ** 0.5, 7) ** 2
    ax.set_xticks([float(f"{tick:.2g}") for tick in ticks])
    ax.xaxis.set_major_formatter("{x:g}")
    fine = np.union1d(-deltas, -(np.linspace(deltas[-1] ** 0.5, deltas[0] ** 0.5, 100)[1:-1] ** 2))
    return -fine, np.column_stack([np.interp(fine, -deltas, curve) for curve in curves.T])


def _frame(ax: Any, deltas: np.ndarray, curves: np.ndarray) -> None:
    """Where the tail would flatten the rest, it may leave the frame, and a note says so."""
    cut = deltas[-1] + TAIL * (deltas[0] - deltas[-1])
    at_cut = [np.interp(-cut, -deltas, curve) for curve in curves.T]
    body = np.vstack([curves[deltas > cut], at_cut])
    low, high = min(body.min(), 0), max(body.max(), 0)
    if np.ptp(curves) > 1.5 * (high - low) > 0:
        ax.set_ylim(low - 0.15 * (high - low), high + 0.15 * (high - low))
        note = f"values from {curves.min():.3g} to {curves.max():.3g} in the last {TAIL:.0%}"
        ax.set_title(f"Cut off: {note}", loc="right", fontsize=8, color="0.4")


def plot_selection(
    alphas: np.ndarray,
    scores: np.ndarray,
    chosen: float,
    label: str,
    ax: Any,
    sizes: np.ndarray | None,
    unit: str,
    alone: str | None = None,
) -> Any:
    """Draw the mean of (alphas, folds) scores, within one standard error, and the chosen alpha.

    `alone` names the curve if there is only one.
    """
    ax, mean, folds = ax or new_axes(), scores.mean(axis=1), scores.shape[1]
    ax.plot(alphas, mean, label=f"mean over {folds} folds" if folds > 1 else alone)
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
    if sizes is not None:
        _mark_sizes(ax, alphas, sizes, unit)
    return ax


def _mark_sizes(ax: Any, alphas: np.ndarray, sizes: np.ndarray, unit: str) -> None:
    """Along the top, at evenly spread values of alpha."""
    places = ax.xaxis.get_transform().transform(alphas)
    wanted = np.linspace(places[0], places[-1], 8)
    marked = np.unique(np.abs(places[:, None] - wanted).argmin(axis=0))
    top = ax.secondary_xaxis("top")
    top.set_xticks(alphas[marked], [f"{size:,.0f}" for size in sizes[marked]])
    top.xaxis.set_minor_locator(NullLocator())
    top.set_xlabel(unit)
