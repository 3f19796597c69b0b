"""Plots of what changed."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from bader_stream.options.checks import one_of
from bader_stream.plots.style import (
    DOWN,
    GREY,
    GROUP_COLOURS,
    INK,
    UP,
    Run,
    group_names,
    labelled_axes,
    legend_above,
    log_scale,
    points,
    shortened,
)
from bader_stream.posterior.labels import find_fitted
from bader_stream.posterior.overview import overview
from bader_stream.posterior.queries import gamma_of
from bader_stream.posterior.selection import joined, take
from bader_stream.posterior.table import LOG_2, Columns

_PAPERS_PROB_DE = 0.9


def _change_label(fit: Run) -> str:
    return "log2 fold change ({1} / {0})".format(*group_names(fit))


def _scatter_calls(ax: Axes, fit: Run, place: Any, mark: str) -> None:
    """`place(table)` gives x and y."""
    view = overview(fit.store)

    def marked(table: Columns) -> NDArray[np.bool_]:
        return table["prob_de"] > _PAPERS_PROB_DE if mark == "prob_de" else table["call"] != "none"

    table = joined([view.sample, take(view.best, marked(view.best) & (view.best["gene"] % view.step > 0))])
    rule = f", prob_de > {_PAPERS_PROB_DE}" if mark == "prob_de" else ""
    up = table["log2_fold_change"] > 0
    (x, y), called = place(table), marked(table)
    points(ax, x[~called], y[~called], GREY, alpha=0.5, label="not called")
    for own, colour, side in ((called & up, UP, "up"), (called & ~up, DOWN, "down")):
        points(ax, x[own], y[own], colour, markersize=3.2, alpha=0.8, label=side + rule)
    legend_above(ax, markerscale=2)


def fold_change(fit: Run, ax: Axes | None = None, *, mark: str = "call") -> Axes:
    """Fold change against mean count, with the calls marked; "s_value" means the same.

    With `mark="prob_de"`, genes are marked as in the paper's figure 1.
    """
    ax = labelled_axes(ax, "mean normalised count", _change_label(fit))
    mark = one_of("mark", mark, ("call", "s_value", "prob_de"))
    _scatter_calls(ax, fit, lambda table: (table["base_mean"], table["log2_fold_change"]), mark)
    ax.axhline(0, color=INK, linewidth=0.6)
    log_scale(ax, "x")
    return ax


def volcano(fit: Run, ax: Axes | None = None) -> Axes:
    """The strength of the evidence, |stat|, against the fold change."""
    ax = labelled_axes(ax, _change_label(fit), "evidence: |stat|, in standard errors")
    _scatter_calls(ax, fit, lambda table: (table["log2_fold_change"], np.abs(table["stat"])), "call")
    ax.set_ylim(bottom=0)
    return ax


def gene(fit: Run, name: str, ax: Axes | None = None) -> Axes:
    """One gene's posterior, a spike at zero and a slab, with its counts in a panel beside it."""
    ax = labelled_axes(ax, _change_label(fit), "probability")
    (match,), design = find_fitted(fit.store, name), fit.store.design
    change = gamma_of(fit.store, match.gene) / LOG_2
    slab, spike = change[change != 0], np.mean(change == 0)
    heights, edges = np.histogram(slab, 30)
    ax.bar(
        edges[:-1],
        heights / len(change),
        np.diff(edges),
        align="edge",
        color=np.where(edges[1:] + edges[:-1] > 0, UP, DOWN),
    )
    ax.plot([0, 0], [0, spike], color=INK, marker="o", markevery=[1], linewidth=2, clip_on=False)
    ax.set_title(f"{shortened(name, 40)}: {spike:.0%} no change", loc="left", parse_math=False)
    ax.use_sticky_edges = False
    ax.set_ylim(bottom=0)

    from mpl_toolkits.axes_grid1 import make_axes_locatable

    side = labelled_axes(make_axes_locatable(ax).append_axes("right", "45%", pad=0.8), "", "normalised count")
    counts = fit.store.normalised(slice(match.row, match.row + 1))[0]
    for index, own in enumerate(design.split(counts)):
        jitter = np.linspace(-0.2, 0.2, len(own) + 2)[1:-1]
        points(side, index + jitter, own, GROUP_COLOURS[index], markersize=6, clip_on=False)
    reference, treatment = (shortened(level, 10) for level in group_names(fit))
    # Long names go on two lines, so that they do not collide.
    labels = [reference, "\n" * (len(reference + treatment) > 12) + treatment]
    side.set_xticks([0, 1], labels, fontsize="small", parse_math=False)
    side.set(xlim=(-0.6, 1.6), ylim=(0, 1.08 * counts.max()))
    return ax
