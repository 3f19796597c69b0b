"""The report's plots, as pictures inside the page."""

import base64
import io
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from bader_stream import plots
from bader_stream.plots.heatmaps import BAR_POINTS
from bader_stream.plots.labels import gene_labels
from bader_stream.plots.libraries import library_labels
from bader_stream.posterior.selection import take
from bader_stream.posterior.table import Columns
from bader_stream.presentation.overview import overview
from bader_stream.presentation.set_summary import short_set_name
from bader_stream.store.run_store import RunStore

_STYLE = {"font.size": 9.5, "axes.edgecolor": "#6b7280", "xtick.color": "#4b5563", "ytick.color": "#4b5563"}
# With a fixed height for titles, matplotlib does not measure every tick to find one.
_STYLE["axes.titley"] = 1.0
# The user's own settings are put aside, all but the backend: naming that makes matplotlib look for a display.
_DEFAULTS = {name: value for name, value in matplotlib.rcParamsDefault.items() if name != "backend"}
_DOTS_PER_INCH = 130
_SIZE = (5.2, 3.7)
_SIDE = 5.2
_MARGINS = {"left": 0.15, "right": 0.95, "bottom": 0.135, "top": 0.915}


def _picture(draw: Callable[[Figure], Any], size: tuple[float, float], **margins: float) -> str:
    """A data URL. Margins are fixed, since working them out would take longer than drawing."""
    with matplotlib.rc_context(_DEFAULTS | _STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(size, _DOTS_PER_INCH)
        canvas = FigureCanvasAgg(figure)
        figure.subplots_adjust(**(_MARGINS | margins))
        draw(figure)
        legend = figure.axes[0].get_legend()
        if legend:
            overhang = (legend.get_window_extent().y1 / figure.bbox.height) - 0.98
            figure.subplots_adjust(top=max(figure.subplotpars.top - max(overhang, 0), 0.5))
        png = io.BytesIO()
        canvas.print_png(png, metadata={"Software": None}, pil_kwargs={"compress_level": 3})
    return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()


class StoredRun(NamedTuple):
    store: RunStore


def pictures(store: RunStore, sets: Columns | None) -> dict[str, str]:
    fit = StoredRun(store)

    def picture(plot: Any, size: tuple[float, float] = _SIZE, **margins: float) -> str:
        return _picture(lambda figure: plot(fit, ax=figure.add_subplot()), size, **margins)

    found = {plot.__name__: picture(plot) for plot in (plots.dispersion, plots.predictive_check)}
    # Shares of a heatmap's side, by the characters of the longest label. A factor's title takes up to 12.
    title_length = 0 if store.design.two_groups else 12
    library_length = max(map(len, library_labels(fit)))
    gene_length = max(map(len, gene_labels(take(overview(store).best, slice(30)))))
    bars = 1 + len(store.metadata.contrast.series)
    tiles = {"bottom": 0.03 + 0.012 * library_length, "top": 0.97 - bars * BAR_POINTS / 72 / _SIDE, "right": 0.87}
    for plot, length in ((plots.heatmap, gene_length), (plots.distances, library_length)):
        found[plot.__name__] = picture(plot, (_SIDE, _SIDE), left=0.03 + 0.0125 * max(length, title_length), **tiles)
    if store.design.random:
        found["variance_share"] = picture(plots.variance_share)
    if sets is not None:
        left = 0.04 + 0.0075 * min(44, max(len(short_set_name(name)) for name in sets["gene_set"][:15]))
        found["enrichment"] = _picture(
            lambda figure: plots.enrichment(sets, figure.add_subplot()), (10.6, 4), left=left
        )
    return found
