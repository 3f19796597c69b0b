"""Plots of how alike the libraries are."""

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

_VARIED_GENES = 500
_MOST_LABELS, _MOST_TICKS, _MOST_SHOWN = 30, 48, 400
_LARGEST_JOINED_BLOCK, _MOST_LINES = 3, 30


def _varied(fit: Run, remove_blocks: bool) -> NDArray[np.float64]:
    """(genes, libraries), about each gene's mean."""
    logs = on_log_scale(fit.store, overview(fit.store).sample["counts"], remove_blocks)
    logs = logs[np.argsort(-logs.var(axis=1))[:_VARIED_GENES]]
    return logs - logs.mean(axis=1, keepdims=True)


def _column(fit: Run, name: str | None) -> tuple[str, list[str]]:
    metadata = fit.store.metadata
    columns = {metadata.condition: [library.group for library in metadata.libraries]} | metadata.sheet
    if (name := metadata.condition if name is None else name) not in columns:
        raise InputError(
            f"The run has no column {quoted(name)} for {flag('color')}.{did_you_mean(name, columns)} It has "
            f"{listed(columns, 30)}."
        )
    return name, columns[name]


def _colour_points(ax: Axes, x: NDArray, y: NDArray, name: str, cells: list[str], first: list[str]) -> None:
    levels, size = list(dict.fromkeys([*(own for own in first if own in cells), *cells])), 8 if len(x) < 60 else 4
    try:
        numbers = np.array(cells, float) if len(levels) > len(GROUP_COLOURS) - 1 else None
    except ValueError:
        numbers = None
    if numbers is not None:
        bar = ax.figure.colorbar(ax.scatter(x, y, size**2, numbers), ax=ax, fraction=0.05)
        bar.set_label(shortened(name), parse_math=False)
        return
    for index, level in enumerate(levels):
        own, marker = np.array(cells) == level, "os^Dv"[index // len(GROUP_COLOURS) % 5]
        points(ax, x[own], y[own], colour_of(index), markersize=size, marker=marker, label=shortened(level, 18))


def pca(fit: Run, ax: Axes | None = None, *, color: str | None = None, remove_blocks: bool = False) -> Axes:
    """The libraries on the first two principal components of the 500 genes that vary most.

    `color` is a column of the sheet. Dotted lines join the libraries of a pair, or of another small block.
    """
    metadata, logs = fit.store.metadata, _varied(fit, remove_blocks)
    name, cells = _column(fit, color)
    _, sizes, directions = np.linalg.svd(logs, full_matrices=False)
    shares = np.append(sizes**2 / max(np.sum(sizes**2), 1e-12), 0)
    x, y = np.vstack([sizes[:, None] * directions, np.zeros(logs.shape[1])])[:2]
    ax = labelled_axes(ax, f"component 1 ({shares[0]:.0%} of the variance)", f"component 2 ({shares[1]:.0%})")
    _colour_points(ax, x, y, name, cells, list(arrangement(fit.store).ticks.values()) * (color is None))
    for block, values in list(metadata.design.factors.items())[:1]:
        members = [np.flatnonzero(np.array(values) == level) for level in dict.fromkeys(values)]
        if max(map(len, members)) <= _LARGEST_JOINED_BLOCK and len(members) <= _MOST_LINES:
            spokes = [[(x[i], y[i]), (x[own].mean(), y[own].mean())] for own in members for i in own]
            ax.add_collection(
                LineCollection(spokes, colors=GREY, linestyles=":", zorder=1, label=f"same {shortened(block)}")
            )
    ax.margins(0.18)
    ax.autoscale_view()
    if len(x) <= _MOST_LABELS:
        label_points(ax, x, y, [shortened(library.name, 16) for library in metadata.libraries])
    if 0 < len(ax.lines) <= 15:
        legend_above(ax)
    return ax


def _order(fit: Run) -> NDArray[np.int64]:
    """By group. Of very many libraries, an even sample."""
    placed = arrangement(fit.store)
    return np.lexsort([placed.x, placed.series])[:: -(-len(placed.x) // _MOST_SHOWN)]


def _tiles(ax: Axes | None, fit: Run, values: NDArray, rows: list[str] | None, scale: str, **colours: Any) -> Axes:
    """The columns are libraries, under a bar for each group. Without `rows`, so are the rows."""
    ax, placed, order = labelled_axes(ax, "", ""), arrangement(fit.store), _order(fit)
    image = ax.imshow(values, aspect="auto", interpolation="nearest", **colours)
    ax.figure.colorbar(image, ax=ax, fraction=0.04, pad=0.02).set_label(scale, fontsize="small")
    names = [shortened(fit.store.metadata.libraries[i].name, 16) for i in order]
    for axis, labels, turn in ((ax.xaxis, names, 90), (ax.yaxis, names if rows is None else rows, 0)):
        labels = labels * (len(labels) <= _MOST_TICKS or labels is rows)
        axis.set_ticks(
            range(len(labels)), labels, fontsize=7 if len(labels) <= 32 else 5.5, rotation=turn, parse_math=False
        )
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    by_level = bool(placed.ticks) and len(placed.names) == 1
    groups = np.searchsorted(list(placed.ticks), placed.x)[order] if by_level else placed.series[order]
    for index, name in enumerate(placed.ticks.values() if by_level else placed.names):
        if name and len(own := np.flatnonzero(groups == index)):
            bar: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "clip_on": False, "color": colour_of(index)}
            ax.plot(
                [own[0] - 0.45, own[-1] + 0.45],
                [1.012] * 2,
                linewidth=3,
                solid_capstyle="butt",
                scalex=False,
                scaley=False,
                **bar,
            )
            ax.text(
                own.mean(),
                1.03,
                shortened(name, max(4, 60 * len(own) // len(order))),
                ha="center",
                fontsize=8,
                parse_math=False,
                **bar,
            )
    return ax


def distances(fit: Run, ax: Axes | None = None, *, remove_blocks: bool = False) -> Axes:
    """The root mean square difference between each two libraries, over the 500 genes that vary most."""
    logs = _varied(fit, remove_blocks)[:, _order(fit)]
    products = logs.T @ logs / len(logs)
    squares = np.maximum(products.diagonal() + products.diagonal()[:, None] - 2 * products, 0)
    return _tiles(ax, fit, np.sqrt(squares), None, "distance, log2", cmap="Blues_r")


def heatmap(
    fit: Run, genes: Iterable[str] | None = None, ax: Axes | None = None, *, top: int = 30, remove_blocks: bool = True
) -> Axes:
    """Stabilised log counts about each gene's mean: of `genes` in their order, or of the `top` most certain."""
    store, order = fit.store, _order(fit)
    if genes is None:
        best = overview(store).best
        table = take(best, np.flatnonzero(best["gene"] >= 0)[: whole_number("top", top, 1)])
        counts = table["counts"]
    else:
        genes = gene_list(genes)
        table, counts = (
            joined(select(store, genes, None, None)),
            next(count_batches(store, rows_of(store, genes), False, False))[1],
        )
    logs = on_log_scale(store, counts, remove_blocks)[:, order]
    logs -= logs.mean(axis=1, keepdims=True)
    rows = np.arange(len(logs))
    if genes is None:
        # Genes with like patterns lie together.
        scores = np.linalg.svd(
            logs / np.maximum(np.linalg.norm(logs, axis=1, keepdims=True), 1e-9), full_matrices=False
        )[0]
        rows = np.argsort(
            np.arctan2(scores[:, 0], scores[:, -1 if scores.shape[1] < 2 else 1])
            if store.design.joint
            else -table["log2_fold_change"]
        )
    edge = max(float(np.quantile(np.abs(logs), 0.98)), 0.1)
    return _tiles(
        ax,
        fit,
        logs[rows],
        gene_labels(take(table, rows)),
        "log2, about the gene's mean",
        cmap="RdBu_r",
        vmin=-edge,
        vmax=edge,
    )
