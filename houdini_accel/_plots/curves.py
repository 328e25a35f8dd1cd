"""Coefficients and scores against the penalty."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import LogLocator, NullLocator
from scipy.sparse import csr_array

from .axes import COLOURS, legend_beside, new_axes, read_labels

#: More breakpoints than this get a square-root scale, if most lie in the last tenth of the path.
CROWDED = 12
#: The last share of a path, in which a fit to noise can dwarf all that came before.
TAIL = 0.01
#: The curves that get a colour and a name. More could not be told apart.
NAMED_CURVES = 10
#: Ticks on the square-root scale keep this share of the axis apart, so their labels never touch.
TICK_GAP = 0.09
#: A score is flat where it stays within this share of its range from its end, which is a pixel.
FLAT = 0.002
#: Of such a flat end, this factor of alpha is shown, which is enough to see that it is flat.
FLAT_SPAN = 10
#: From this many decades of alpha, there is room for only one tick in each.
CROWDED_DECADES = 4


def plot_path(
    deltas: np.ndarray,
    x: csr_array,
    ax: Any,
    names: Sequence[str] | None,
    labels: tuple[str, str] = ("δ", "x(δ)"),
    sizes: np.ndarray | None = None,
) -> Any:
    """Draw a curve for each entry that is ever nonzero, with δ falling to the right.

    It highlights the largest nonzero `sizes`, or without them the curves that last longest.
    """
    texts = None if names is None else read_labels(names, "names", x.shape[1])
    ax, used = ax or new_axes(), np.unique(x.indices)
    curves = x[:, used].toarray()
    lifetimes = -np.diff(deltas) @ ((curves[1:] != 0) | (curves[:-1] != 0))
    ranks, xlabel = lifetimes if sizes is None else sizes[used], labels[0]
    count = min(NAMED_CURVES, len(used) if sizes is None else np.count_nonzero(ranks))
    leading, others = np.split(np.argsort(-ranks, kind="stable"), [count])
    if len(deltas) > CROWDED and np.median(deltas) < deltas[0] / 10:
        deltas, curves = _use_root_scale(ax, deltas, curves)
        xlabel += ", on a square-root scale"
    ax.axhline(0, color="0.8", linewidth=0.8)
    drawn = _blank_where_zero(curves)
    lines = ax.plot(deltas, drawn[:, leading], linewidth=1.4, zorder=3)
    for line, colour in zip(lines, COLOURS, strict=False):
        line.set_color(colour)
    ax.plot(deltas, drawn[:, others], color="0.65", linewidth=0.7)
    if texts and count:
        legend_beside(ax, lines, [texts[j] for j in used[leading]])
    ax.set(xlabel=xlabel, ylabel=labels[1])
    ax.xaxis.set_inverted(True)
    if len(used):
        _frame(ax, deltas, curves)
    return ax


def _blank_where_zero(curves: np.ndarray) -> np.ndarray:
    """Return the curves with NaN where they run along zero, which would else be a thick line."""
    is_nonzero = np.pad(curves != 0, [(1, 1), (0, 0)])
    return np.where(is_nonzero[:-2] | is_nonzero[1:-1] | is_nonzero[2:], curves, np.nan)


def _round_ticks(low: float, high: float) -> list[float]:
    """Return numbers such as 5, 2, 1 and 0.5 in this range, spread over a square-root scale."""
    top = int(np.floor(np.log10(high)))
    powers = range(top, top - 4, -1)  # the ticks of any lower power would all touch zero's
    candidates = [float(f"{digit}e{power}") for power in powers for digit in (5, 2, 1)]
    ticks = [0.0] if low == 0 else []
    for tick in candidates:
        gaps = (abs(tick**0.5 - other**0.5) for other in ticks)
        if low <= tick <= high and all(gap >= TICK_GAP * high**0.5 for gap in gaps):
            ticks.append(tick)
    return sorted(ticks)


def _use_root_scale(
    ax: Any, deltas: np.ndarray, curves: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Put δ on a square-root scale, and return the curves at more points, since they bend."""
    ax.set_xscale(
        "function", functions=(lambda d: np.sign(d) * np.abs(d) ** 0.5, lambda r: r * np.abs(r))
    )
    ax.set_xticks(_round_ticks(deltas[-1], deltas[0]))
    ax.xaxis.set_major_formatter("{x:g}")
    fine = np.union1d(-deltas, -(np.linspace(deltas[-1] ** 0.5, deltas[0] ** 0.5, 100)[1:-1] ** 2))
    return -fine, np.column_stack([np.interp(fine, -deltas, curve) for curve in curves.T])


def _frame(ax: Any, deltas: np.ndarray, curves: np.ndarray) -> None:
    """Let the last part of a path leave the frame if it would flatten the rest, and say so."""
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
    shown = _before_flat_end(alphas, mean, chosen)
    alphas, scores, mean = alphas[shown], scores[shown], mean[shown]
    ax.plot(alphas, mean, label=f"mean over {folds} folds" if folds > 1 else alone)
    if folds > 1:
        error = scores.std(axis=1, ddof=1) / np.sqrt(folds)
        ax.fill_between(alphas, mean - error, mean + error, alpha=0.2, label="± one standard error")
    ax.axvline(chosen, color="black", linestyle="--", linewidth=1, label=f"alpha = {chosen:.3g}")
    ax.set(xlabel="alpha", ylabel=label)
    if 0 < 5 * alphas.min() < alphas.max():
        ax.set_xscale("log")
        is_narrow = alphas.max() < 10**CROWDED_DECADES * alphas.min()
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 3) if is_narrow else (1,)))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter("")
    ax.xaxis.set_inverted(True)
    ax.legend(frameon=False)
    if sizes is not None:
        _mark_sizes(ax, alphas, sizes[shown], unit)
    return ax


def _before_flat_end(alphas: np.ndarray, mean: np.ndarray, chosen: float) -> slice:
    """Return the alphas to show. A whole path ends in many decades in which nothing changes."""
    moving = alphas[np.abs(mean - mean[-1]) > FLAT * np.ptp(mean)]
    if not (len(moving) and 0 < 10**CROWDED_DECADES * alphas[-1] < alphas[0]):
        return slice(None)
    least = min(moving[-1], chosen) / FLAT_SPAN
    return slice(np.count_nonzero(alphas >= least))


def _mark_sizes(ax: Any, alphas: np.ndarray, sizes: np.ndarray, unit: str) -> None:
    """Write the sizes of the models along the top, at evenly spread values of alpha."""
    places = ax.xaxis.get_transform().transform(alphas)
    wanted = np.linspace(places[0], places[-1], 8)
    marked = np.unique(np.abs(places[:, None] - wanted).argmin(axis=0))
    top = ax.secondary_xaxis("top")
    top.set_xticks(alphas[marked], [f"{size:,.0f}" for size in sizes[marked]])
    top.xaxis.set_minor_locator(NullLocator())
    top.set_xlabel(unit)
