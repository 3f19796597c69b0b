"""Plots that show whether a run can be trusted."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter
from numpy.typing import NDArray

from bader_stream.base.errors import InputError
from bader_stream.base.wording import flag
from bader_stream.model.blocks import Span
from bader_stream.model.log_counts import log_counts
from bader_stream.model.priors import Hyper, alpha_mean
from bader_stream.plots.labels import shortened
from bader_stream.plots.results import change_label
from bader_stream.plots.style import CHAIN_COLOURS, GREY, INK, UP, Run, labelled_axes, legend_above, log_scale, points
from bader_stream.posterior.labels import find_fitted
from bader_stream.posterior.queries import gamma_of
from bader_stream.posterior.table import LOG_2, Columns
from bader_stream.presentation.overview import overview, variance_shares
from bader_stream.store.run_store import RunStore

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


def _new_alphas(store: RunStore, base_mean: NDArray, rng: np.random.Generator) -> NDArray[np.float64]:
    """(genes, 2), each gene's from its prior under one draw of the hyperparameters."""
    draws = store.hyper_draws()
    chosen = rng.integers(draws["psi0"].size, size=(len(base_mean), 1))
    hyper = Hyper.among(store.settings.model.trend | {name: values.ravel()[chosen] for name, values in draws.items()})
    z_a, z_b = rng.normal(size=(2, len(base_mean), 1))
    rho = hyper.rho if store.settings.model.dispersions == 2 else 1.0
    correlated = np.hstack([z_a, rho * z_a + np.sqrt(1 - rho**2) * z_b])
    return alpha_mean(hyper, base_mean[:, None]) + hyper.tau * correlated


def _simulated_counts(store: RunStore, table: Columns) -> NDArray[np.float64]:
    """Normalised counts for the genes of `table`, simulated from the fitted model."""
    design = store.design
    rng = np.random.default_rng(store.settings.seed)
    alphas = _new_alphas(store, table["base_mean"], rng)
    if design.two_groups:
        means = table["mu_a"][:, None] + LOG_2 * table["log2_fold_change"][:, None] * design.group
    else:
        # A formula's other coefficients are not stored, so least squares stand in.
        means = log_counts(table["counts"]) @ design.space @ design.space.T
        means += np.log(table["base_mean"] / np.exp(means).mean(axis=1))[:, None]
    sds = np.exp(alphas[:, design.group] / 2)
    # The bounds keep exp and numpy's Poisson generator in range.
    rates = design.size_factors * np.exp(np.minimum(rng.normal(means, sds), 40))
    return rng.poisson(np.minimum(rates, 1e15)) / design.size_factors


def predictive_check(fit: Run, ax: Axes | None = None) -> Axes:
    """The spread between replicates, observed and in an experiment simulated from the fitted model.

    The simulation keeps each gene's posterior means, and draws new dispersions from the posterior of their prior.
    Both spreads are what is left once groups and any blocks or donors are fitted.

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
    simulated = _simulated_counts(fit.store, table)
    bins = np.array_split(np.argsort(table["base_mean"]), np.clip(len(simulated) // 100, 1, 20))
    x = [np.median(table["base_mean"][genes]) for genes in bins]
    design = fit.store.design
    space = design.fitted_space if design.random else design.space
    for counts, colour, label in ((table["counts"], INK, "observed"), (simulated, UP, "simulated")):
        spread = np.sqrt(Span(space).residual_variance(log_counts(counts)))
        low, middle, high = np.array([np.quantile(spread[genes], [0.1, 0.5, 0.9]) for genes in bins]).T
        ax.plot(x, middle, color=colour, marker=".", label=f"{label}: median, 10 to 90%")
        ax.fill_between(x, low, high, color=colour, alpha=0.12, lw=0)
    log_scale(ax, "x")
    ax.set_ylim(bottom=0)
    legend_above(ax)
    return ax
