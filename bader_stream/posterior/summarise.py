"""From each gene's running sums and kept draws to the store's `summary` group."""

import statistics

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
)
_DRAWS_AT_ONCE = 2**22


def prepare(store: RunStore) -> None:
    """Create the array that `summarise_column` fills."""
    store.add_whole("summary/statistic", "statistic", np.array(STATISTICS, dtype=object))
    chunks = (len(STATISTICS), min(column_width(store.genes), store.genes))
    store.add("summary/value", {"statistic": len(STATISTICS), "gene": store.genes}, chunks, np.float64)


def summarise_column(store: RunStore, settings: Settings, genes: slice, tallies: NDArray[np.float64]) -> None:
    """Write the summary of one column of genes. `tallies` is (chains, rows, genes)."""
    iterations = settings.draws * settings.thin
    total = settings.chains * iterations
    means = tallies.sum(axis=0) / total
    variance = np.maximum(means[t.GAMMA_SQUARES] - means[t.GAMMA_SUM] ** 2, 0)
    de = np.minimum(means[t.UP] + means[t.DOWN], 1)
    de_error = _batch_variance(tallies[:, t.DE_BATCH_SQUARES], tallies[:, t.DE_AT_LAST_BATCH], iterations) / total

    if "gamma" in settings.variables:
        step = max(1, _DRAWS_AT_ONCE // (settings.chains * settings.draws))
        parts = spans(genes.start, genes.stop, step)
        pieces = [diagnose(store.read("posterior/gamma", np.s_[:, : settings.draws, part])) for part in parts]
        found = Diagnostics(*np.concatenate(pieces, axis=1))
        kept_error = de * (1 - de) / found.nonzero_ess
        if settings.thin == 1:
            de_error = kept_error
        else:
            # Batches are too short for a slow gene. What thinning leaves of its autocorrelation is a floor.
            floor = kept_error - de * (1 - de) / (settings.chains * settings.draws)
            de_error = np.fmax(np.where(np.isnan(de_error), kept_error, de_error), floor)
    else:
        found = _diagnose_without_draws(tallies, iterations, means, variance, de)

    columns = (means[t.GAMMA_SUM], np.sqrt(variance), found.low, found.high, means[t.UP], means[t.DOWN])
    rest = (np.sqrt(de_error), means[t.MU_SUM], means[t.ALPHA_A_SUM], means[t.ALPHA_B_SUM], found.ess, found.r_hat)
    store.write("summary/value", np.s_[:, genes], np.array([*columns, *rest]))


def _batch_variance(squares: NDArray, totals: NDArray, iterations: int) -> NDArray[np.float64]:
    """The batch-means estimate of n × Var(mean of n iterations); NaN with too few batches."""
    batches = len(squares) * (iterations // t.BATCH)
    if batches < 4:
        return np.full(squares.shape[1], np.nan)
    return np.maximum(squares.sum(axis=0) - totals.sum(axis=0) ** 2 / batches, 0) / ((batches - 1) * t.BATCH)


def _diagnose_without_draws(
    tallies: NDArray, iterations: int, means: NDArray, variance: NDArray, de: NDArray
) -> Diagnostics:
    """Where no draws are kept: the classic R-hat, ESS from batch means, and the interval of a spike and one normal."""
    chains = len(tallies)
    spread = _batch_variance(tallies[:, t.GAMMA_BATCH_SQUARES], tallies[:, t.GAMMA_AT_LAST_BATCH], iterations)
    chain_means = tallies[:, t.GAMMA_SUM] / iterations
    within = (tallies[:, t.GAMMA_SQUARES] / iterations - chain_means**2).mean(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        ess = chains * iterations * np.where(spread == 0, 1, variance / spread)
        between = chain_means.var(axis=0, ddof=1) if chains > 1 else np.nan
        r_hat = np.where(variance > 0, np.sqrt(1 + between / within), 1)
        slab_mean = np.where(de > 0, means[t.GAMMA_SUM] / de, 0)
        slab_sd = np.sqrt(np.fmax(means[t.GAMMA_SQUARES] / de - slab_mean**2, 0))
    low = -_upper_limit(-slab_mean, slab_sd, de, means[t.DOWN], means[t.UP])
    return Diagnostics(r_hat, ess, ess, low + 0.0, _upper_limit(slab_mean, slab_sd, de, means[t.UP], means[t.DOWN]))


def _upper_limit(mean: NDArray, sd: NDArray, de: NDArray, up: NDArray, down: NDArray) -> NDArray[np.float64]:
    """The 97.5% quantile of a spike at zero and a normal of weight `de`, on the side of zero that was counted."""
    tail = np.where(up > 0.025, 0.025, de - 0.975) / np.maximum(de, 1e-9)
    score = -np.vectorize(statistics.NormalDist().inv_cdf)(np.clip(tail, 1e-9, 1 - 1e-9))
    limit = mean + sd * score
    return np.select([up > 0.025, down > 0.975], [np.maximum(limit, 0), np.minimum(limit, 0)], 0.0)
