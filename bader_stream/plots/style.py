"""The look that all plots share. Users' names are always drawn as plain text."""

from typing import Any, Protocol

from matplotlib import ticker
from matplotlib.axes import Axes
from numpy.typing import NDArray

from bader_stream.store.run_store import RunStore

UP, DOWN, GREY, INK = "#c8442b", "#2166ac", "#aab0b8", "#23272e"
GROUP_COLOURS = ("#5b6470", "#d98a00")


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
    place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.2, "ncols": len(lines)}
    style: dict[str, Any] = {"frameon": False, "fontsize": "small", "handletextpad": 0.3, "columnspacing": 1.0}
    # Matplotlib hides labels that start with an underscore, as a group's name may.
    for text in ax.legend(lines, [f" {line.get_label()}" for line in lines], **(place | style | options)).get_texts():
        text.set_parse_math(False)


def log_scale(ax: Axes, which: str) -> None:
    """With plain numbers for labels, which are also far quicker to draw than powers of ten."""
    getattr(ax, f"set_{which}scale")("log")
    axis = getattr(ax, f"{which}axis")
    low, high = getattr(ax, f"get_{which}lim")()
    axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,), numticks=9))
    axis.set_major_formatter(lambda value, _: f"{value:,.0f}" if 1 <= value < 1e7 else f"{value:g}")
    axis.set_minor_locator(ticker.NullLocator())


def points(ax: Axes, x: NDArray, y: NDArray, colour: str, **style: Any) -> None:
    dots: dict[str, Any] = {"marker": "o", "markersize": 2.5, "linestyle": "", "mew": 0, "rasterized": True}
    ax.plot(x, y, color=colour, **(dots | style))


def group_names(fit: Run) -> list[str]:
    return [shortened(name) for name in (fit.store.about.reference, fit.store.about.treatment)]
