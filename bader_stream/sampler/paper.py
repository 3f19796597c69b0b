"""The sampler of the paper's section 2.2, in float64 and plain loops, to hold against the text.

It departs from the text only where docs/model.md says so. It mixes slowly where counts are low.
"""

import math

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.jit import inline, kernel, subroutine
from bader_stream.model import messages as m
from bader_stream.model.design import Design
from bader_stream.model.priors import WIDE_SD
from bader_stream.sampler import BLOCK
from bader_stream.sampler.base import add_block_sums, block_generator, pad_block, starting_point

# A gene's state is a table with one row for each number that it holds: γ, μ, α_A, α_B, then each λ.
GAMMA, MU, ALPHA, LAMBDA = 0, 1, 2, 4
# Its columns. MEAN and VARIANCE follow the chain in warm-up and scale the proposal. COUNT is a λ's count;
# in the row of γ it is 1 for a gene and 0 for padding.
VALUE, MEAN, VARIANCE, COUNT = range(4)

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
    alpha: NDArray, lambdas: NDArray, size_factors: NDArray, mean: float, orders: m.Orders, rng: Generator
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

    old, new, psi0, tau = alpha[VALUE], _propose(alpha, rng), orders[m.PSI0], orders[m.TAU]
    likelihood = -n * (new - old) / 2 - squares * (math.exp(-new) - precision) / 2
    if -rng.standard_exponential() < likelihood - ((new - psi0) ** 2 - (old - psi0) ** 2) / (2 * tau**2):
        alpha[VALUE] = new
    # A group with no library says nothing about its mean.
    return total / max(n, 1), max(n * math.exp(-alpha[VALUE]), 1e-100)


@inline
def _log_weight(probability: float, gap: float, variance: float) -> float:
    return math.log(probability) - (math.log(variance) + gap * gap / variance) / 2 if probability > 0 else -math.inf


@subroutine
def _draw_means(
    mean_a: float, v_a: float, mean_b: float, v_b: float, orders: m.Orders, rng: Generator
) -> tuple[float, float, bool]:
    """I with μ and γ integrated out, μ with γ integrated out, then γ. Returns γ, μ and "in the narrow slab"."""
    pi, wide_share, narrow_variance = orders[m.PI], orders[m.WIDE_SHARE], orders[m.SIGMA_GAMMA] ** 2
    spike = _log_weight(1 - pi, mean_b - mean_a, v_a + v_b)
    narrow = _log_weight(pi * (1 - wide_share), mean_b - mean_a, v_a + v_b + narrow_variance)
    wide = _log_weight(pi * wide_share, mean_b - mean_a, v_a + v_b + WIDE_SD**2)
    top = max(spike, narrow, wide)
    spike, narrow, wide = math.exp(spike - top), math.exp(narrow - top), math.exp(wide - top)
    u = rng.random() * (spike + narrow + wide)
    is_narrow = wide <= u < wide + narrow
    variance = WIDE_SD**2 if u < wide else narrow_variance if is_narrow else 0.0

    v_1 = v_b + variance
    mu = rng.normal((mean_a * v_1 + mean_b * v_a) / (v_a + v_1), math.sqrt(v_a * v_1 / (v_a + v_1)))
    gamma = rng.normal(variance * (mean_b - mu) / v_1, math.sqrt(variance * v_b / v_1)) if variance else 0.0
    return gamma, mu, is_narrow


@kernel
def _sweep_block(
    genes: NDArray, orders: m.Orders, values: NDArray, n_a: int, size_factors: NDArray, rng: Generator, result: m.Sums
) -> None:
    sums = np.zeros(m.N_SUMS)
    first_b = LAMBDA + n_a
    for j in range(BLOCK):
        gene = genes[j]
        if not gene[GAMMA, COUNT]:
            break
        mu, mu_b = gene[MU, VALUE], gene[MU, VALUE] + gene[GAMMA, VALUE]
        mean_a, precision_a = _update_group(gene[ALPHA], gene[LAMBDA:first_b], size_factors[:n_a], mu, orders, rng)
        mean_b, precision_b = _update_group(gene[ALPHA + 1], gene[first_b:], size_factors[n_a:], mu_b, orders, rng)
        gamma, mu, narrow = _draw_means(mean_a, 1 / precision_a, mean_b, 1 / precision_b, orders, rng)
        gene[GAMMA, VALUE], gene[MU, VALUE] = gamma, mu

        if orders[m.ITERATION] < orders[m.WARMUP]:
            # This rate weights iteration t by t², which forgets the start.
            for row in range(ALPHA, len(gene)):
                _adapt(gene[row], 3 / (orders[m.ITERATION] + 30))
        for row in range(LAMBDA):
            values[row, j] = gene[row, VALUE]
        sums[m.DE_GENES] += gamma != 0
        sums[m.NARROW_GENES] += narrow
        sums[m.NARROW_SQUARES] += narrow * gamma**2
        sums[m.BROKEN] += 0 * mu
        for row in (ALPHA, ALPHA + 1):
            sums[m.ALPHA_SUM] += gene[row, VALUE] - orders[m.PSI0]
            sums[m.ALPHA_SQUARES] += (gene[row, VALUE] - orders[m.PSI0]) ** 2
    add_block_sums(result, sums)


class PaperSampler:
    """See `base.Sampler`. It answers no offers."""

    dtype: type[np.floating] = np.float64

    def __init__(self, design: Design, seed: int) -> None:
        self.design = design
        self.seed = seed
        self.block_shape: tuple[int, ...] = (BLOCK, LAMBDA + design.libraries, 4)

    def start(self, state: NDArray, counts: NDArray, chain: int, block: int) -> None:
        state[:] = 0
        state[: len(counts), GAMMA, COUNT] = 1
        counts = pad_block(counts)
        mu, gamma, alphas = starting_point(counts, self.design, chain, block_generator(self.seed, chain, block))
        lambdas = np.log((counts + 0.5) / self.design.size_factors)
        state[:, :, VALUE] = state[:, :, MEAN] = np.column_stack([gamma, mu, *alphas, lambdas])
        state[:, ALPHA:LAMBDA, VARIANCE] = 0.5
        state[:, LAMBDA:, VARIANCE] = 1 / (counts + 10)
        state[:, LAMBDA:, COUNT] = counts

    def sweep(self, state: NDArray, orders: m.Orders, values: NDArray, chain: int, first_block: int) -> m.Sums:
        result = np.zeros(m.N_SUMS, np.int64)
        for index in range(len(state)):
            rng = block_generator(self.seed, chain, first_block + index, int(orders[m.ITERATION]))
            _sweep_block(state[index], orders, values[index], self.design.n_a, self.design.size_factors, rng, result)
        return result
