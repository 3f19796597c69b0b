"""Plots of one gene."""

import math

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from bader_stream.base.errors import InputError
from bader_stream.base.wording import counted, flag
from bader_stream.plots.labels import shortened, shortened_within
from bader_stream.plots.results import change_label
from bader_stream.plots.style import DOWN, GREY, INK, UP, Run, colour_of, labelled_axes, legend_above, log_scale, points
from bader_stream.posterior.labels import find_fitted
from bader_stream.posterior.queries import gamma_of
from bader_stream.posterior.selection import rows_named, take
from bader_stream.posterior.table import LOG_2
from bader_stream.posterior.unobserved import filled_by_fit, is_observed
from bader_stream.posterior.usage import PARENT, feature_order
from bader_stream.presentation.arrangement import Arrangement, arrangement, coefficient_columns, curve

# Multiples of the golden ratio, less their whole parts, spread points evenly with no random numbers.
_GOLDEN_RATIO = 0.618
# Judgements of what stays legible.
_CHARACTERS_ON_ONE_LINE = 12
_MOST_FEATURE_LABELS = 40


def _draw_fitted_curve(ax: Axes, fit: Run, name: str, layout: Arrangement, y: NDArray, observed: NDArray) -> None:
    """Draw the gene's fitted curve along the covariate, if the design has such a curve."""
    fitted = curve(fit.store, layout)
    if not fitted:
        return
    columns = coefficient_columns(fit.store)
    if not columns:
        return
    row = rows_named(fit.store, [name])
    coefficients = LOG_2 * np.array([row[column][0] for column in columns])
    library_logs = filled_by_fit(np.log(y)[None], observed[None], fit.store.design.fitted_space)[0]
    logs = library_logs @ fitted.from_logs + coefficients @ fitted.from_coefficients
    has_library = observed @ fitted.averages > 0
    for index in range(len(layout.names)):
        shown = (fitted.series == index) & has_library
        ax.plot(fitted.x[shown], np.exp(logs[shown]), color=colour_of(index))


def _label_levels(ax: Axes, ticks: dict[float, str]) -> None:
    labels = [shortened(level, 10) for level in ticks.values()]
    if sum(map(len, labels)) > _CHARACTERS_ON_ONE_LINE:
        # Every other name goes on a second line, so that they do not collide.
        labels[1::2] = [f"\n{label}" for label in labels[1::2]]
    ax.set_xticks(list(ticks), labels, fontsize="small", parse_math=False)


def counts(fit: Run, name: str, ax: Axes | None = None) -> Axes:
    """One gene's normalised counts by group, or along a design's covariate with the fit. Lines join pairs.

    In usage, a library with no reads of the feature's gene has no share, and is left out.

    Parameters
    ----------
    fit : Fit
        A finished run.
    name : str
        The ID or name of a fitted gene.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = bs.plots.counts(fit, "gene001")
    """
    store = fit.store
    layout = arrangement(store)
    (match,) = find_fitted(store, name)
    ax = labelled_axes(ax, "" if layout.colours_follow_x else shortened(layout.title), "normalised count + 0.5")
    y = store.normalised(slice(match.row, match.row + 1))[0] + 0.5
    observed = is_observed(store, np.array([match.row]))[0]
    gap = np.diff(np.unique(layout.x)).min(initial=1) if layout.ticks else 0
    x = layout.x
    if not layout.joined:
        jitter = np.arange(len(y)) * _GOLDEN_RATIO % 1 - 0.5
        x = x + gap * 0.25 * jitter
    for line in layout.joined:
        drawn = np.asarray(line)[observed[line]]
        ax.plot(x[drawn], y[drawn], color=GREY, linewidth=0.7)
    size = 6 if len(y) < 60 else 3
    for index, series in enumerate(layout.names):
        members = (layout.series == index) & observed
        points(ax, x[members], y[members], colour_of(index), markersize=size, label=shortened(series))
    _draw_fitted_curve(ax, fit, name, layout, y, observed)
    if not observed.all():
        reason = "no reads of the gene" if store.metadata.usage else "an offset of zero"
        left_out = counted(int(np.sum(~observed)), "library", "libraries")
        ax.set_ylabel(f"{ax.get_ylabel()}\n(not shown: {left_out} with {reason})", fontsize="small")
    if layout.ticks:
        _label_levels(ax, layout.ticks)
        ax.set_xlim(layout.x.min() - 0.6 * gap, layout.x.max() + 0.6 * gap)
    ax.set_ylim(min(y.min() / 1.3, y.max() / 4), 1.3 * y.max())
    log_scale(ax, "y")
    if len(layout.names) > 1 and not layout.colours_follow_x:
        legend_above(ax, ncols=2)
    return ax


def gene(fit: Run, name: str, ax: Axes | None = None) -> Axes:
    """One gene's posterior, a spike at zero and a slab, with its counts in a panel beside it.

    Parameters
    ----------
    fit : Fit
        A finished run.
    name : str
        The ID or name of a fitted gene.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes of the posterior.

    Examples
    --------
    >>> ax = bs.plots.gene(fit, "gene001")
    """
    ax = labelled_axes(ax, change_label(fit), "probability")
    (match,) = find_fitted(fit.store, name)
    change = gamma_of(fit.store, match.gene) / LOG_2
    slab = change[change != 0]
    spike = np.mean(change == 0)
    heights, edges = np.histogram(slab, 30)
    colours = np.where(edges[1:] + edges[:-1] > 0, UP, DOWN)
    ax.bar(edges[:-1], heights / len(change), np.diff(edges), align="edge", color=colours)
    ax.plot([0, 0], [0, spike], color=INK, marker="o", markevery=[1], linewidth=2, clip_on=False)
    ax.set_title(f"{shortened(name, 40)}: {spike:.0%} no change", loc="left", parse_math=False)
    ax.use_sticky_edges = False
    ax.set_ylim(bottom=0)

    from mpl_toolkits.axes_grid1 import make_axes_locatable

    width = "45%" if fit.store.design.two_groups else "100%"
    counts(fit, name, make_axes_locatable(ax).append_axes("right", width, pad=0.8))
    return ax


def usage(fit: Run, name: str, ax: Axes | None = None) -> Axes:
    """A gene's features in order, with their shares of its reads in both groups. Those that are called are shaded.

    Parameters
    ----------
    fit : Fit
        A finished usage run.
    name : str
        The ID or name of a gene, or of one of its features.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = bs.plots.usage(fit, "FBgn0010909")
    """
    metadata = fit.store.metadata
    if not metadata.usage:
        raise InputError(f"This run did not test usage. Fit exons or transcripts with {flag('usage', True)}.")
    parent = rows_named(fit.store, [name])[PARENT][0]
    table = rows_named(fit.store, [parent or name])
    table = take(table, table[PARENT] == parent)
    table = take(table, feature_order(table))
    ax = labelled_axes(ax, f"features of {shortened(name, 40)}", "share of the gene's reads")
    x = np.arange(len(table["share"]))
    contrast = metadata.contrast
    groups = {"share_a": contrast.reference, "share_b": contrast.treatment} if contrast.reference else {"share": "all"}
    for index, (column, group) in enumerate(groups.items()):
        ax.plot(x, table[column], marker="o", markersize=4, color=colour_of(index), label=shortened(group))
    for feature in np.flatnonzero(table["call"] != "none"):
        colour = DOWN if table["call"][feature] == "down" else UP
        ax.axvspan(feature - 0.5, feature + 0.5, color=colour, alpha=0.12, lw=0)
    step = math.ceil(len(x) / _MOST_FEATURE_LABELS)
    # Of rows that share their gene's ID, the first has no suffix.
    names = [
        shortened_within(feature_id.removeprefix(parent).lstrip(":#") or "1", 18) for feature_id in table["gene_id"]
    ]
    ax.set_xticks(x[::step], names[::step], rotation=90, fontsize="x-small", parse_math=False)
    ax.set_ylim(bottom=0)
    legend_above(ax)
    return ax
