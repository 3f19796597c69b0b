"""Plots of one gene."""

import numpy as np
from matplotlib.axes import Axes

from bader_stream.base.errors import InputError
from bader_stream.base.wording import flag
from bader_stream.plots.results import change_label
from bader_stream.plots.style import (
    DOWN,
    GREY,
    INK,
    UP,
    Run,
    colour_of,
    labelled_axes,
    legend_above,
    log_scale,
    points,
    shortened,
)
from bader_stream.posterior.arrangement import arrangement, coefficient_columns, curve
from bader_stream.posterior.labels import find_fitted
from bader_stream.posterior.queries import gamma_of
from bader_stream.posterior.selection import joined, select, take
from bader_stream.posterior.table import LOG_2
from bader_stream.posterior.usage import PARENT, feature_order


def counts(fit: Run, name: str, ax: Axes | None = None) -> Axes:
    """One gene's normalised counts by group, or along a design's covariate with the fit. Lines join pairs."""
    store, placed = fit.store, arrangement(fit.store)
    (match,), ax = (
        find_fitted(store, name),
        labelled_axes(ax, shortened(placed.title) * bool(store.metadata.question), "normalised count + 0.5"),
    )
    y = store.normalised(slice(match.row, match.row + 1))[0] + 0.5
    gap = np.diff(np.unique(placed.x)).min(initial=1) if placed.ticks else 0
    x = placed.x + gap * 0.25 * (np.arange(len(y)) * 0.618 % 1 - 0.5) * (not placed.joined)
    for line in placed.joined:
        ax.plot(x[line], y[line], color=GREY, linewidth=0.7)
    for index, series in enumerate(placed.names):
        own = placed.series == index
        points(ax, x[own], y[own], colour_of(index), markersize=6 if len(y) < 60 else 3, label=shortened(series))
    if (fitted := curve(store, placed)) and (columns := coefficient_columns(store)):
        row = joined(select(store, [name], None, None))
        logs = (
            np.log(y) @ fitted.from_logs + LOG_2 * np.array([row[own][0] for own in columns]) @ fitted.from_coefficients
        )
        for index in range(len(placed.names)):
            ax.plot(fitted.x[fitted.series == index], np.exp(logs[fitted.series == index]), color=colour_of(index))
    if placed.ticks:
        labels = [shortened(own, 10) for own in placed.ticks.values()]
        # Long names go on two lines, so that they do not collide.
        ax.set_xticks(
            list(placed.ticks),
            ["\n" * (i % 2 * (len("".join(labels)) > 12)) + own for i, own in enumerate(labels)],
            fontsize="small",
            parse_math=False,
        )
        ax.set_xlim(placed.x.min() - 0.6 * gap, placed.x.max() + 0.6 * gap)
    ax.set_ylim(min(y.min() / 1.3, y.max() / 4), 1.3 * y.max())
    log_scale(ax, "y")
    if store.metadata.question and len(placed.names) > 1:
        legend_above(ax, ncols=2)
    return ax


def gene(fit: Run, name: str, ax: Axes | None = None) -> Axes:
    """One gene's posterior, a spike at zero and a slab, with its counts in a panel beside it."""
    ax, (match,) = labelled_axes(ax, change_label(fit), "probability"), find_fitted(fit.store, name)
    change = gamma_of(fit.store, match.gene) / LOG_2
    slab, spike = change[change != 0], np.mean(change == 0)
    heights, edges = np.histogram(slab, 30)
    colours = np.where(edges[1:] + edges[:-1] > 0, UP, DOWN)
    ax.bar(edges[:-1], heights / len(change), np.diff(edges), align="edge", color=colours)
    ax.plot([0, 0], [0, spike], color=INK, marker="o", markevery=[1], linewidth=2, clip_on=False)
    ax.set_title(f"{shortened(name, 40)}: {spike:.0%} no change", loc="left", parse_math=False)
    ax.use_sticky_edges = False
    ax.set_ylim(bottom=0)

    from mpl_toolkits.axes_grid1 import make_axes_locatable

    counts(
        fit,
        name,
        make_axes_locatable(ax).append_axes("right", "100%" if fit.store.metadata.question else "45%", pad=0.8),
    )
    return ax


def usage(fit: Run, name: str, ax: Axes | None = None) -> Axes:
    """A gene's features in order, with their shares of its reads in both groups. Those that are called are shaded."""
    metadata = fit.store.metadata
    if not metadata.usage:
        raise InputError(f"This run did not test usage. Fit exons or transcripts with {flag('usage', True)}.")
    parent = joined(select(fit.store, [name], None, None))[PARENT][0]
    table = joined(select(fit.store, [parent or name], None, None))
    table = take(table, table[PARENT] == parent)
    table, ax = (
        take(table, feature_order(table)),
        labelled_axes(ax, f"features of {shortened(name, 40)}", "share of the gene's reads"),
    )
    x = np.arange(len(table["share"]))
    for index, (column, group) in enumerate(
        [("share_a", metadata.reference), ("share_b", metadata.treatment)] if metadata.reference else [("share", "all")]
    ):
        ax.plot(x, table[column], marker="o", markersize=4, color=colour_of(index), label=shortened(group))
    for place in np.flatnonzero(table["call"] != "none"):
        ax.axvspan(place - 0.5, place + 0.5, color=DOWN if table["call"][place] == "down" else UP, alpha=0.12, lw=0)
    step, names = (
        -(-len(x) // 40),
        [shortened(own.removeprefix(parent).lstrip(":#") or "1", 18) for own in table["gene_id"]],
    )
    ax.set_xticks(x[::step], names[::step], rotation=90, fontsize="x-small", parse_math=False)
    ax.set_ylim(bottom=0)
    legend_above(ax)
    return ax
