"""The sampler of the paper's section 2.2, in float64 and plain loops, to hold against the text.

It departs from the text only where docs/model.md says so. It mixes slowly where counts are low.
"""

import math

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.jit import inline, kernel, subroutine
from bader_stream.model import messages as m
from bader_stream.model import tallies as t
from bader_stream.model.design import Design
from bader_stream.model.priors import WIDE_SD
from bader_stream.sampler import SEGMENT
from bader_stream.sampler.base import add_segment_sums, pad_segment, segment_generator, starting_point

# A gene's state is a table with one row for each number that it holds: γ, μ, α_A, α_B, then each λ.
GAMMA, MU, ALPHA, LAMBDA = 0, 1, 2, 4
# The last rows hold its recent sums.
RECENT_ROWS = t.N_RECENT // 4
# Its columns. MEAN and VARIANCE follow the chain in warm-up and scale the proposal. COUNT is a λ's count;
# in the row of γ it is 1 for a gene and 0 for padding.
VALUE, MEAN, VARIANCE, COUNT = range(4)

# This chain moves too slowly for every iteration to be worth the estimates' cost. It divides a batch.
_ESTIMATE_EVERY = 5

Generator = np.random.Generator


@inline
def _propose(row: NDArray, rng: Generator) -> float:
    """Adaptive Metropolis (Haario et al. 2001): a random walk of 2.4 times the chain's own sd."""
    return row[VALUE] + 2.4 * math.sqrt(row[VARIANCE]) * rng.standard_normal()


@inline
def _adapt(row: NDArray, rate: float) -> None:
    gap = row[VALUE] - row[MEAN]
    row[MEAN] += rate * gap
    row[VARIANCE] += rate * (gap * gap - row[VARIANCE])


@subroutine
def _update_group(
    alpha: NDArray, lambdas: NDArray, size_factors: NDArray, mean: float, broadcast: m.Broadcast, rng: Generator
) -> tuple[float, float]:
    """Update each λ, then α. Returns the mean of the λ and its precision, n/exp(α)."""
    n, precision = len(lambdas), math.exp(-alpha[VALUE])
    total = squares = 0.0
    for i in range(n):
        old, new = lambdas[i, VALUE], _propose(lambdas[i], rng)
        poisson = lambdas[i, COUNT] * (new - old) - size_factors[i] * math.exp(old) * math.expm1(new - old)
        if -rng.standard_exponential() < poisson - precision * ((new - mean) ** 2 - (old - mean) ** 2) / 2:
            lambdas[i, VALUE] = new
        total += lambdas[i, VALUE]
        squares += (lambdas[i, VALUE] - mean) ** 2

    old, new, psi0, tau = alpha[VALUE], _propose(alpha, rng), broadcast[m.PSI0], broadcast[m.TAU]
    likelihood = -n * (new - old) / 2 - squares * (math.exp(-new) - precision) / 2
    if -rng.standard_exponential() < likelihood - ((new - psi0) ** 2 - (old - psi0) ** 2) / (2 * tau**2):
        alpha[VALUE] = new
    # A group with no library says nothing about its mean.
    return total / max(n, 1), max(n * math.exp(-alpha[VALUE]), 1e-100)


@inline
def _log_weight(probability: float, gap: float, variance: float) -> float:
    return math.log(probability) - (math.log(variance) + gap * gap / variance) / 2 if probability > 0 else -math.inf


@subroutine
def _weigh_parts(gap: float, variance: float, broadcast: m.Broadcast) -> tuple[float, float, float]:
    """The probabilities of the spike and the two slabs, with μ and γ integrated out."""
    pi, wide_share = broadcast[m.PI], broadcast[m.WIDE_SHARE]
    spike = _log_weight(1 - pi, gap, variance)
    narrow = _log_weight(pi * (1 - wide_share), gap, variance + broadcast[m.SIGMA_GAMMA] ** 2)
    wide = _log_weight(pi * wide_share, gap, variance + WIDE_SD**2)
    top = max(spike, narrow, wide)
    spike, narrow, wide = math.exp(spike - top), math.exp(narrow - top), math.exp(wide - top)
    whole = spike + narrow + wide
    return spike / whole, narrow / whole, wide / whole


@subroutine
def _add_expectations(recent: NDArray, gap: float, variance: float, broadcast: m.Broadcast) -> None:
    """Given the λ and the α, γ's distribution is known exactly."""
    spike, narrow, wide = _weigh_parts(gap, variance, broadcast)
    recent[t.ZERO] += spike
    for weight, prior_sd in ((narrow, broadcast[m.SIGMA_GAMMA]), (wide, WIDE_SD)):
        share = prior_sd**2 / (prior_sd**2 + variance)
        mean, sd = share * gap, math.sqrt(share * variance)
        recent[t.UP] += weight * math.erfc(-mean / (sd * math.sqrt(2))) / 2
        recent[t.DOWN] += weight * math.erfc(mean / (sd * math.sqrt(2))) / 2
        recent[t.GAMMA_SUM] += weight * mean
        recent[t.GAMMA_SQUARES] += weight * (mean**2 + sd**2)


@subroutine
def _observed_mean(alpha: float, lambdas: NDArray, size_factors: NDArray) -> tuple[float, float]:
    """What a group's counts alone say of its mean, and the variance of that, with the Poisson expanded about λ."""
    total, precision = 0.0, 1e-100
    for i in range(len(lambdas)):
        rate = size_factors[i] * math.exp(lambdas[i, VALUE])
        share = 1 / (1 + rate * math.exp(alpha))
        total += share * (rate * (lambdas[i, VALUE] - 1) + lambdas[i, COUNT])
        precision += share * rate
    return total / precision, 1 / precision


@subroutine
def _draw_means(
    mean_a: float, v_a: float, mean_b: float, v_b: float, broadcast: m.Broadcast, rng: Generator
) -> tuple[float, float, bool]:
    """I with μ and γ integrated out, μ with γ integrated out, then γ. Returns γ, μ and "in the narrow slab"."""
    _, narrow, wide = _weigh_parts(mean_b - mean_a, v_a + v_b, broadcast)
    u, narrow_variance = rng.random(), broadcast[m.SIGMA_GAMMA] ** 2
    is_narrow = wide <= u < wide + narrow
    variance = WIDE_SD**2 if u < wide else narrow_variance if is_narrow else 0.0

    v_1 = v_b + variance
    mu = rng.normal((mean_a * v_1 + mean_b * v_a) / (v_a + v_1), math.sqrt(v_a * v_1 / (v_a + v_1)))
    gamma = rng.normal(variance * (mean_b - mu) / v_1, math.sqrt(variance * v_b / v_1)) if variance else 0.0
    return gamma, mu, is_narrow


@kernel
def _sweep_segment(
    genes: NDArray, broadcast: m.Broadcast, n_a: int, size_factors: NDArray, rng: Generator, result: m.Sums
) -> None:
    sums = np.zeros(m.N_SUMS)
    first_b = LAMBDA + n_a
    for j in range(SEGMENT):
        gene, recent = genes[j, :-RECENT_ROWS], genes[j, -RECENT_ROWS:].ravel()
        if not gene[GAMMA, COUNT]:
            break
        mu, mu_b = gene[MU, VALUE], gene[MU, VALUE] + gene[GAMMA, VALUE]
        mean_a, precision_a = _update_group(gene[ALPHA], gene[LAMBDA:first_b], size_factors[:n_a], mu, broadcast, rng)
        mean_b, precision_b = _update_group(gene[ALPHA + 1], gene[first_b:], size_factors[n_a:], mu_b, broadcast, rng)
        gamma, mu, narrow = _draw_means(mean_a, 1 / precision_a, mean_b, 1 / precision_b, broadcast, rng)
        gene[GAMMA, VALUE], gene[MU, VALUE] = gamma, mu

        if broadcast[m.ITERATION] < broadcast[m.WARMUP]:
            # This rate weights iteration t by t², which forgets the start.
            for row in range(ALPHA, len(gene)):
                _adapt(gene[row], 3 / (broadcast[m.ITERATION] + 30))
        else:
            if (broadcast[m.ITERATION] - broadcast[m.WARMUP]) % _ESTIMATE_EVERY == 0:
                _add_expectations(recent, mean_b - mean_a, 1 / precision_a + 1 / precision_b, broadcast)
                seen_a, v_a = _observed_mean(gene[ALPHA, VALUE], gene[LAMBDA:first_b], size_factors[:n_a])
                seen_b, v_b = _observed_mean(gene[ALPHA + 1, VALUE], gene[first_b:], size_factors[n_a:])
                recent[t.STAT_SUM] += (seen_b - seen_a) / math.sqrt(v_a + v_b)
            for row in range(MU, LAMBDA):
                recent[t.MU_SUM + row - MU] += gene[row, VALUE]
        sums[m.DE_GENES] += gamma != 0
        sums[m.NARROW_GENES] += narrow
        sums[m.NARROW_SQUARES] += narrow * gamma**2
        sums[m.BROKEN] += 0 * mu
        for row in (ALPHA, ALPHA + 1):
            sums[m.ALPHA_SUM] += gene[row, VALUE] - broadcast[m.PSI0]
            sums[m.ALPHA_SQUARES] += (gene[row, VALUE] - broadcast[m.PSI0]) ** 2
    add_segment_sums(result, sums)


class PaperSampler:
    """See `base.Sampler`. It answers no offers, and has only the two groups."""

    dtype: type[np.floating] = np.float64

    def __init__(self, design: Design, seed: int) -> None:
        self.design = design
        self.seed = seed
        self.segment_shape: tuple[int, ...] = (SEGMENT, LAMBDA + design.libraries + RECENT_ROWS, 4)

    def start(self, state: NDArray, counts: NDArray, chain: int, segment: int, offsets: NDArray | None = None) -> None:
        state[:] = 0
        state = state[:, :-RECENT_ROWS]
        state[: len(counts), GAMMA, COUNT] = 1
        counts = pad_segment(counts)
        lambdas = np.log((counts + 0.5) / self.design.size_factors)
        mu, gamma, alphas = starting_point(lambdas, self.design, chain, segment_generator(self.seed, chain, segment))
        state[:, :, VALUE] = state[:, :, MEAN] = np.column_stack([gamma, mu, *alphas, lambdas])
        state[:, ALPHA:LAMBDA, VARIANCE] = 0.5
        state[:, LAMBDA:, VARIANCE] = 1 / (counts + 10)
        state[:, LAMBDA:, COUNT] = counts

    def sweep(self, state: NDArray, broadcast: m.Broadcast, chain: int, first_segment: int) -> m.Sums:
        result = np.zeros(m.N_SUMS, np.int64)
        for index in range(len(state)):
            rng = segment_generator(self.seed, chain, first_segment + index, int(broadcast[m.ITERATION]))
            _sweep_segment(state[index], broadcast, self.design.n_a, self.design.size_factors, rng, result)
        return result

    def report(self, state: NDArray, values: NDArray) -> None:
        values[:] = state[:, :, : values.shape[1], VALUE].transpose(0, 2, 1)

    def recent(self, state: NDArray, clear: bool) -> NDArray[np.float64]:
        sums = state[:, :, -RECENT_ROWS:].reshape(len(state), SEGMENT, -1).transpose(0, 2, 1).copy()
        sums[:, [t.ZERO, t.UP, t.DOWN, t.GAMMA_SUM, t.GAMMA_SQUARES, t.STAT_SUM]] *= _ESTIMATE_EVERY
        sums[:, t.ROUGH_DE] = sums[:, t.UP] + sums[:, t.DOWN]
        sums[:, [t.ROUGH_GAMMA_SUM, t.ROUGH_GAMMA_SQUARES]] = sums[:, [t.GAMMA_SUM, t.GAMMA_SQUARES]]
        if clear:
            state[:, :, -RECENT_ROWS:] = 0
        return sums
