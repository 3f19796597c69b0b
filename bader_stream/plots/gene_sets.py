"""The plot of gene sets."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bader_stream.plots.style import GREY, INK, UP, labelled_axes, legend_above, points, shortened
from bader_stream.posterior.selection import take


def enrichment(table: Any, ax: Axes | None = None, *, top: int = 15) -> Axes:
    """The first sets of the table from `Fit.enrich`, with the 95% interval of each one's enrichment ratio."""
    from bader_stream.posterior.enrichment import CALL_Q_VALUE

    ax = labelled_axes(ax, "share of DE genes in the set / share among other genes", "")
    columns = {name: np.asarray(table[name]) for name in ("gene_set", "ratio", "ratio_low", "ratio_high", "q_value")}
    shown = take(columns, np.flatnonzero(np.isfinite(columns["q_value"]))[:top])
    rows, called = np.arange(len(shown["ratio"])), shown["q_value"] <= CALL_Q_VALUE
    edge = 1.05 * np.max(shown["ratio_high"], where=np.isfinite(shown["ratio_high"]), initial=2)
    low, middle, high = (np.minimum(shown[name], edge) for name in ("ratio_low", "ratio", "ratio_high"))
    ax.hlines(rows, low, high, np.where(called, UP, GREY).tolist())
    for own, colour, label in ((called, UP, f"q ≤ {CALL_Q_VALUE}"), (~called, GREY, "as random sets can be")):
        points(ax, middle[own], rows[own], colour, markersize=6, label=label)
    ax.axvline(1, color=INK, linewidth=0.6)
    ax.set_yticks(rows, [shortened(name, 44) for name in shown["gene_set"]], parse_math=False)
    ax.set(ylim=(len(rows) - 0.4, -0.6), xlim=(0, edge))
    legend_above(ax)
    return ax
