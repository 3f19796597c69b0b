"""The plot of gene sets."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from bader_stream.plots.labels import shortened
from bader_stream.plots.style import DOWN, GREY, INK, UP, labelled_axes, legend_above, points
from bader_stream.posterior.table import Columns
from bader_stream.presentation.set_summary import CALL_Q_VALUE, directional, saturated, short_set_name, threshold_of
from bader_stream.store.migrations import current_enrichment

_NUMBERS = ("size", "expected_up", "expected_down", "ratio", "ratio_low", "ratio_high", "q_value", "q_up", "q_down")


def enrichment(table: Any, ax: Axes | None = None, *, top: int = 15) -> Axes:
    """The first sets of the table from `Fit.enrich`.

    Each has its enrichment ratio with a 95% interval; or, if nearly all genes change, its shares that go up and down.

    Parameters
    ----------
    table : pandas.DataFrame
        The result of `Fit.enrich`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.
    top : int, default 15
        How many sets to show, of those that have a q-value.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = bs.plots.enrichment(fit.enrich("sets.gmt"), top=10)
    """
    table = current_enrichment(table)
    rows = np.flatnonzero(np.isfinite(np.asarray(table["q_value"], float)))[:top]
    # Without directional tests, no set is marked as shifted.
    shown = {name: np.ones(len(rows)) for name in ("q_up", "q_down")}
    shown |= {name: np.asarray(table[name], float)[rows] for name in _NUMBERS if name in table}
    beyond = f"\n(log2 fold change beyond ±{threshold_of(table):g})" if threshold_of(table) else ""
    if directional(table) and saturated(table):
        ax = labelled_axes(ax, f"share of the set's genes that go down, and up{beyond}", "")
        _shares(ax, shown)
    else:
        ax = labelled_axes(ax, f"share of DE genes: in the set / among the rest{beyond}", "")
        _ratios(ax, shown)
    names = [shortened(short_set_name(name), 44) for name in np.asarray(table["gene_set"])[rows]]
    ax.set_yticks(np.arange(len(rows)), names, parse_math=False)
    ax.set_ylim(len(rows) - 0.4, -0.6)
    legend_above(ax)
    return ax


def _ratios(ax: Axes, shown: Columns) -> None:
    up, down, enriched = (shown[name] <= CALL_Q_VALUE for name in ("q_up", "q_down", "q_value"))
    edge = 1.05 * np.max(shown["ratio_high"], where=np.isfinite(shown["ratio_high"]), initial=2)
    low, middle, high = (np.minimum(shown[name], edge) for name in ("ratio_low", "ratio", "ratio_high"))
    for members, colour, marker, label in (
        (up, UP, "^", f"shifted up (q ≤ {CALL_Q_VALUE})"),
        (down, DOWN, "v", f"shifted down (q ≤ {CALL_Q_VALUE})"),
        (enriched & ~up & ~down, INK, "o", f"enriched (q ≤ {CALL_Q_VALUE})"),
        (~enriched & ~up & ~down, GREY, "o", "as random sets can be"),
    ):
        rows = np.flatnonzero(members)
        if len(rows):
            ax.hlines(rows, low[rows], high[rows], colour)
            points(ax, middle[rows], rows, colour, marker=marker, markersize=7, label=label)
    ax.axvline(1, color=INK, linewidth=0.6)
    ax.set_xlim(0, edge)


def _shares(ax: Axes, shown: Columns) -> None:
    """A bar has its colour where the set is shifted that way."""
    for side, sign, colour in (("down", -1, DOWN), ("up", 1, UP)):
        shares = sign * shown[f"expected_{side}"] / shown["size"]
        called = shown[f"q_{side}"] <= CALL_Q_VALUE
        ax.barh(np.arange(len(shares)), shares, 0.7, color=np.where(called, colour, GREY).tolist())
        label = f"shifted {side} (q ≤ {CALL_Q_VALUE})"
        # No points: this makes the legend's entry.
        points(ax, np.empty(0), np.empty(0), colour, marker="s", markersize=7, label=label)
    ax.axvline(0, color=INK, linewidth=0.6)
    ax.set_xlim(-1, 1)
    ax.xaxis.set_major_formatter(ticker.FuncFormatter(lambda share, _: f"{abs(share):.0%}"))
