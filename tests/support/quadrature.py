"""The posterior of γ for fixed hyperparameters, by sums over grids. It shares no code with the samplers.

The grids resolve counts up to about 2,000.
"""

import numpy as np
import pandas as pd
from scipy import special, stats

STEP = 0.05
MEANS = np.arange(-24, 13, STEP)
LOG_RATES = np.arange(-32, 9.5, 0.02)


def flushed(values):
    """Products of smaller numbers would be subnormal, and slow."""
    return np.where(values < 1e-150, 0, values)


def alpha_grid(psi0, tau):
    return np.arange(max(psi0 - 5 * tau, -7.5), 9, 0.2)


def each_alpha(counts, size_factors, psi0, tau, every=1, variance_factor=1):
    """For each α of a grid: its log prior, and log p(count | mean) on MEANS, as (genes, libraries, means)."""
    poisson = stats.poisson.pmf(counts[..., None], size_factors[..., None] * np.exp(LOG_RATES))
    poisson, squares = flushed(poisson.reshape(-1, len(LOG_RATES))), (LOG_RATES[:, None] - MEANS) ** 2
    # The distances between the two grids take few values.
    squares, places = np.unique(squares.round(8), return_inverse=True)
    places = places.reshape(len(LOG_RATES), len(MEANS))
    for alpha in alpha_grid(psi0, tau)[::every]:
        sd = np.sqrt(variance_factor * np.exp(alpha))
        normal = flushed(np.exp(np.maximum(squares / (-2 * sd**2), -400)))[places]
        each = poisson @ normal * 0.02 / (sd * np.sqrt(2 * np.pi))
        each += (counts.reshape(-1, 1) == 0) * stats.norm.cdf(LOG_RATES[0] - 0.01, MEANS, sd)
        yield stats.norm.logpdf(alpha, psi0, tau), np.log(each + 1e-300).reshape(*counts.shape, -1)


def group_likelihood(counts, size_factors, psi0, tau):
    """p(counts | mean) on MEANS, up to a factor for each gene, with λ and α summed out. Shape (genes, means)."""
    terms = [prior + logs.sum(axis=1) for prior, logs in each_alpha(counts, size_factors, psi0, tau)]
    logs = special.logsumexp(terms, axis=0)
    return np.exp(logs - logs.max(axis=1, keepdims=True))


def posteriors(counts, n_a, size_factors, pi, sigma_gamma, psi0, tau):
    in_a = group_likelihood(counts[:, :n_a], size_factors[..., :n_a], psi0, tau)
    in_b = group_likelihood(counts[:, n_a:], size_factors[..., n_a:], psi0, tau)
    return {model: posterior(in_a, in_b, share, pi, sigma_gamma) for model, share in (("paper", 0), ("robust", 0.01))}


def posterior(in_a, in_b, wide_share, pi, sigma_gamma):
    gamma = np.arange(1 - len(MEANS), len(MEANS)) * STEP
    slab = (1 - wide_share) * stats.norm.pdf(gamma, 0, sigma_gamma) + wide_share * stats.norm.pdf(gamma, 0, 3)
    rows = []
    for a, b in zip(in_a, in_b, strict=True):
        likelihood = np.correlate(b, a, "full")
        weights = pi * slab * STEP * likelihood
        whole = weights.sum() + (1 - pi) * likelihood[len(MEANS) - 1]
        mean = weights @ gamma / whole
        lfsr = 1 - (weights.sum() + abs(weights @ np.sign(gamma))) / (2 * whole)
        rows.append((weights.sum() / whole, mean, np.sqrt(weights @ gamma**2 / whole - mean**2), lfsr))
    return pd.DataFrame(rows, columns=["prob_de", "gamma_mean", "gamma_sd", "lfsr"])
