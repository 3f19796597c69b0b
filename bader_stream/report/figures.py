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
from bader_stream.posterior.table import Columns
from bader_stream.store.run_store import RunStore

_STYLE = {"font.size": 9.5, "axes.edgecolor": "#6b7280", "xtick.color": "#4b5563", "ytick.color": "#4b5563"}
_DOTS_PER_INCH = 130
_MARGINS = {"left": 0.135, "right": 0.95, "bottom": 0.135, "top": 0.915}


def _picture(draw: Callable[[Figure], Any], size: tuple[float, float] = (5.2, 3.7), **margins: float) -> str:
    """A data URL. Margins are fixed, since working them out would take longer than drawing."""
    with matplotlib.rc_context(matplotlib.rcParamsDefault | _STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(size, _DOTS_PER_INCH)
        figure.subplots_adjust(**(_MARGINS | margins))
        draw(figure)
        png = io.BytesIO()
        FigureCanvasAgg(figure).print_png(png, metadata={"Software": None}, pil_kwargs={"compress_level": 3})
    return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()


class _Run(NamedTuple):
    store: RunStore


def pictures(store: RunStore, sets: Columns | None) -> dict[str, str]:
    fit, names = _Run(store), store.settings.hyper_names
    lines = len(names) // 4

    def traces(figure: Figure) -> None:
        for name, ax in zip(names, figure.subplots(lines, 4, squeeze=False).ravel(), strict=True):
            plots.trace(fit, name, ax).set(title=name, ylabel="")

    single = (plots.fold_change, plots.volcano, plots.pca, plots.dispersion, plots.predictive_check)
    found = {plot.__name__: _picture(lambda figure, plot=plot: plot(fit, figure.add_subplot())) for plot in single}  # type: ignore[misc, operator]
    found["traces"] = _picture(
        traces,
        (10.6, 2.3 * lines),
        left=0.055,
        right=0.99,
        bottom=0.21 / lines,
        top=1 - 0.12 / lines,
        wspace=0.33,
        hspace=0.55,
    )
    if sets is not None:
        left = 0.04 + 0.0075 * min(44, max(map(len, sets["gene_set"][:15])))
        found["enrichment"] = _picture(
            lambda figure: plots.enrichment(sets, figure.add_subplot()), (10.6, 4), left=left
        )
    return found
