"""Plots that show whether a run can be trusted."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bader_stream.model.blocks import residual_variance
from bader_stream.model.priors import Hyper, alpha_mean
from bader_stream.plots.results import change_label
from bader_stream.plots.style import GREY, INK, UP, Run, labelled_axes, legend_above, log_scale, points, shortened
from bader_stream.posterior.labels import find_fitted
from bader_stream.posterior.overview import overview
from bader_stream.posterior.queries import gamma_of
from bader_stream.posterior.table import LOG_2

_CHAIN_COLOURS = ("#2166ac", "#d98a00", "#1b8a6b", "#8e5aa8")


def dispersion(fit: Run, ax: Axes | None = None) -> Axes:
    """Each gene's biological spread, exp(α/2), against its mean count, with what the prior expects."""
    ax = labelled_axes(ax, "mean normalised count", "biological spread (sd of log expression)")
    table, hyper = overview(fit.store).sample, fit.store.progress.hyperparameters
    spread = np.exp((table["log_dispersion_a"] + table["log_dispersion_b"]) / 4)
    points(
        ax,
        table["base_mean"],
        spread,
        GREY,
        alpha=0.5,
        label="gene" if fit.store.design.tested else "gene, both groups",
    )
    x = np.geomspace(table["base_mean"].min(), table["base_mean"].max(), 100)
    centre, sd = alpha_mean(Hyper(**{name: row.mean for name, row in hyper.items()}), x), hyper["tau"].mean
    ax.plot(x, np.exp(centre / 2), color=UP, label="trend" if "trend_1" in hyper else "prior")
    low, high = np.exp((centre - 1.96 * sd) / 2), np.exp((centre + 1.96 * sd) / 2)
    ax.fill_between(x, low, high, color=UP, alpha=0.08, lw=0, label="its 95% range")
    log_scale(ax, "x")
    log_scale(ax, "y")
    legend_above(ax, markerscale=2)
    return ax


def trace(fit: Run, name: str = "pi", ax: Axes | None = None) -> Axes:
    """Each chain's draws of a hyperparameter, or of a gene's log2 fold change."""
    hyper = fit.store.hyper_draws()
    if name in hyper:
        draws, ax = hyper[name], labelled_axes(ax, "draw", name)
    else:
        gamma = gamma_of(fit.store, find_fitted(fit.store, name)[0].gene)
        draws = (gamma / LOG_2).astype(float).reshape(hyper["pi"].shape)
        ax = labelled_axes(ax, "draw", f"{shortened(name)}, {change_label(fit)}")
    shown = np.arange(0, draws.shape[1], -(-draws.shape[1] // 2000) or 1)
    for index, chain in enumerate(draws):
        ax.plot(shown, chain[shown], color=_CHAIN_COLOURS[index % len(_CHAIN_COLOURS)], linewidth=0.6, alpha=0.8)
    return ax


def predictive_check(fit: Run, ax: Axes | None = None) -> Axes:
    """The spread between replicates, observed and in an experiment simulated from the fitted model.

    The simulation keeps each gene's posterior means, and draws new dispersions from the posterior of their prior.
    Both spreads are what is left once groups and any blocks are fitted.
    """
    ax = labelled_axes(ax, "mean normalised count", "spread between replicates (sd of log count)")
    design, rng = fit.store.design, np.random.default_rng(fit.store.settings.seed)
    table, hyper = overview(fit.store).sample, fit.store.hyper_draws()
    draw = rng.integers(hyper["psi0"].size, size=(len(table["gene"]), 1))
    columns: dict[str, Any] = {name: values.ravel()[draw] for name, values in hyper.items()}
    drawn, z = Hyper(**columns), rng.normal(size=(2, len(draw), 1))
    noise = np.hstack([z[0], drawn.rho * z[0] + np.sqrt(1 - drawn.rho**2) * z[1]])
    alpha = alpha_mean(drawn, table["base_mean"][:, None]) + drawn.tau * noise
    group = design.group
    means = table["mu_a"][:, None] + LOG_2 * table["log2_fold_change"][:, None] * group
    if design.tested:
        means = np.log(table["counts"] + 0.5) @ design.space @ design.space.T
        means += np.log(table["base_mean"] / np.exp(means).mean(axis=1))[:, None]
    rates = design.size_factors * np.exp(np.minimum(rng.normal(means, np.exp(alpha[:, group] / 2)), 40))
    simulated = rng.poisson(np.minimum(rates, 1e15)) / design.size_factors

    bins = np.array_split(np.argsort(table["base_mean"]), np.clip(len(draw) // 100, 1, 20))
    x = [np.median(table["base_mean"][own]) for own in bins]
    for counts, colour, label in ((table["counts"], INK, "observed"), (simulated, UP, "simulated")):
        spread = np.sqrt(residual_variance(np.log(counts + 0.5), design.space))
        low, middle, high = np.array([np.quantile(spread[own], [0.1, 0.5, 0.9]) for own in bins]).T
        ax.plot(x, middle, color=colour, marker=".", label=f"{label}: median, 10 to 90%")
        ax.fill_between(x, low, high, color=colour, alpha=0.12, lw=0)
    log_scale(ax, "x")
    ax.set_ylim(bottom=0)
    legend_above(ax)
    return ax
