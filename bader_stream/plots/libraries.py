"""Plots of how alike the libraries are."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from numpy.typing import NDArray

from bader_stream.base.errors import InputError
from bader_stream.base.wording import did_you_mean, flag, listed, quoted
from bader_stream.options.checks import whole_number
from bader_stream.plots.style import (
    GREY,
    GROUP_COLOURS,
    Run,
    colour_of,
    gene_labels,
    label_points,
    labelled_axes,
    legend_above,
    points,
    shortened,
)
from bader_stream.posterior.arrangement import arrangement
from bader_stream.posterior.counts import count_batches, on_log_scale
from bader_stream.posterior.overview import overview
from bader_stream.posterior.selection import gene_list, joined, rows_of, select, take
from bader_stream.posterior.table import Columns

# As in DESeq2's plotPCA, so that users see the picture that they know.
_VARIED_GENES = 500
# Judgements of what stays legible at the report's size.
_MOST_LABELLED_POINTS = 30
_MOST_LEGEND_ENTRIES = 15
_MOST_NAMED_COLUMNS = 48
_MOST_COLUMNS = 400
_LARGEST_JOINED_BLOCK = 3
_MOST_JOINED_BLOCKS = 30
# For when the colours run out.
_MARKERS = "os^Dv"


def _most_varied_logs(fit: Run, remove_blocks: bool) -> NDArray[np.float64]:
    """(genes, libraries), about each gene's mean."""
    logs = on_log_scale(fit.store, overview(fit.store).sample["counts"], remove_blocks)
    logs = logs[np.argsort(-logs.var(axis=1))[:_VARIED_GENES]]
    return logs - logs.mean(axis=1, keepdims=True)


def _sheet_column(fit: Run, name: str | None) -> tuple[str, list[str]]:
    """Its title and its cells. With no name, the condition."""
    metadata = fit.store.metadata
    columns = {metadata.contrast.along: [library.group for library in metadata.libraries]} | metadata.sheet
    if name is None:
        name = metadata.contrast.along
    if name not in columns:
        raise InputError(
            f"The run has no column {quoted(name)} for {flag('color')}.{did_you_mean(name, columns)} It has "
            f"{listed(columns, 30)}."
        )
    return name, columns[name]


def _as_numbers(cells: list[str]) -> NDArray[np.float64] | None:
    try:
        return np.array(cells, float)
    except ValueError:
        return None


def _colour_points(ax: Axes, x: NDArray, y: NDArray, name: str, cells: list[str], first_levels: list[str]) -> None:
    """A colour for each level; or a colour bar, for numbers with too many values for that."""
    present = [level for level in first_levels if level in cells]
    levels = list(dict.fromkeys([*present, *cells]))
    size = 8 if len(x) < 60 else 4
    numbers = _as_numbers(cells)
    if numbers is not None and len(levels) >= len(GROUP_COLOURS):
        bar = ax.figure.colorbar(ax.scatter(x, y, size**2, numbers), ax=ax, fraction=0.05)
        bar.set_label(shortened(name), parse_math=False)
        return
    for index, level in enumerate(levels):
        members = np.array(cells) == level
        marker = _MARKERS[index // len(GROUP_COLOURS) % len(_MARKERS)]
        points(ax, x[members], y[members], colour_of(index), markersize=size, marker=marker, label=shortened(level, 18))


def _join_blocks(ax: Axes, x: NDArray, y: NDArray, factor: str, levels: list[str]) -> None:
    """A line from each library to the centre of its block, if the blocks are small and few."""
    blocks = [np.flatnonzero(np.array(levels) == level) for level in dict.fromkeys(levels)]
    if max(map(len, blocks)) > _LARGEST_JOINED_BLOCK or len(blocks) > _MOST_JOINED_BLOCKS:
        return
    spokes = []
    for members in blocks:
        centre = (x[members].mean(), y[members].mean())
        spokes += [[(x[library], y[library]), centre] for library in members]
    ax.add_collection(LineCollection(spokes, colors=GREY, linestyles=":", zorder=1, label=f"same {shortened(factor)}"))


def pca(fit: Run, ax: Axes | None = None, *, color: str | None = None, remove_blocks: bool = False) -> Axes:
    """The libraries on the first two principal components of the 500 genes that vary most.

    `color` is a column of the sheet. Dotted lines join the libraries of a pair, or of another small block.
    """
    metadata = fit.store.metadata
    logs = _most_varied_logs(fit, remove_blocks)
    name, cells = _sheet_column(fit, color)
    _, singular_values, directions = np.linalg.svd(logs, full_matrices=False)
    variances = singular_values**2
    # A single gene has one component, so one of zeros is added.
    shares = np.append(variances / max(np.sum(variances), 1e-12), 0)
    x, y = np.vstack([singular_values[:, None] * directions, np.zeros(logs.shape[1])])[:2]

    ax = labelled_axes(ax, f"component 1 ({shares[0]:.0%} of the variance)", f"component 2 ({shares[1]:.0%})")
    first_levels = list(arrangement(fit.store).ticks.values()) if color is None else []
    _colour_points(ax, x, y, name, cells, first_levels)
    if factors := metadata.contrast.random_and_blocks:
        _join_blocks(ax, x, y, factors[0], metadata.sheet[factors[0]])
    ax.margins(0.18)
    ax.autoscale_view()
    if len(x) <= _MOST_LABELLED_POINTS:
        label_points(ax, x, y, [shortened(library.name, 16) for library in metadata.libraries])
    if 0 < len(ax.lines) <= _MOST_LEGEND_ENTRIES:
        legend_above(ax)
    return ax


def _library_order(fit: Run) -> NDArray[np.int64]:
    """By group. Of very many libraries, an even sample."""
    layout = arrangement(fit.store)
    step = math.ceil(len(layout.x) / _MOST_COLUMNS)
    return np.lexsort([layout.x, layout.series])[::step]


def _group_bars(ax: Axes, fit: Run, order: NDArray[np.int64]) -> None:
    """A named bar above each group's columns."""
    layout = arrangement(fit.store)
    if layout.ticks and len(layout.names) == 1:
        names = list(layout.ticks.values())
        groups = np.searchsorted(list(layout.ticks), layout.x)[order]
    else:
        names = layout.names
        groups = layout.series[order]
    for index, name in enumerate(names):
        columns = np.flatnonzero(groups == index)
        if not name or not len(columns):
            continue
        style: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "clip_on": False, "color": colour_of(index)}
        ends = [columns[0] - 0.45, columns[-1] + 0.45]
        ax.plot(ends, [1.012, 1.012], linewidth=3, solid_capstyle="butt", scalex=False, scaley=False, **style)
        label = shortened(name, max(4, 60 * len(columns) // len(order)))
        ax.text(columns.mean(), 1.03, label, ha="center", fontsize=8, parse_math=False, **style)


def _draw_matrix(
    ax: Axes | None, fit: Run, values: NDArray, row_labels: list[str] | None, scale: str, **colours: Any
) -> Axes:
    """The columns are libraries, under a bar for each group. Without `row_labels`, so are the rows."""
    ax = labelled_axes(ax, "", "")
    image = ax.imshow(values, aspect="auto", interpolation="nearest", **colours)
    ax.figure.colorbar(image, ax=ax, fraction=0.04, pad=0.02).set_label(scale, fontsize="small")
    order = _library_order(fit)
    column_labels = []
    if len(order) <= _MOST_NAMED_COLUMNS:
        column_labels = [shortened(fit.store.metadata.libraries[library].name, 16) for library in order]
    if row_labels is None:
        row_labels = column_labels
    for axis, labels, rotation in ((ax.xaxis, column_labels, 90), (ax.yaxis, row_labels, 0)):
        size = 7 if len(labels) <= 32 else 5.5
        axis.set_ticks(range(len(labels)), labels, fontsize=size, rotation=rotation, parse_math=False)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    _group_bars(ax, fit, order)
    return ax


def distances(fit: Run, ax: Axes | None = None, *, remove_blocks: bool = False) -> Axes:
    """The root mean square difference between each two libraries, over the 500 genes that vary most."""
    logs = _most_varied_logs(fit, remove_blocks)[:, _library_order(fit)]
    products = logs.T @ logs / len(logs)
    squares = np.maximum(products.diagonal() + products.diagonal()[:, None] - 2 * products, 0)
    return _draw_matrix(ax, fit, np.sqrt(squares), None, "distance, log2", cmap="Blues_r")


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
    """Stabilised log counts about each gene's mean: of `genes` in their order, or of the `top` most certain."""
    store = fit.store
    if genes is None:
        best = overview(store).best
        fitted = np.flatnonzero(best["gene"] >= 0)
        table = take(best, fitted[: whole_number("top", top, 1)])
        counts = table["counts"]
    else:
        genes = gene_list(genes)
        table = joined(select(store, genes, None, None))
        _, counts = next(count_batches(store, rows_of(store, genes), False, False))
    logs = on_log_scale(store, counts, remove_blocks)[:, _library_order(fit)]
    logs -= logs.mean(axis=1, keepdims=True)
    rows = _order_by_pattern(fit, table, logs) if genes is None else np.arange(len(logs))
    labels = gene_labels(take(table, rows))
    # A few extreme values must not wash out the rest.
    limit = max(float(np.quantile(np.abs(logs), 0.98)), 0.1)
    return _draw_matrix(
        ax, fit, logs[rows], labels, "log2, about the gene's mean", cmap="RdBu_r", vmin=-limit, vmax=limit
    )
