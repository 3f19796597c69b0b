"""Plots of what changed."""

from collections.abc import Callable, Iterable
from enum import StrEnum

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from bader_stream.base.errors import InputError
from bader_stream.base.wording import flag
from bader_stream.options.checks import one_of
from bader_stream.plots.labels import gene_labels, shortened
from bader_stream.plots.style import (
    DOWN,
    GREY,
    INK,
    UP,
    Run,
    group_names,
    label_points,
    labelled_axes,
    legend_above,
    log_scale,
    points,
)
from bader_stream.posterior.calling import FALSE_DISCOVERY_RATE
from bader_stream.posterior.selection import joined, rows_named, take
from bader_stream.posterior.table import Columns
from bader_stream.posterior.units import slope_of
from bader_stream.presentation.overview import overview

# The threshold of the BADER paper's figure 1.
_PAPERS_PROB_DE = 0.9
# A smaller p-value may be zero in float64.
_LEAST_P_VALUE = 1e-300


class _Mark(StrEnum):
    """Which genes get a colour."""

    CALL = "call"
    S_VALUE = "s_value"
    PROB_DE = "prob_de"
    P_ADJUSTED = "p_adjusted"


def change_label(fit: Run) -> str:
    metadata = fit.store.metadata
    if metadata.design.joint:
        return "size of the change, log2"
    what = "log2 change of share" if metadata.usage else "log2 fold change"
    slope = slope_of(fit.store)
    if slope:
        return f"{what} per unit of {shortened(slope, 30)}"
    if metadata.contrast.reference:
        reference, treatment = group_names(fit)
        return f"{what} ({treatment} / {reference})"
    return f"{what} ({shortened(metadata.title, 30)})"


def _is_marked(table: Columns, mark: _Mark) -> NDArray[np.bool_]:
    if mark is _Mark.PROB_DE:
        return table["prob_de"] > _PAPERS_PROB_DE
    if mark is _Mark.P_ADJUSTED:
        return table["p_adjusted"] <= FALSE_DISCOVERY_RATE
    return table["call"] != "none"


def _scatter_calls(ax: Axes, fit: Run, coordinates: Callable[[Columns], tuple[NDArray, NDArray]], mark: _Mark) -> None:
    """Draw the most certain genes and an even sample of the others, and say so if that is not all."""
    view = overview(fit.store)
    is_fitted = view.best["gene"] >= 0
    not_in_sample = view.best["gene"] % view.step > 0
    table = joined([view.sample, take(view.best, is_fitted & not_in_sample)])
    x, y = coordinates(table)
    called = _is_marked(table, mark)
    points(ax, x[~called], y[~called], GREY, alpha=0.5, label="not called")
    if fit.store.design.joint:
        sides = [(called, UP, "changed")]
    else:
        up = table["stat" if mark is _Mark.P_ADJUSTED else "log2_fold_change"] > 0
        sides = [(called & up, UP, "up"), (called & ~up, DOWN, "down")]
    rules = {
        _Mark.PROB_DE: f", prob_de > {_PAPERS_PROB_DE}",
        _Mark.P_ADJUSTED: f", p_adjusted ≤ {FALSE_DISCOVERY_RATE}",
    }
    rule = rules.get(mark, "")
    for members, colour, side in sides:
        points(ax, x[members], y[members], colour, markersize=3.2, alpha=0.8, label=side + rule)
    note = None
    if len(x) < fit.store.genes:
        note = f"Thinned: the {is_fitted.sum():,} most certain, and 1 in {view.step:,} of the others"
    legend_above(ax, markerscale=2, title=note, title_fontsize="small", alignment="left")


def fold_change(fit: Run, ax: Axes | None = None, *, mark: str = "call") -> Axes:
    """Fold change against mean count, with the calls marked.

    Parameters
    ----------
    fit : Fit
        A finished run.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.
    mark : {"call", "s_value", "prob_de", "p_adjusted"}, default "call"
        Which genes get a colour. "call" and "s_value" both mark the calls. "prob_de" marks the genes whose `prob_de` is
        over 0.9, as in the paper's figure 1, and "p_adjusted" those that pass it at 0.05.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = bs.plots.fold_change(fit)
    """
    ax = labelled_axes(ax, "mean normalised count", change_label(fit))
    marked = _Mark(one_of("mark", mark, tuple(choice.value for choice in _Mark)))
    _scatter_calls(ax, fit, lambda table: (table["base_mean"], table["log2_fold_change"]), marked)
    ax.axhline(0, color=INK, linewidth=0.6)
    log_scale(ax, "x")
    return ax


def _posterior_point(table: Columns) -> tuple[NDArray, NDArray]:
    return table["log2_fold_change"], np.abs(table["stat"])


def _unshrunk_point(table: Columns) -> tuple[NDArray, NDArray]:
    return table["log2_fold_change_unshrunk"], -np.log10(np.maximum(table["p_value"], _LEAST_P_VALUE))


def _check_unshrunk(fit: Run) -> None:
    if fit.store.design.joint:
        raise InputError(f"A joint test has no unshrunk fold change. Leave out {flag('unshrunk', True)}.")
    if np.isnan(overview(fit.store).sample["p_value"]).all():
        raise InputError("This run has no p-values: it has no replicates, or an earlier release made it.")


def volcano(fit: Run, ax: Axes | None = None, *, label: int | Iterable[str] = 10, unshrunk: bool = False) -> Axes:
    """The evidence against the fold change.

    Parameters
    ----------
    fit : Fit
        A finished run.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.
    label : int or iterable of str, default 10
        How many of the most certain calls to name, or the genes to name.
    unshrunk : bool, default False
        By default, `abs(stat)` against the posterior mean, with the calls marked. If true, what the counts alone show:
        the p-value against the unshrunk estimate, with the genes marked that pass `p_adjusted`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = bs.plots.volcano(fit, label=["gene001", "gene002"])
    """
    if unshrunk:
        _check_unshrunk(fit)
        ax = labelled_axes(ax, f"unshrunk {change_label(fit)}", "evidence: −log10 p_value")
        coordinates, mark = _unshrunk_point, _Mark.P_ADJUSTED
    else:
        ax = labelled_axes(ax, change_label(fit), "evidence: |stat|, in standard errors")
        coordinates, mark = _posterior_point, _Mark.CALL
    _scatter_calls(ax, fit, coordinates, mark)
    ax.set_ylim(bottom=0)
    if isinstance(label, Iterable):
        named = rows_named(fit.store, label)
        named = take(named, named["status"] != "low_count")
    else:
        best = overview(fit.store).best
        named = take(best, np.flatnonzero(_is_marked(best, mark))[:label])
    label_points(ax, *coordinates(named), gene_labels(named))
    return ax
