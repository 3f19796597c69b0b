"""The negative-binomial model of the paper's appendix B, with the sampler that it describes there.

(I, γ, μ) move together. I is proposed from its running mean, and (γ, μ) from a normal around the last value that
the chain had with that I, with the covariance of all such values. τ is fixed.
"""

import math

import numba
import numpy as np
from numpy.typing import NDArray

# What is kept for each value of I: the last (μ, γ), their running means and covariances, and the visits.
LAST_MU, LAST_GAMMA, MEAN_MU, MEAN_GAMMA, VAR_MU, COVARIANCE, VAR_GAMMA, VISITS = range(8)


@numba.njit
def _mean_terms(counts: NDArray, mean: float, alpha: float) -> float:
    """The part of the log-likelihood that depends on the mean."""
    size, total = math.exp(-alpha), counts.sum()
    return total * (mean + alpha) - (total + len(counts) * size) * math.log1p(math.exp(mean + alpha))


@numba.njit
def _log_likelihood(counts: NDArray, mean: float, alpha: float) -> float:
    size = math.exp(-alpha)
    result = _mean_terms(counts, mean, alpha) - len(counts) * math.lgamma(size)
    for count in counts:
        result += math.lgamma(count + size)
    return result


@numba.njit
def _factor(moments: NDArray, de: int) -> tuple[float, float, float]:
    """The Cholesky factor of the proposal's covariance, at Haario's scale."""
    scale = 2.4 / math.sqrt(1 + de)
    first = math.sqrt(moments[VAR_MU] + 1e-6)
    cross = moments[COVARIANCE] / first
    return scale * first, scale * cross * de, scale * math.sqrt(max(moments[VAR_GAMMA] - cross**2, 0) + 1e-6) * de


@numba.njit
def _log_proposal(moments: NDArray, de: int, squares: float) -> float:
    first, _, second = _factor(moments, de)
    return -squares / 2 - math.log(first * (second if de else 1)) - (1 + de) * math.log(2 * math.pi) / 2


@numba.njit
def _log_target(counts: NDArray, mu: float, gamma: float, alphas: NDArray, pi: float, variance: float) -> float:
    prior = math.log(pi) - (gamma**2 / variance + math.log(2 * math.pi * variance)) / 2 if gamma else math.log1p(-pi)
    return prior + _mean_terms(counts[0], mu, alphas[0]) + _mean_terms(counts[1], mu + gamma, alphas[1])


@numba.njit
def _update_means(
    counts: NDArray, kept: NDArray, de: int, alphas: NDArray, pi: float, variance: float, rng: np.random.Generator
) -> int:
    share = min(max(kept[1, VISITS] / (kept[0, VISITS] + kept[1, VISITS]), 0.02), 0.98)
    new = int(rng.random() < share)
    first, cross, second = _factor(kept[new], new)
    z, w = rng.standard_normal(), rng.standard_normal() * new
    mu, gamma = kept[new, LAST_MU] + first * z, kept[new, LAST_GAMMA] + cross * z + second * w
    ratio = _log_target(counts, mu, gamma, alphas, pi, variance)
    ratio -= _log_target(counts, kept[de, LAST_MU], kept[de, LAST_GAMMA], alphas, pi, variance)
    if new != de:
        ratio += _log_proposal(kept[de], de, 0.0) - _log_proposal(kept[new], new, z * z + w * w)
        ratio += math.log(share / (1 - share)) * (de - new)
    if ratio > -rng.standard_exponential():
        de, kept[new, LAST_MU], kept[new, LAST_GAMMA] = new, mu, gamma
    moments = kept[de]
    moments[VISITS] += 1
    gap_mu, gap_gamma = moments[LAST_MU] - moments[MEAN_MU], moments[LAST_GAMMA] - moments[MEAN_GAMMA]
    for index, value in ((VAR_MU, gap_mu**2), (COVARIANCE, gap_mu * gap_gamma), (VAR_GAMMA, gap_gamma**2)):
        moments[index] += (value - moments[index]) / moments[VISITS]
    moments[MEAN_MU] += gap_mu / moments[VISITS]
    moments[MEAN_GAMMA] += gap_gamma / moments[VISITS]
    return de


@numba.njit
def sample(
    counts: NDArray, tau: float, warmup: int, draws: int, thin: int, rng: np.random.Generator
) -> tuple[NDArray, NDArray]:
    """`counts` is (genes, 2, replicates). Returns each group's mean and α, as (draws, genes, 2)."""
    genes = len(counts)
    kept, de, alphas = np.zeros((genes, 2, 8)), np.zeros(genes, np.int64), np.full((genes, 2), -3.0)
    alpha_mean, alpha_variance = alphas.copy(), np.full((genes, 2), 0.5)
    for j in range(genes):
        in_a, in_b = math.log(counts[j, 0].mean() + 0.5), math.log(counts[j, 1].mean() + 0.5)
        for moments, mu, gamma in ((kept[j, 0], (in_a + in_b) / 2, 0.0), (kept[j, 1], in_a, in_b - in_a + 1e-3)):
            moments[:] = np.array([mu, gamma, mu, gamma, 0.02, 0.0, 0.04, 10.0])
    pi, variance, psi0 = 0.5, 0.5, -3.0
    means_out, alphas_out = np.empty((draws, genes, 2)), np.empty((draws, genes, 2))
    for iteration in range(warmup + draws * thin):
        squares, draw = 0.0, max(iteration - warmup, 0) // thin
        for j in range(genes):
            de[j] = _update_means(counts[j], kept[j], de[j], alphas[j], pi, variance, rng)
            squares += kept[j, de[j], LAST_GAMMA] ** 2
            for group in range(2):
                mean, old = kept[j, de[j], LAST_MU] + group * kept[j, de[j], LAST_GAMMA], alphas[j, group]
                new = old + 2.4 * math.sqrt(alpha_variance[j, group]) * rng.standard_normal()
                ratio = _log_likelihood(counts[j, group], mean, new) - _log_likelihood(counts[j, group], mean, old)
                if ratio - ((new - psi0) ** 2 - (old - psi0) ** 2) / (2 * tau**2) > -rng.standard_exponential():
                    alphas[j, group] = new
                gap = alphas[j, group] - alpha_mean[j, group]
                alpha_mean[j, group] += gap / (iteration + 10)
                alpha_variance[j, group] += (gap**2 - alpha_variance[j, group]) / (iteration + 10)
                means_out[draw, j, group], alphas_out[draw, j, group] = mean, alphas[j, group]
        pi = rng.beta(1 + de.sum(), 1 + genes - de.sum())
        variance = (squares + 1e-3) / 2 / rng.gamma(max(de.sum(), 1) / 2)
        psi0 = rng.normal(alphas.mean(), tau / math.sqrt(2 * genes))
    return means_out, alphas_out
