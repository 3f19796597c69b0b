"""The spread between replicates, in a run's counts and in counts that are simulated from its fitted model."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bader_stream.model.blocks import Span
from bader_stream.model.log_counts import GeneCounts
from bader_stream.model.priors import Hyper, alpha_mean
from bader_stream.posterior.unobserved import filled_by_fit
from bader_stream.store.inputs import read_genes
from bader_stream.store.run_store import RunStore


class Spreads(NamedTuple):
    """For each gene, the sd of its log counts beyond all that is fitted. NaN if no degree of freedom is left."""

    observed: NDArray[np.float64]
    simulated: NDArray[np.float64]


def _new_alphas(store: RunStore, mean_count: NDArray, rng: np.random.Generator) -> NDArray[np.float64]:
    """(genes, 2), each gene's from its prior under one draw of the hyperparameters."""
    draws = store.hyper_draws()
    chosen = rng.integers(draws["psi0"].size, size=(len(mean_count), 1))
    hyper = Hyper.among(store.settings.model.trend | {name: values.ravel()[chosen] for name, values in draws.items()})
    z_a, z_b = rng.normal(size=(2, len(mean_count), 1))
    rho = hyper.rho if store.settings.model.dispersions == 2 else 1.0
    correlated = np.hstack([z_a, rho * z_a + np.sqrt(1 - rho**2) * z_b])
    return alpha_mean(hyper, mean_count[:, None]) + hyper.tau * correlated


def _residual_variance(logs: NDArray, observed: NDArray[np.bool_], space: NDArray) -> NDArray[np.float64]:
    """Of `logs` whose gaps are filled by the fit of `space`. NaN for a gene with no degree of freedom."""
    squares = np.sum(Span(space).residuals(logs) ** 2, axis=1)
    df = observed.sum(axis=1) - space.shape[1]
    return squares / np.where(df > 0, df, np.nan)


def _effects(logs: NDArray, noise: NDArray, space: NDArray) -> NDArray[np.float64]:
    """What `space` adds to each gene's log mean, by least squares, since most coefficients' draws are not stored.

    A fit also takes up some `noise`, which the simulation would add a second time. So the fit's squares S, with d
    degrees of freedom, are scaled to S − d·noise.
    """
    fitted = logs @ space @ space.T
    fitted -= fitted.mean(axis=1, keepdims=True)
    squares = np.maximum(np.sum(fitted**2, axis=1), 1e-12)
    real_share = np.fmax(1 - (space.shape[1] - 1) * noise / squares, 0)
    return fitted * np.sqrt(real_share)[:, None]


def _simulated(store: RunStore, genes: GeneCounts, effects: NDArray, rng: np.random.Generator) -> GeneCounts:
    """New counts with the genes' size factors or offsets, their `effects`, and their totals.

    Poisson counts with a given total are multinomial. Under μ's flat prior, the total says nothing of the noise.
    """
    design = store.design
    variances = np.exp(_new_alphas(store, genes.mean, rng))[:, design.group] * design.variance_factors
    log_rates = rng.normal(np.log(genes.sizes) + effects, np.sqrt(variances))
    rates = np.exp(log_rates - log_rates.max(axis=1, keepdims=True))
    totals = np.rint(genes.counts.sum(axis=1)).astype(np.int64)
    return GeneCounts(rng.multinomial(totals, rates / rates.sum(axis=1, keepdims=True)), genes.sizes)


def spreads(store: RunStore, genes: NDArray[np.int64], observed: NDArray[np.bool_]) -> Spreads:
    """For the fitted genes with these rising indices. `observed` is `unobserved.is_observed` for their rows.

    All that is fitted means the design, blocks, hidden factors and the levels of a random intercept.
    """
    space = store.design.fitted_space
    rng = np.random.default_rng(store.settings.seed)
    real = read_genes(store, genes)
    logs = filled_by_fit(real.logs, observed, space)
    noise = _residual_variance(logs, observed, space)
    simulated = _simulated(store, real, _effects(logs, noise, space), rng)
    simulated_noise = _residual_variance(filled_by_fit(simulated.logs, observed, space), observed, space)
    return Spreads(np.sqrt(noise), np.sqrt(simulated_noise))
