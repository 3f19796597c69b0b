"""The look that all plots share. Users' names are always drawn as plain text."""

from typing import Any, NamedTuple, Protocol

import numpy as np
from matplotlib import ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from numpy.typing import NDArray

from bader_stream.plots.labels import shortened
from bader_stream.store.run_store import RunStore

UP, DOWN, GREY, INK = "#c8442b", "#2166ac", "#aab0b8", "#23272e"
GROUP_COLOURS = ("#5b6470", "#d98a00", "#1b8a6b", "#8e5aa8", "#2166ac", "#c8442b", "#8c6d31", "#d864a9", "#17a2b8")
CHAIN_COLOURS = ("#2166ac", "#d98a00", "#1b8a6b", "#8e5aa8")

# Text is laid out from estimates of its size, since measuring it would mean drawing it. These suit the report.
_LEGEND_CHARACTERS = 68
_LEGEND_MARKER_CHARACTERS = 7
_LABEL_CHARACTER_POINTS = 4.6
_LABEL_LINE_POINTS = 8.5
# As shares of the axes' width.
_POINT_RADIUS = 0.008
_LABEL_GAP = 0.018
# A label that leaves the axes is as bad as one that covers this many points or labels.
_OUTSIDE_PENALTY = 9
# How many lines a label may lie above or below its point, the nearest first.
_LABEL_SHIFTS = (0, 1, -1, 2, -2, 3, -3, 4, -4, 5, -5, 6, -6)


class Run(Protocol):
    """All that a plot needs of a `Fit`."""

    @property
    def store(self) -> RunStore: ...


def labelled_axes(ax: Axes | None, x: str, y: str) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    # A dollar sign in a user's name must not start a formula.
    ax.set_xlabel(x, parse_math=False)
    ax.set_ylabel(y, parse_math=False)
    return ax


def legend_entries(ax: Axes) -> list[Artist]:
    """What has been given a label. Matplotlib calls the rest its children."""
    return [artist for artist in (*ax.lines, *ax.collections) if not str(artist.get_label()).startswith("_child")]


def legend_above(ax: Axes, **options: Any) -> None:
    """Draw the legend above the axes, in as many columns as the longest labels leave room for."""
    artists = legend_entries(ax)
    widths = sorted((len(str(artist.get_label())) + _LEGEND_MARKER_CHARACTERS for artist in artists), reverse=True)
    columns = max(1, int(np.sum(np.cumsum(widths) <= _LEGEND_CHARACTERS)))
    position: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.2, "ncols": columns}
    style: dict[str, Any] = {"frameon": False, "fontsize": "small", "handletextpad": 0.3, "columnspacing": 1.0}
    # Matplotlib hides labels that start with an underscore, as a group's name may.
    labels = [f" {artist.get_label()}" for artist in artists]
    legend = ax.legend(artists, labels, **(position | style | options))
    for text in legend.get_texts():
        text.set_parse_math(False)


def colour_of(index: int) -> str:
    return GROUP_COLOURS[index % len(GROUP_COLOURS)]


def short_number(value: float) -> str:
    """A number with k, M or G for its zeros, so that ticks keep apart over any range."""
    for size, letter in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if abs(value) >= size:
            return f"{value / size:g}{letter}"
    return f"{value:g}"


class _Extent(NamedTuple):
    """What a point or a line of text covers, with the axes running from 0 to 1."""

    left: float
    right: float
    y: float


def _label_extent(x: float, y: float, side: int, length: float) -> _Extent:
    """The extent of a label: to the right of x if `side` is 1, and to its left if −1."""
    near = x + side * _LABEL_GAP
    left, right = sorted((near, near + side * length))
    return _Extent(left, right, y)


def _clashes(label: _Extent, taken: list[_Extent], line_height: float) -> int:
    overlaps = sum(
        other.left < label.right and label.left < other.right and abs(label.y - other.y) < 0.95 * line_height
        for other in taken
    )
    is_outside = label.left < 0 or label.right > 1.03 or not 0.02 < label.y < 0.99
    return overlaps + _OUTSIDE_PENALTY if is_outside else overlaps


def label_points(ax: Axes, x: NDArray, y: NDArray, names: list[str]) -> None:
    """Name each point in the nearest free position, with a line if that is far. The axes' limits must be final."""
    positions = ax.transAxes.inverted().transform(ax.transData.transform(np.column_stack([x, y])))
    width, height = np.multiply(ax.figure.bbox.size, ax.get_position().size) * 72 / ax.figure.dpi
    line_height = _LABEL_LINE_POINTS / height
    taken = [_Extent(u - _POINT_RADIUS, u + _POINT_RADIUS, v) for u, v in positions]
    for (u, v), name in zip(positions, names, strict=True):
        length = _LABEL_CHARACTER_POINTS * len(name) / width
        inward = -1 if u > 0.5 else 1
        candidates = [(side, shift) for shift in _LABEL_SHIFTS for side in (inward, -inward)]
        extents = [_label_extent(u, v + shift * line_height, side, length) for side, shift in candidates]
        best = int(np.argmin([_clashes(extent, taken, line_height) for extent in extents]))
        taken.append(extents[best])
        side, shift = candidates[best]
        anchor = (u + side * _LABEL_GAP, extents[best].y)
        style: dict[str, Any] = {"ha": "left" if side > 0 else "right", "va": "center", "fontsize": 7, "color": INK}
        ax.text(*anchor, name, transform=ax.transAxes, parse_math=False, **style)
        if abs(shift) > 1:
            ax.add_artist(PathPatch(Path([(u, v), anchor]), transform=ax.transAxes, color=GREY, linewidth=0.5))


def log_scale(ax: Axes, which: str) -> None:
    """With plain numbers for labels, which are also far quicker to draw than powers of ten."""
    getattr(ax, f"set_{which}scale")("log")
    axis = getattr(ax, f"{which}axis")
    low, high = getattr(ax, f"get_{which}lim")()
    axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,), numticks=9))
    axis.set_major_formatter(lambda value, _: short_number(value))
    axis.set_minor_locator(ticker.NullLocator())


def points(ax: Axes, x: NDArray, y: NDArray, colour: str, **style: Any) -> None:
    dots: dict[str, Any] = {"marker": "o", "markersize": 2.5, "linestyle": "", "mew": 0, "rasterized": True}
    ax.plot(x, y, color=colour, **(dots | style))


def group_names(fit: Run) -> list[str]:
    contrast = fit.store.metadata.contrast
    return [shortened(contrast.reference), shortened(contrast.treatment)]
