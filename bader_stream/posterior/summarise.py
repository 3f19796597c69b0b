"""From each gene's running sums and kept draws to the store's `summary` group."""

import statistics
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.spans import spans
from bader_stream.model import tallies as t
from bader_stream.options.settings import Settings
from bader_stream.posterior.diagnostics import Diagnostics, diagnose
from bader_stream.store.geometry import column_width
from bader_stream.store.run_store import RunStore

STATISTICS = (
    "gamma_mean",
    "gamma_sd",
    "gamma_low",
    "gamma_high",
    "prob_up",
    "prob_down",
    "prob_de_mcse",
    "mu_a_mean",
    "alpha_a_mean",
    "alpha_b_mean",
    "ess",
    "r_hat",
    "lfsr",
    "gamma_mean_if_de",
    "gamma_sd_if_de",
    "stat",
)
_ENOUGH_VISITS = 200
_DRAWS_AT_ONCE = 2**22


def prepare(store: RunStore) -> None:
    """Create the array that `summarise_column` fills."""
    names = [*STATISTICS, *(f"{own}_{part}" for own in store.settings.coefficient_variables for part in ("mean", "sd"))]
    store.add_whole("summary/statistic", "statistic", np.array(names, dtype=object))
    chunks = (len(names), min(column_width(store.genes), store.genes))
    store.add("summary/value", {"statistic": len(names), "gene": store.genes}, chunks, np.float64)


def _kept(store: RunStore, settings: Settings, variable: str, genes: slice) -> Iterator[NDArray]:
    for piece in spans(genes.start, genes.stop, max(1, _DRAWS_AT_ONCE // (settings.chains * settings.draws))):
        yield store.read(f"posterior/{variable}", np.s_[:, : settings.draws, piece])


def _moments(de: NDArray, first: NDArray, second: NDArray) -> tuple[NDArray, NDArray]:
    mean = first / np.maximum(de, 1e-300)
    return mean, second / np.maximum(de, 1e-300) - mean**2


def _given_de(sums: NDArray) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """γ's mean and variance where it is not zero.

    The exact sums correct the rough ones only in iterations that visit a slab. With few visits that correction is
    mostly noise, so it is faded out.
    """
    exact = np.array([sums[t.UP] + sums[t.DOWN], sums[t.GAMMA_SUM], sums[t.GAMMA_SQUARES]])
    rough = sums[[t.ROUGH_DE, t.ROUGH_GAMMA_SUM, t.ROUGH_GAMMA_SQUARES]]
    trust = np.minimum(np.maximum(exact[0], rough[0]) / _ENOUGH_VISITS, 1)
    blended = rough + trust * (exact - rough)
    with np.errstate(over="ignore", invalid="ignore"):
        found = np.array(_moments(*blended))
    mean, variance = np.where((blended[0] > 0) & (found[1] > 0), found, _moments(*rough))
    return mean, np.maximum(variance, 0)


def summarise_column(store: RunStore, settings: Settings, genes: slice, batches: NDArray, recent: NDArray) -> None:
    """Write one column's summary, from the tallies of full batches and the rest: (chains, rows, genes)."""
    iterations = settings.draws * settings.thin
    total, by_chain = settings.chains * iterations, batches[:, : t.N_RECENT] + recent
    sums = by_chain.sum(axis=0)
    # An estimate within Monte Carlo error of zero may fall below it.
    parts = np.maximum(sums[[t.ZERO, t.UP, t.DOWN]], 0)
    zero, up, down = parts / parts.sum(axis=0)
    slab_mean, slab_variance = _given_de(sums)
    de, lfsr = up + down, np.minimum(zero + np.minimum(up, down), 1)
    mean, variance = de * slab_mean, de * (slab_variance + zero * slab_mean**2)
    de_error = _batch_variance(batches[:, t.ZERO_BATCH_SQUARES], batches[:, t.ZERO], iterations) / total

    if "gamma" in settings.variables:
        kept = settings.chains * settings.draws
        each = [diagnose(draws) for draws in _kept(store, settings, "gamma", genes)]
        found = Diagnostics(*np.concatenate(each, axis=1))
        kept_error = de * zero / found.nonzero_ess
        # Batches are too short for a slow gene. What its draws' autocorrelation adds to their error is then a floor.
        floor = np.where(found.nonzero_ess < total / t.BATCH, kept_error - de * zero / kept, 0)
        de_error = np.fmax(np.where(np.isnan(de_error), kept_error, de_error), floor)
    else:
        r_hat, ess = _diagnose_without_draws(batches, by_chain[:, t.GAMMA_SUM] / iterations, iterations, variance)
        slab_sd = np.sqrt(slab_variance)
        low, high = -_upper_limit(-slab_mean, slab_sd, de, down, up), _upper_limit(slab_mean, slab_sd, de, up, down)
        found = Diagnostics(r_hat, ess, ess, low + 0.0, high)

    values = (
        *(mean, np.sqrt(variance), found.low, found.high, up, down, np.sqrt(de_error)),
        *sums[[t.MU_SUM, t.ALPHA_A_SUM, t.ALPHA_B_SUM]] / total,
        *(found.ess, found.r_hat, lfsr, slab_mean, np.sqrt(slab_variance), sums[t.STAT_SUM] / parts.sum(axis=0)),
    )
    coefficients = [
        np.hstack(
            [[own.mean((0, 1), float), own.std((0, 1), float)] for own in _kept(store, settings, variable, genes)]
        )
        for variable in settings.coefficient_variables
    ]
    store.write("summary/value", np.s_[:, genes], np.vstack([*values, *coefficients]))


def _batch_variance(squares: NDArray, totals: NDArray, iterations: int) -> NDArray[np.float64]:
    """The batch-means estimate of n × Var(mean of n iterations); NaN with too few batches."""
    batches = len(squares) * (iterations // t.BATCH)
    if batches < 4:
        return np.full(squares.shape[1], np.nan)
    return np.maximum(squares.sum(axis=0) - totals.sum(axis=0) ** 2 / batches, 0) / ((batches - 1) * t.BATCH)


def _diagnose_without_draws(
    batches: NDArray, chain_means: NDArray, iterations: int, variance: NDArray
) -> tuple[NDArray, NDArray]:
    """The classic R-hat, and the effective sample size from batch means, up to the number of iterations."""
    chains = len(batches)
    spread = _batch_variance(batches[:, t.GAMMA_BATCH_SQUARES], batches[:, t.GAMMA_SUM], iterations)
    between = chain_means.var(axis=0, ddof=1) if chains > 1 else np.nan
    with np.errstate(divide="ignore", invalid="ignore"):
        within = np.maximum(variance - chain_means.var(axis=0), 1e-6 * variance)
        r_hat = np.where(variance > 0, np.sqrt(1 + between / within), 1)
        return r_hat, chains * iterations * np.where(spread <= variance, 1, variance / spread)


def _upper_limit(mean: NDArray, sd: NDArray, de: NDArray, up: NDArray, down: NDArray) -> NDArray[np.float64]:
    """The 97.5% quantile of a spike at zero and a normal of weight `de`, on the side of zero that was counted."""
    tail = np.where(up > 0.025, 0.025, de - 0.975) / np.maximum(de, 1e-9)
    score = -np.vectorize(statistics.NormalDist().inv_cdf)(np.clip(tail, 1e-9, 1 - 1e-9))
    limit = mean + sd * score
    return np.select([up > 0.025, down > 0.975], [np.maximum(limit, 0), np.minimum(limit, 0)], 0.0)
