"""Estimate how dispersion follows expression, before sampling, from an even sample of genes.

It maximises the marginal likelihood of a normal prior on α about a cubic. A negative binomial stands in for the model,
since its likelihood needs no integral for each count. The estimate only shapes the priors: given them, the posterior
is exact.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from bader_stream.estimation.sample import thinned
from bader_stream.model.blocks import Span
from bader_stream.model.hyperparameters import TREND_SD
from bader_stream.model.log_counts import GeneCounts
from bader_stream.model.noise import NoiseTrend
from bader_stream.model.priors import trend_position

_SAMPLE_COUNTS = 30_000
_FEWEST_SAMPLE_GENES = 600
"""These keep the estimate to some hundredths of a second. Its error is then a small part of the sd of α's prior."""
_ALPHAS = np.arange(-11, 3.1, 0.6)
"""From technical replicates to an sd of 4.5 in the logs."""
_LOG_TAU_BOUNDS = math.log(0.35), math.log(3)
"""The grid of α cannot resolve a narrower prior."""
_START = np.array([-3.0, 0, 0, 0, 0])
_PRIOR_PRECISION = np.array([5.0, TREND_SD, TREND_SD, TREND_SD, 0.5]) ** -2
"""Of the cubic's coefficients and log τ, about `_START`. It matters only in very small tables."""
_MOST_STEPS = 30
_MEAN_STEPS = 4
"""A group with no reads has its mean lowered by a factor of e in each, which is then low enough."""


def _fitted_rates(genes: GeneCounts, span: Span) -> NDArray[np.float64]:
    """A log-linear fit in which all libraries weigh alike. For groups, it gives their means."""
    logs = span.fitted(genes.logs)
    for _ in range(_MEAN_STEPS):
        logs += span.fitted(np.minimum(genes.normalised / np.exp(logs) - 1, 2))
    return np.exp(logs)


def _log_likelihoods(
    counts: NDArray, means: NDArray, leverages: NDArray, factors: NDArray | float
) -> NDArray[np.float64]:
    """(genes, α): the negative binomial's by Stirling's formula, with Cox and Reid's (1987) term for the means."""
    table = np.empty((len(counts), len(_ALPHAS)))
    for index, alpha in enumerate(_ALPHAS):
        dispersion = factors * math.exp(alpha)
        shape = 1 / dispersion
        at_count = np.log1p(dispersion * counts)
        at_mean = np.log1p(dispersion * means)
        terms = (counts + shape) * (at_count - at_mean) + 0.5 * (leverages * at_mean - at_count)
        terms += 1 / (12 * (counts + shape) + 1) - 1 / (12 * shape + 1)
        table[:, index] = terms.sum(axis=1)
    return table - table.max(axis=1, keepdims=True)


def _marginal(table: NDArray, powers: NDArray, parameters: NDArray) -> tuple[float, NDArray[np.float64]]:
    """The log posterior of the cubic's coefficients and log τ, and each gene's score for them."""
    tau = math.exp(parameters[-1])
    z = (_ALPHAS - (powers @ parameters[:-1])[:, None]) / tau
    # The floor keeps a gene that lies far from the trend from steering it.
    weights = np.exp(table - z**2 / 2) / tau
    whole = weights.sum(axis=1) + 1e-4
    mean_score = (weights * z).sum(axis=1) / (tau * whole)
    tau_score = (weights * (z**2 - 1)).sum(axis=1) / whole
    log_prior = -0.5 * _PRIOR_PRECISION @ (parameters - _START) ** 2
    return float(np.log(whole).sum() + log_prior), np.column_stack([powers * mean_score[:, None], tau_score])


def _fit_cubic(table: NDArray, positions: NDArray) -> NDArray[np.float64]:
    """Its coefficients and log τ, by the Newton steps of Berndt, Hall, Hall and Hausman (1974). Bad ones are halved."""
    powers = np.vander(positions, 4, increasing=True)
    parameters = _START.copy()
    parameters[0] = _ALPHAS[np.log(np.exp(table) + 0.01).sum(axis=0).argmax()]
    value, scores = _marginal(table, powers, parameters)
    length = 1.0
    for _ in range(_MOST_STEPS):
        gradient = scores.sum(axis=0) - _PRIOR_PRECISION * (parameters - _START)
        step = np.linalg.solve(scores.T @ scores + np.diag(_PRIOR_PRECISION), gradient)
        trial = parameters + length * step
        trial[-1] = np.clip(trial[-1], *_LOG_TAU_BOUNDS)
        new_value, new_scores = _marginal(table, powers, trial)
        if abs(new_value - value) < 0.02:
            break
        if new_value > value:
            parameters, value, scores = trial, new_value, new_scores
            length = min(2 * length, 1.0)
        else:
            length /= 2
    return parameters


def estimate(sample: GeneCounts, span: Span, variance_factors: NDArray | float = 1.0) -> NoiseTrend:
    """`span` has the log means that the design allows."""
    genes = thinned(sample, max(_SAMPLE_COUNTS // span.libraries, _FEWEST_SAMPLE_GENES))
    tables = [
        _log_likelihoods(batch.counts, batch.sizes * _fitted_rates(batch, span), span.leverages, variance_factors)
        for batch in genes.batches()
    ]
    *coefficients, log_tau = _fit_cubic(np.vstack(tables), trend_position(genes.mean)).tolist()
    # Rounded, so that the last digits of the linear algebra change no draw.
    trend = NoiseTrend([round(coefficient, 3) for coefficient in coefficients], round(math.exp(log_tau), 3))
    median = np.median(np.concatenate([trend.log_dispersions(batch, span) for batch in genes.batches()]))
    return replace(trend, median=round(float(median), 3))
