"""From each gene's running sums, kept draws and counts to the store's `summary` group."""

import statistics
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.spans import spans
from bader_stream.model import tallies as t
from bader_stream.model.batches import BATCH_VALUES
from bader_stream.model.design import Design
from bader_stream.options.settings import Settings
from bader_stream.posterior.diagnostics import Diagnostics, diagnose
from bader_stream.posterior.unshrunk.analysis import Analysis, Unshrunk, is_unseen
from bader_stream.store.geometry import column_width
from bader_stream.store.inputs import read_genes
from bader_stream.store.run_store import RunStore
from bader_stream.store.summaries import WITHOUT_FACTORS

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
    "gamma_unshrunk",
    "gamma_unshrunk_se",
    "gamma_unshrunk_half_width",
    "p_value",
)
_ENOUGH_VISITS = 200
"""Expected iterations in a slab, from which the exact moments given a change are right to a tenth of their sd."""
DRAWS_AT_ONCE = 2**22
"""16 MB, well within what the plan allows a thread."""

Statistics = dict[str, NDArray[np.float64]]


def _statistic_names(store: RunStore) -> list[str]:
    variables = store.settings.coefficient_variables
    moments = [f"{variable}_{moment}" for variable in variables for moment in ("mean", "sd")]
    names = [*STATISTICS, *moments]
    if store.design.random:
        names.append("variance_share")
    if store.metadata.noise_without_factors:
        names.append(WITHOUT_FACTORS)
    return names


def prepare(store: RunStore) -> None:
    """Create the array that `summarise_column` fills."""
    names = _statistic_names(store)
    store.add_whole("summary/statistic", "statistic", np.array(names, dtype=object))
    chunks = (len(names), min(column_width(store.genes), store.genes))
    store.add("summary/value", {"statistic": len(names), "gene": store.genes}, chunks, np.float64)


def _kept(store: RunStore, settings: Settings, variable: str, genes: slice, draws_at_once: int) -> Iterator[NDArray]:
    """A column's draws, in pieces. Each piece decodes all the column's files."""
    for piece in spans(genes.start, genes.stop, max(1, draws_at_once // (settings.chains * settings.draws))):
        yield store.read(f"posterior/{variable}", np.s_[:, : settings.draws, piece])


def _moments(de: NDArray, first: NDArray, second: NDArray) -> tuple[NDArray, NDArray]:
    mean = first / np.maximum(de, 1e-300)
    return mean, second / np.maximum(de, 1e-300) - mean**2


def _given_de(sums: NDArray) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """γ's mean and variance where it is not zero.

    The exact sums correct the approximate ones only in iterations that visit a slab. With few visits that correction
    is mostly noise, so it is faded out.
    """
    exact = np.array([sums[t.UP] + sums[t.DOWN], sums[t.GAMMA_SUM], sums[t.GAMMA_SQUARES]])
    approximate = sums[[t.APPROXIMATE_DE, t.APPROXIMATE_GAMMA_SUM, t.APPROXIMATE_GAMMA_SQUARES]]
    trust = np.minimum(np.maximum(exact[0], approximate[0]) / _ENOUGH_VISITS, 1)
    blended = approximate + trust * (exact - approximate)
    with np.errstate(over="ignore", invalid="ignore"):
        found = np.array(_moments(*blended))
    mean, variance = np.where((blended[0] > 0) & (found[1] > 0), found, _moments(*approximate))
    return mean, np.maximum(variance, 0)


def _from_sums(sums: NDArray, iterations: int) -> Statistics:
    """What follows from the tallies (rows, genes) of so many iterations, in all chains together."""
    # An estimate within Monte Carlo error of zero may fall below it.
    parts = np.maximum(sums[[t.ZERO, t.UP, t.DOWN]], 0)
    zero, up, down = parts / parts.sum(axis=0)
    de = up + down
    slab_mean, slab_variance = _given_de(sums)
    return {
        "prob_zero": zero,
        "prob_up": up,
        "prob_down": down,
        "lfsr": np.minimum(zero + np.minimum(up, down), 1),
        "gamma_mean": de * slab_mean,
        "gamma_sd": np.sqrt(de * (slab_variance + zero * slab_mean**2)),
        "gamma_mean_if_de": slab_mean,
        "gamma_sd_if_de": np.sqrt(slab_variance),
        "mu_a_mean": sums[t.MU_SUM] / iterations,
        "alpha_a_mean": sums[t.ALPHA_A_SUM] / iterations,
        "alpha_b_mean": sums[t.ALPHA_B_SUM] / iterations,
        "variance_share": sums[t.VARIANCE_SHARE_SUM] / iterations,
    }


def _unshrunk(store: RunStore, design: Design, genes: slice) -> Unshrunk:
    """A gene with no read in either of the compared levels has no estimate, and no evidence."""
    analysis = Analysis(design)
    parts = []
    for batch in spans(genes.start, genes.stop, max(1, BATCH_VALUES // design.libraries)):
        counted = read_genes(store, batch)
        found = analysis.of(counted)
        unseen = is_unseen(counted, store.metadata.contrast.sides)
        found.estimate[unseen] = found.error[unseen] = found.half_width[unseen] = np.nan
        found.statistic[unseen] = 0
        found.p_value[unseen & np.isfinite(found.p_value)] = 1
        parts.append(found)
    return Unshrunk(*np.hstack(parts))


def _from_counts(store: RunStore, genes: slice) -> Statistics:
    """What the counts alone show."""
    unshrunk = _unshrunk(store, store.design, genes)
    found = {
        "stat": unshrunk.statistic,
        "gamma_unshrunk": unshrunk.estimate,
        "gamma_unshrunk_se": unshrunk.error,
        "gamma_unshrunk_half_width": unshrunk.half_width,
        "p_value": unshrunk.p_value,
    }
    if store.metadata.noise_without_factors:
        found[WITHOUT_FACTORS] = _unshrunk(store, store.metadata.design_without_factors, genes).p_value
    return found


def _error_with_draws(batch_error: NDArray, found: Statistics, nonzero_ess: NDArray, settings: Settings) -> NDArray:
    """The Monte Carlo variance of P(DE).

    Batches are too short for a slow gene. What its draws' autocorrelation adds to their error is then a floor.
    """
    kept = settings.chains * settings.draws
    variance = (found["prob_up"] + found["prob_down"]) * found["prob_zero"]
    kept_error = variance / nonzero_ess
    slow = nonzero_ess < kept * settings.thin / t.BATCH
    floor = np.where(slow, kept_error - variance / kept, 0)
    return np.fmax(np.where(np.isnan(batch_error), kept_error, batch_error), floor)


def _interval_without_draws(found: Statistics) -> tuple[NDArray, NDArray]:
    mean, sd = found["gamma_mean_if_de"], found["gamma_sd_if_de"]
    up, down = found["prob_up"], found["prob_down"]
    # Adding zero leaves no negative zeros.
    return -_upper_limit(-mean, sd, up + down, down, up) + 0.0, _upper_limit(mean, sd, up + down, up, down)


def summarise_column(
    store: RunStore,
    settings: Settings,
    genes: slice,
    batches: NDArray,
    recent: NDArray,
    draws_at_once: int = DRAWS_AT_ONCE,
) -> None:
    """Write one column's summary, from the tallies of full batches and the rest: (chains, rows, genes)."""
    iterations = settings.draws * settings.thin
    total = settings.chains * iterations
    by_chain = batches[:, : t.N_RECENT] + recent
    found = _from_sums(by_chain.sum(axis=0), total)
    de_error = _batch_variance(batches[:, t.ZERO_BATCH_SQUARES], batches[:, t.ZERO], iterations) / total

    if "gamma" in settings.variables:
        pieces = [diagnose(draws) for draws in _kept(store, settings, "gamma", genes, draws_at_once)]
        diagnostics = Diagnostics(*np.concatenate(pieces, axis=1))
        found["r_hat"], found["ess"] = diagnostics.r_hat, diagnostics.ess
        found["gamma_low"], found["gamma_high"] = diagnostics.low, diagnostics.high
        de_error = _error_with_draws(de_error, found, diagnostics.nonzero_ess, settings)
    else:
        chain_means = by_chain[:, t.GAMMA_SUM] / iterations
        found["r_hat"], found["ess"] = _diagnose_without_draws(batches, chain_means, iterations, found["gamma_sd"] ** 2)
        found["gamma_low"], found["gamma_high"] = _interval_without_draws(found)
    found["prob_de_mcse"] = np.sqrt(de_error)

    found |= _from_counts(store, genes)
    for variable in settings.coefficient_variables:
        kept = _kept(store, settings, variable, genes, draws_at_once)
        moments = [[draws.mean((0, 1), float), draws.std((0, 1), float)] for draws in kept]
        found[f"{variable}_mean"], found[f"{variable}_sd"] = np.hstack(moments)
    store.write("summary/value", np.s_[:, genes], np.array([found[name] for name in _statistic_names(store)]))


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
