"""Heatmaps whose columns are libraries, under a bar for each factor of the design."""

import itertools
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation
from numpy.typing import NDArray

from bader_stream.options.checks import whole_number
from bader_stream.plots.labels import distinct_labels, gene_labels, shortened
from bader_stream.plots.libraries import library_labels, most_varied_logs
from bader_stream.plots.style import (
    GREY,
    INK,
    Run,
    colour_of,
    labelled_axes,
    legend_above,
    legend_entries,
    short_number,
)
from bader_stream.posterior.counts import count_batches, plain_log2, without_blocks
from bader_stream.posterior.selection import gene_list, rows_named, rows_of, take
from bader_stream.posterior.table import Columns
from bader_stream.posterior.unobserved import about_mean, filled_by_fit, is_observed
from bader_stream.presentation.arrangement import Factor, arrangement, axis_factor, series_factors
from bader_stream.presentation.overview import overview

# Judgements of what stays legible at the report's size.
_MOST_NAMED_COLUMNS = 50
_MOST_COLUMNS = 400
_CHARACTERS_ACROSS = 54
BAR_POINTS = 15
"""The height of a bar with its labels."""


def _library_order(fit: Run) -> NDArray[np.int64]:
    """The libraries' indices, ordered by group. Of very many libraries, an even sample."""
    layout = arrangement(fit.store)
    step = math.ceil(len(layout.x) / _MOST_COLUMNS)
    return np.lexsort([layout.x, layout.series])[::step]


def _above(ax: Axes, points: float) -> Any:
    """A transform of (column, 1) to so many points above the axes."""
    return ax.get_xaxis_transform() + ScaledTranslation(0, points / 72, ax.figure.dpi_scale_trans)


def _runs(codes: NDArray) -> list[tuple[int, list[int]]]:
    """Each stretch of columns with one code."""
    stretches = itertools.groupby(range(len(codes)), key=lambda column: int(codes[column]))
    return [(code, list(columns)) for code, columns in stretches]


def _bar_text(ax: Axes, row: int, x: float, text: str, colour: str, align: str = "center") -> None:
    above_bar = _above(ax, row * BAR_POINTS + 7)
    ax.text(x, 1, text, ha=align, fontsize=8, color=colour, transform=above_bar, parse_math=False)


def _factor_bar(ax: Axes, row: int, factor: Factor, order: NDArray, first_colour: int) -> None:
    """The levels' names stand on the bar if all of them fit, and otherwise in a legend."""
    runs = _runs(factor.codes[order])
    labels = distinct_labels(factor.levels, 24)
    fits = all(len(labels[code]) <= _CHARACTERS_ACROSS * len(columns) / len(order) for code, columns in runs)
    in_legend = set()
    for code, columns in runs:
        colour = colour_of(first_colour + code)
        style: dict[str, Any] = {"transform": _above(ax, row * BAR_POINTS + 3), "clip_on": False, "color": colour}
        if fits:
            _bar_text(ax, row, float(np.mean(columns)), labels[code], colour)
        elif code not in in_legend:
            style["label"] = labels[code]
            in_legend.add(code)
        ends = [columns[0] - 0.45, columns[-1] + 0.45]
        ax.plot(ends, [1, 1], linewidth=3, solid_capstyle="butt", scalex=False, scaley=False, **style)


def _measurement_bar(ax: Axes, values: NDArray, series: NDArray) -> None:
    """Draw a numeric column as a grey bar, darker where it is higher. The ends of each series show their values."""
    shares = (values - values.min()) / (np.ptp(values) or 1)
    style: dict[str, Any] = {"transform": _above(ax, 3), "clip_on": False, "linewidth": 3, "solid_capstyle": "butt"}
    for column, share in enumerate(shares):
        grey = str(0.85 - 0.75 * share)
        ax.plot([column - 0.5, column + 0.5], [1, 1], color=grey, scalex=False, scaley=False, **style)
    for _, columns in _runs(series):
        _bar_text(ax, 0, columns[0] - 0.4, short_number(float(f"{values[columns[0]]:.3g}")), INK, "left")
        _bar_text(ax, 0, columns[-1] + 0.4, short_number(float(f"{values[columns[-1]]:.3g}")), INK, "right")


def _design_bars(ax: Axes, fit: Run, order: NDArray[np.int64]) -> None:
    """Draw a titled bar for each factor of the design. The lowest is the one that the question is about."""
    metadata = fit.store.metadata
    layout = arrangement(fit.store)
    along = axis_factor(metadata)
    colours_used = 0
    if along:
        _factor_bar(ax, 0, along, order, 0)
        colours_used = len(along.levels)
    else:
        _measurement_bar(ax, layout.x[order], layout.series[order])
    titles = [layout.title]
    for factor in reversed(series_factors(metadata)):
        _factor_bar(ax, len(titles), factor, order, colours_used)
        colours_used += len(factor.levels)
        titles.append(factor.title)
    if not layout.colours_follow_x:
        for row, title in enumerate(titles):
            _bar_text(ax, row, -0.5, f"{shortened(title, 12)}  ", INK, "right")
    if legend_entries(ax):
        over_bars = ax.transAxes + ScaledTranslation(0, len(titles) * BAR_POINTS / 72, ax.figure.dpi_scale_trans)
        legend_above(ax, bbox_transform=over_bars, handlelength=1)


def _draw_matrix(
    ax: Axes | None, fit: Run, values: NDArray, row_labels: list[str] | None, scale: str, **colours: Any
) -> Axes:
    """The columns are libraries, under a bar for each group. Without `row_labels`, so are the rows."""
    ax = labelled_axes(ax, "", "")
    image = ax.imshow(values, aspect="auto", interpolation="nearest", **colours)
    image.set_cmap(image.get_cmap().with_extremes(bad=GREY))
    ax.figure.colorbar(image, ax=ax, fraction=0.04, pad=0.02).set_label(scale, fontsize="small")
    order = _library_order(fit)
    column_labels = []
    if len(order) <= _MOST_NAMED_COLUMNS:
        labels_by_library = library_labels(fit)
        column_labels = [labels_by_library[library] for library in order]
    if row_labels is None:
        row_labels = column_labels
    for axis, labels, rotation in ((ax.xaxis, column_labels, 90), (ax.yaxis, row_labels, 0)):
        size = 7 if len(labels) <= 32 else 5.5
        axis.set_ticks(range(len(labels)), labels, fontsize=size, rotation=rotation, parse_math=False)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    _design_bars(ax, fit, order)
    return ax


def distances(fit: Run, ax: Axes | None = None, *, remove_blocks: bool = False) -> Axes:
    """The root mean square difference between each two libraries, over the 500 genes that vary most.

    Parameters
    ----------
    fit : Fit
        A finished run.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.
    remove_blocks : bool, default False
        First take out what blocks and hidden factors add.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = bs.plots.distances(fit, remove_blocks=True)
    """
    order = _library_order(fit)
    logs, observed = (values[:, order].astype(float) for values in most_varied_logs(fit, remove_blocks))
    # Each pair is compared over the genes that are observed in both.
    own_squares = (logs**2).T @ observed
    sums = np.maximum(own_squares + own_squares.T - 2 * logs.T @ logs, 0)
    shared_genes = observed.T @ observed
    squares = sums / np.where(shared_genes > 0, shared_genes, np.nan)
    np.fill_diagonal(squares, 0)
    return _draw_matrix(ax, fit, np.sqrt(squares), None, "distance, stabilised log2", cmap="Blues_r")


def _order_by_pattern(fit: Run, table: Columns, logs: NDArray) -> NDArray[np.int64]:
    """By fold change. A joint test's has no sign, so there by the angle in the first two principal components."""
    if not fit.store.design.joint:
        return np.argsort(-table["log2_fold_change"])
    patterns = logs / np.maximum(np.linalg.norm(logs, axis=1, keepdims=True), 1e-9)
    scores = np.linalg.svd(patterns, full_matrices=False)[0]
    second = min(1, scores.shape[1] - 1)
    return np.argsort(np.arctan2(scores[:, 0], scores[:, second]))


def heatmap(
    fit: Run, genes: Iterable[str] | None = None, ax: Axes | None = None, *, top: int = 30, remove_blocks: bool = True
) -> Axes:
    """Genes by libraries: log2 counts about each gene's mean.

    In usage, a cell is grey where the library has no reads of the feature's gene.

    Parameters
    ----------
    fit : Fit
        A finished run.
    genes : iterable of str, optional
        IDs or names of the genes to show, in this order.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.
    top : int, default 30
        Without `genes`, how many of the most certain genes to show.
    remove_blocks : bool, default True
        First take out what blocks and hidden factors add.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = bs.plots.heatmap(fit, top=20)
    """
    store = fit.store
    if genes is None:
        best = overview(store).best
        fitted = np.flatnonzero(best["gene"] >= 0)
        table = take(best, fitted[: whole_number("top", top, 1)])
        input_rows = table["row"]
        counts = table["counts"]
    else:
        genes = gene_list(genes)
        table = rows_named(store, genes)
        input_rows = rows_of(store, genes)
        _, counts = next(count_batches(store, input_rows, False, False))
    observed = is_observed(store, input_rows)
    logs = plain_log2(counts)
    if remove_blocks:
        logs = without_blocks(store, filled_by_fit(logs, observed, store.design.fitted_space))
    order = _library_order(fit)
    observed = observed[:, order]
    logs = about_mean(logs[:, order], observed)
    rows = _order_by_pattern(fit, table, logs) if genes is None else np.arange(len(logs))
    labels = gene_labels(take(table, rows))
    # A few extreme values must not wash out the rest.
    limit = max(float(np.quantile(np.abs(logs), 0.98)), 0.1)
    scale = "log2 share, about the feature's mean" if store.metadata.usage else "log2, about the gene's mean"
    shown = np.where(observed, logs, np.nan)[rows]
    return _draw_matrix(ax, fit, shown, labels, scale, cmap="RdBu_r", vmin=-limit, vmax=limit)
