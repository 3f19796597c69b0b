"""Plots that show whether a run can be trusted."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from bader_stream.base.errors import InputError
from bader_stream.base.wording import flag
from bader_stream.model.priors import Hyper, alpha_mean
from bader_stream.plots.labels import shortened
from bader_stream.plots.results import change_label
from bader_stream.plots.style import CHAIN_COLOURS, GREY, INK, UP, Run, labelled_axes, legend_above, log_scale, points
from bader_stream.posterior.labels import find_fitted
from bader_stream.posterior.predictive import spreads
from bader_stream.posterior.queries import gamma_of
from bader_stream.posterior.table import LOG_2
from bader_stream.posterior.unobserved import is_observed
from bader_stream.presentation.overview import overview, variance_shares

_MOST_TRACED_DRAWS = 2000
"""More than a figure has pixels."""


def dispersion(fit: Run, ax: Axes | None = None) -> Axes:
    """Each gene's biological spread, exp(α/2), against its mean count, with what the prior expects.

    Parameters
    ----------
    fit : Fit
        A finished run.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = bs.plots.dispersion(fit)
    """
    ax = labelled_axes(ax, "mean normalised count", "biological spread (sd of log expression)")
    table = overview(fit.store).sample
    summaries = fit.store.progress.hyperparameters
    means = fit.store.settings.model.trend | {name: row.mean for name, row in summaries.items()}
    spread = np.exp((table["log_dispersion_a"] + table["log_dispersion_b"]) / 4)
    label = "gene, both groups" if fit.store.settings.model.dispersions == 2 else "gene"
    points(ax, table["base_mean"], spread, GREY, alpha=0.5, label=label)
    x = np.geomspace(table["base_mean"].min(), table["base_mean"].max(), 100)
    centre, sd = alpha_mean(Hyper.among(means), x), means["tau"]
    ax.plot(x, np.exp(centre / 2), color=UP, label="trend" if "trend_1" in means else "prior")
    low, high = np.exp((centre - 1.96 * sd) / 2), np.exp((centre + 1.96 * sd) / 2)
    ax.fill_between(x, low, high, color=UP, alpha=0.08, lw=0, label="its 95% range")
    log_scale(ax, "x")
    log_scale(ax, "y")
    legend_above(ax, markerscale=2)
    return ax


def variance_share(fit: Run, ax: Axes | None = None) -> Axes:
    """A histogram, over genes, of the donors' share of biological variance.

    Parameters
    ----------
    fit : Fit
        A finished run with a random intercept.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = bs.plots.variance_share(fit)
    """
    name = fit.store.metadata.contrast.random
    if not name:
        raise InputError(f"This run has no random intercept. Fit one with {flag('random')}.")
    ax = labelled_axes(ax, f"share of biological variance due to {shortened(name)}", "genes")
    shares = variance_shares(fit.store)
    median = np.median(shares)
    ax.hist(shares, np.linspace(0, 1, 41).tolist(), color=GREY)
    ax.axvline(median, color=UP, label=f"median: {median:.0%}")
    ax.set_xlim(0, 1)
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    legend_above(ax)
    return ax


def trace(fit: Run, name: str = "pi", ax: Axes | None = None) -> Axes:
    """Each chain's draws of a hyperparameter, or of a gene's log2 fold change.

    Parameters
    ----------
    fit : Fit
        A finished run.
    name : str, default "pi"
        A hyperparameter, or the ID or name of a fitted gene.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = bs.plots.trace(fit, "psi0")
    """
    hyper = fit.store.hyper_draws()
    if name in hyper:
        draws = hyper[name]
        ax = labelled_axes(ax, "draw", name)
    else:
        gamma = gamma_of(fit.store, find_fitted(fit.store, name)[0].gene)
        draws = (gamma / LOG_2).astype(float).reshape(hyper["pi"].shape)
        ax = labelled_axes(ax, "draw", f"{shortened(name)}, {change_label(fit)}")
    shown = np.arange(0, draws.shape[1], max(math.ceil(draws.shape[1] / _MOST_TRACED_DRAWS), 1))
    for index, chain in enumerate(draws):
        ax.plot(shown, chain[shown], color=CHAIN_COLOURS[index % len(CHAIN_COLOURS)], linewidth=0.6, alpha=0.8)
    return ax


def predictive_check(fit: Run, ax: Axes | None = None) -> Axes:
    """The spread between replicates, observed and in an experiment simulated from the fitted model.

    The simulation keeps each gene's total, offsets and fitted effects, and the groups' variances. It draws new
    dispersions from the posterior of their prior. Both spreads are what is left once the design, blocks, donors and
    hidden factors are fitted.

    Parameters
    ----------
    fit : Fit
        A finished run.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = bs.plots.predictive_check(fit)
    """
    ax = labelled_axes(ax, "mean normalised count", "spread between replicates (sd of log count)")
    table = overview(fit.store).sample
    found = spreads(fit.store, table["gene"], is_observed(fit.store, table["row"]))
    replicated = np.flatnonzero(np.isfinite(found.observed))
    if not len(replicated):
        ax.text(0.5, 0.5, "No replicates are left to compare.", ha="center", transform=ax.transAxes)
        return ax
    by_count = replicated[np.argsort(table["base_mean"][replicated])]
    bins = np.array_split(by_count, np.clip(len(by_count) // 100, 1, 20))
    x = [np.median(table["base_mean"][genes]) for genes in bins]
    for spread, colour, label in ((found.observed, INK, "observed"), (found.simulated, UP, "simulated")):
        low, middle, high = np.array([np.quantile(spread[genes], [0.1, 0.5, 0.9]) for genes in bins]).T
        ax.plot(x, middle, color=colour, marker=".", label=f"{label}: median, 10 to 90%")
        ax.fill_between(x, low, high, color=colour, alpha=0.12, lw=0)
    log_scale(ax, "x")
    ax.set_ylim(bottom=0)
    legend_above(ax)
    return ax
