"""The look that all plots share. Users' names are always drawn as plain text."""

from typing import Any, Protocol

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from numpy.typing import NDArray

from bader_stream.posterior.table import Columns
from bader_stream.store.run_store import RunStore

UP, DOWN, GREY, INK = "#c8442b", "#2166ac", "#aab0b8", "#23272e"
GROUP_COLOURS = ("#5b6470", "#d98a00", "#1b8a6b", "#8e5aa8", "#2166ac", "#c8442b", "#8c6d31", "#d864a9", "#17a2b8")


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


def shortened(name: str, longest: int = 24) -> str:
    name = "".join(character if character.isprintable() else " " for character in name)
    return name if len(name) <= longest else name[: longest - 1] + "…"


def legend_above(ax: Axes, **options: Any) -> None:
    lines = [line for line in (*ax.lines, *ax.collections) if not str(line.get_label()).startswith("_child")]
    place: dict[str, Any] = {
        "loc": "lower left",
        "bbox_to_anchor": (0, 1),
        "borderaxespad": 0.2,
        "ncols": int(np.sum(np.cumsum(sorted((len(str(line.get_label())) + 7 for line in lines), reverse=True)) <= 68))
        or 1,
    }
    style: dict[str, Any] = {"frameon": False, "fontsize": "small", "handletextpad": 0.3, "columnspacing": 1.0}
    # Matplotlib hides labels that start with an underscore, as a group's name may.
    for text in ax.legend(lines, [f" {line.get_label()}" for line in lines], **(place | style | options)).get_texts():
        text.set_parse_math(False)


def colour_of(index: int) -> str:
    return GROUP_COLOURS[index % len(GROUP_COLOURS)]


def short_number(value: float) -> str:
    """So that ticks keep apart over any range."""
    for size, letter in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if value >= size:
            return f"{value / size:g}{letter}"
    return f"{value:g}"


def gene_labels(table: Columns) -> list[str]:
    """Symbols where there are any. Features that share one also get their IDs."""
    names = zip(table["gene_id"], table.get("gene_name", table["gene_id"]), strict=True)
    return [
        shortened(f"{name} {own}" if "parent_gene" in table and name and name != own else name or own)
        for own, name in names
    ]


def label_points(ax: Axes, x: NDArray, y: NDArray, names: list[str]) -> None:
    """Each in the nearest free place, with a line if that is far. The axes' limits must be final."""
    spots = ax.transAxes.inverted().transform(ax.transData.transform(np.column_stack([x, y])))
    box = ax.get_position()
    width, height = np.multiply(ax.figure.bbox.size, box.size) * 72 / ax.figure.dpi
    line, taken = 8.5 / height, [(u - 0.008, u + 0.008, v) for u, v in spots]
    for (u, v), name in zip(spots, names, strict=True):
        length, side = 4.6 * len(name) / width, -1 if u > 0.5 else 1
        places = [(way, step) for step in (0, 1, -1, 2, -2, 3, -3, 4, -4, 5, -5, 6, -6) for way in (side, -side)]

        def clashes(place: tuple[int, int], u: float = u, v: float = v, length: float = length) -> int:
            low, high = sorted((u + place[0] * 0.018, u + place[0] * (0.018 + length)))
            at = v + place[1] * line
            return 9 * (low < 0 or high > 1.03 or not 0.02 < at < 0.99) + sum(
                a < high and low < b and abs(at - c) < 0.95 * line for a, b, c in taken
            )

        way, step = min(places, key=clashes)
        at = (u + way * 0.018, v + step * line)
        taken.append((*sorted((at[0], at[0] + way * length)), at[1]))
        style: dict[str, Any] = {"ha": "left" if way > 0 else "right", "va": "center", "fontsize": 7, "color": INK}
        ax.text(*at, name, transform=ax.transAxes, parse_math=False, **style)
        if abs(step) > 1:
            ax.add_artist(PathPatch(Path([(u, v), at]), transform=ax.transAxes, color=GREY, linewidth=0.5))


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
    return [shortened(name) for name in (fit.store.metadata.reference, fit.store.metadata.treatment)]
