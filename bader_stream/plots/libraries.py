"""The libraries on their principal components."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from numpy.typing import NDArray

from bader_stream.base.errors import InputError
from bader_stream.base.wording import did_you_mean, flag, listed, quoted
from bader_stream.plots.labels import distinct_labels, shortened
from bader_stream.plots.style import (
    GREY,
    GROUP_COLOURS,
    INK,
    Run,
    colour_of,
    label_points,
    labelled_axes,
    legend_above,
    legend_entries,
    points,
)
from bader_stream.posterior.counts import stabilised, without_blocks
from bader_stream.posterior.unobserved import about_mean, filled_by_fit, is_observed
from bader_stream.presentation.arrangement import Factor, axis_factor, numbers_in, series_factors
from bader_stream.presentation.components import principal_components
from bader_stream.presentation.overview import overview

# As in DESeq2's plotPCA, so that users see the picture that they know.
_VARIED_GENES = 500
# Judgements of what stays legible at the report's size.
_MOST_LABELLED_POINTS = 30
_MOST_LEGEND_ENTRIES = 15
_LARGEST_JOINED_BLOCK = 3
_MOST_JOINED_BLOCKS = 30
_MARKERS = "os^DvP*X"


def most_varied_logs(fit: Run, remove_blocks: bool) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """(genes, libraries), stabilised and about each gene's mean; and which are observed. The others are zero."""
    store = fit.store
    sample = overview(store).sample
    observed = is_observed(store, sample["row"])
    logs = stabilised(store, sample["counts"])
    if remove_blocks:
        logs = without_blocks(store, filled_by_fit(logs, observed, store.design.fitted_space))
    logs = about_mean(logs, observed)
    most_varied = np.argsort(-logs.var(axis=1))[:_VARIED_GENES]
    return logs[most_varied], observed[most_varied]


def library_labels(fit: Run) -> list[str]:
    return distinct_labels([library.name for library in fit.store.metadata.libraries])


def _colour_factor(fit: Run, name: str | None) -> Factor:
    """A column of the sheet. With no name, the one that the question is about."""
    metadata = fit.store.metadata
    contrast = metadata.contrast
    columns = {contrast.along: [library.group for library in metadata.libraries]} | metadata.sheet
    if name is None:
        name = contrast.along
    if name not in columns:
        raise InputError(
            f"The run has no column {quoted(name)} for {flag('color')}.{did_you_mean(name, columns)} It has "
            f"{listed(columns, 30)}."
        )
    for factor in (axis_factor(metadata), *series_factors(metadata)):
        if factor and factor.title == name:
            return factor
    return Factor.of(name, columns[name], [])


def _legend_labels(factor: Factor, with_title: bool) -> list[str]:
    labels = distinct_labels(factor.levels, 18)
    return [f"{shortened(factor.title, 12)} {label}" for label in labels] if with_title else labels


def _colour_by_number(ax: Axes, x: NDArray, y: NDArray, title: str, values: NDArray, markers: NDArray) -> None:
    scale = Normalize(values.min(), values.max())
    for marker in np.unique(markers):
        chosen = markers == marker
        dots = ax.scatter(x[chosen], y[chosen], _marker_size(x) ** 2, values[chosen], marker=marker, norm=scale)
    ax.figure.colorbar(dots, ax=ax, fraction=0.05).set_label(shortened(title), parse_math=False)


def _colour_by_level(ax: Axes, x: NDArray, y: NDArray, colours: Factor, markers: NDArray) -> None:
    # Bare numbers would say nothing.
    labels = _legend_labels(colours, with_title=numbers_in(colours.levels) is not None)
    for code, label in enumerate(labels):
        members = colours.codes == code
        for index, marker in enumerate(sorted(set(markers[members]), key=_MARKERS.index)):
            chosen = members & (markers == marker)
            entry = {} if index else {"label": label}
            points(ax, x[chosen], y[chosen], colour_of(code), markersize=_marker_size(x), marker=marker, **entry)


def _marker_size(x: NDArray) -> int:
    return 8 if len(x) < 60 else 4


def _draw_libraries(ax: Axes, x: NDArray, y: NDArray, colours: Factor, shapes: Factor | None) -> None:
    """Numbers with many values get a colour bar. Without a second factor, shapes serve when the colours run out."""
    numbers = numbers_in(colours.levels) if len(colours.levels) >= len(GROUP_COLOURS) else None
    shape_codes = np.zeros(len(x), int)
    if shapes:
        shape_codes = shapes.codes
    elif numbers is None:
        shape_codes = colours.codes // len(GROUP_COLOURS)
    markers = np.array(list(_MARKERS))[shape_codes % len(_MARKERS)]
    if numbers is None:
        _colour_by_level(ax, x, y, colours, markers)
    else:
        _colour_by_number(ax, x, y, colours.title, numbers[colours.codes], markers)
    if shapes:
        hollow: dict[str, Any] = {"markerfacecolor": "none", "mew": 1, "markersize": 7}
        for marker, label in zip(_MARKERS, _legend_labels(shapes, with_title=True), strict=False):
            points(ax, x[:0], y[:0], INK, marker=marker, label=label, **hollow)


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

    Shapes show a design's second factor. Dotted lines join the libraries of a pair, or of another small block.

    Parameters
    ----------
    fit : Fit
        A finished run.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.
    color : str, optional
        The column of the sheet to colour by. By default, the one that the question is about.
    remove_blocks : bool, default False
        First take out what blocks and hidden factors add.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = bs.plots.pca(fit, color="batch")
    """
    metadata = fit.store.metadata
    logs, _ = most_varied_logs(fit, remove_blocks)
    colours = _colour_factor(fit, color)
    shapes = next((factor for factor in series_factors(metadata) if factor.title != colours.title), None)
    x, y, shares = principal_components(logs)

    ax = labelled_axes(ax, f"component 1 ({shares[0]:.0%} of the variance)", f"component 2 ({shares[1]:.0%})")
    _draw_libraries(ax, x, y, colours, shapes)
    if factors := metadata.contrast.random_and_blocks:
        _join_blocks(ax, x, y, factors[0], metadata.sheet[factors[0]])
    ax.margins(0.18)
    ax.autoscale_view()
    if len(x) <= _MOST_LABELLED_POINTS:
        label_points(ax, x, y, library_labels(fit))
    if 0 < len(legend_entries(ax)) <= _MOST_LEGEND_ENTRIES:
        legend_above(ax)
    return ax
