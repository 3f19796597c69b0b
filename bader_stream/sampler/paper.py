"""The sampler of the paper's section 2.2, in float64 and plain loops, to hold against the text.

It departs from the text only where docs/model.md says so. It mixes slowly where counts are low.
"""

import math

import numpy as np
from numpy.typing import NDArray

from bader_stream.jit.decorators import inline, kernel, subroutine
from bader_stream.model import messages as m
from bader_stream.model import tallies as t
from bader_stream.model.design import Design
from bader_stream.model.log_counts import PSEUDOCOUNT
from bader_stream.model.priors import SPIKE
from bader_stream.sampler import SEGMENT
from bader_stream.sampler.base import add_segment_sums, alpha_jitter, pad_segment, segment_generator, starting_point
from bader_stream.sampler.paper_rows import (
    ALPHA,
    COUNT,
    GAMMA,
    LAMBDA,
    MEAN,
    MU,
    RECENT_ROWS,
    VALUE,
    VARIANCE,
    segment_shape,
)

_ESTIMATE_EVERY = 5
"""This chain moves too slowly for every iteration to be worth the Rao-Blackwellised estimates. It divides a batch."""
_ESTIMATED = [t.ZERO, t.UP, t.DOWN, t.GAMMA_SUM, t.GAMMA_SQUARES]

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
    n = len(lambdas)
    precision = math.exp(-alpha[VALUE])
    total = squares = 0.0
    for i in range(n):
        old, new = lambdas[i, VALUE], _propose(lambdas[i], rng)
        poisson = lambdas[i, COUNT] * (new - old) - size_factors[i] * math.exp(old) * math.expm1(new - old)
        if -rng.standard_exponential() < poisson - precision * ((new - mean) ** 2 - (old - mean) ** 2) / 2:
            lambdas[i, VALUE] = new
        total += lambdas[i, VALUE]
        squares += (lambdas[i, VALUE] - mean) ** 2

    old, new = alpha[VALUE], _propose(alpha, rng)
    psi0, tau = broadcast[m.PSI0], broadcast[m.TAU]
    likelihood = -n * (new - old) / 2 - squares * (math.exp(-new) - precision) / 2
    if -rng.standard_exponential() < likelihood - ((new - psi0) ** 2 - (old - psi0) ** 2) / (2 * tau**2):
        alpha[VALUE] = new
    # A group with no library says nothing about its mean.
    return total / max(n, 1), max(n * math.exp(-alpha[VALUE]), 1e-100)


@inline
def _prior_variance(component: int, broadcast: m.Broadcast) -> float:
    return 0.0 if component == SPIKE else broadcast[m.SLAB_SDS + component - 1] ** 2


@subroutine
def _weigh_components(gap: float, variance: float, broadcast: m.Broadcast, weights: NDArray) -> None:
    """Fill `weights` with the components' probabilities, with μ and γ integrated out."""
    top = -math.inf
    for component in range(len(weights)):
        spread = variance + _prior_variance(component, broadcast)
        weights[component] = math.log(broadcast[m.PROBABILITIES + component] / math.sqrt(spread)) - gap**2 / spread / 2
        top = max(top, weights[component])
    whole = 0.0
    for component in range(len(weights)):
        weights[component] = math.exp(weights[component] - top)
        whole += weights[component]
    for component in range(len(weights)):
        weights[component] /= whole


@subroutine
def _add_expectations(recent: NDArray, gap: float, variance: float, broadcast: m.Broadcast, weights: NDArray) -> None:
    """Given the λ and the α, γ's distribution is known exactly."""
    recent[t.ZERO] += weights[SPIKE]
    for component in range(1, len(weights)):
        weight = weights[component]
        prior_variance = _prior_variance(component, broadcast)
        share = prior_variance / (prior_variance + variance)
        mean, sd = share * gap, math.sqrt(share * variance)
        recent[t.UP] += weight * math.erfc(-mean / (sd * math.sqrt(2))) / 2
        recent[t.DOWN] += weight * math.erfc(mean / (sd * math.sqrt(2))) / 2
        recent[t.GAMMA_SUM] += weight * mean
        recent[t.GAMMA_SQUARES] += weight * (mean**2 + sd**2)


@inline
def _draw_component(weights: NDArray, rng: Generator) -> int:
    u = rng.random()
    for component in range(1, len(weights)):
        u -= weights[component]
        if u < 0:
            return component
    return SPIKE


@subroutine
def _draw_means(
    mean_a: float, v_a: float, mean_b: float, v_b: float, prior_variance: float, rng: Generator
) -> tuple[float, float]:
    """Given I: μ with γ integrated out, then γ. Returns γ and μ."""
    v_1 = v_b + prior_variance
    mu = rng.normal((mean_a * v_1 + mean_b * v_a) / (v_a + v_1), math.sqrt(v_a * v_1 / (v_a + v_1)))
    if not prior_variance:
        return 0.0, mu
    return rng.normal(prior_variance * (mean_b - mu) / v_1, math.sqrt(prior_variance * v_b / v_1)), mu


@inline
def _add_statistics(sums: NDArray, gene: NDArray, component: int, psi0: float) -> None:
    if component != SPIKE:
        sums[m.SLAB_GENES + component - 1] += 1
        sums[m.SLAB_SQUARES + component - 1] += gene[GAMMA, VALUE] ** 2
    sums[m.BROKEN] += 0 * gene[MU, VALUE]
    for row in (ALPHA, ALPHA + 1):
        sums[m.ALPHA_SUM] += gene[row, VALUE] - psi0
        sums[m.ALPHA_SQUARES] += (gene[row, VALUE] - psi0) ** 2


@kernel
def _sweep_segment(
    genes: NDArray, broadcast: m.Broadcast, n_a: int, size_factors: NDArray, rng: Generator, result: m.Sums
) -> None:
    sums = np.zeros(m.N_SUMS)
    weights = np.empty(1 + int(broadcast[m.SLABS]))
    first_b = LAMBDA + n_a
    since_warmup = broadcast[m.ITERATION] - broadcast[m.WARMUP]
    for j in range(SEGMENT):
        gene = genes[j, :-RECENT_ROWS]
        recent = genes[j, -RECENT_ROWS:].ravel()
        if not gene[GAMMA, COUNT]:
            break
        mu_a = gene[MU, VALUE]
        mu_b = mu_a + gene[GAMMA, VALUE]
        mean_a, precision_a = _update_group(gene[ALPHA], gene[LAMBDA:first_b], size_factors[:n_a], mu_a, broadcast, rng)
        mean_b, precision_b = _update_group(gene[ALPHA + 1], gene[first_b:], size_factors[n_a:], mu_b, broadcast, rng)
        v_a, v_b = 1 / precision_a, 1 / precision_b
        _weigh_components(mean_b - mean_a, v_a + v_b, broadcast, weights)
        component = _draw_component(weights, rng)
        prior_variance = _prior_variance(component, broadcast)
        gene[GAMMA, VALUE], gene[MU, VALUE] = _draw_means(mean_a, v_a, mean_b, v_b, prior_variance, rng)
        _add_statistics(sums, gene, component, broadcast[m.PSI0])

        if since_warmup < 0:
            # This rate weights iteration t by t², which forgets the start.
            for row in range(ALPHA, len(gene)):
                _adapt(gene[row], 3 / (broadcast[m.ITERATION] + 30))
            continue
        if since_warmup % _ESTIMATE_EVERY == 0:
            _add_expectations(recent, mean_b - mean_a, v_a + v_b, broadcast, weights)
        for row in range(MU, LAMBDA):
            recent[t.MU_SUM + row - MU] += gene[row, VALUE]
    add_segment_sums(result, sums)


class PaperSampler:
    """See `base.Sampler`. It has only the two groups, and no non-centred update."""

    dtype: type[np.floating] = np.float64

    def __init__(self, design: Design, seed: int) -> None:
        self.design = design
        self.seed = seed
        self.segment_shape = segment_shape(design.libraries)

    def start(self, state: NDArray, counts: NDArray, chain: int, segment: int, offsets: NDArray | None = None) -> None:
        state[:] = 0
        genes = state[:, :-RECENT_ROWS]
        genes[: len(counts), GAMMA, COUNT] = 1
        counts = pad_segment(counts)
        lambdas = np.log((counts + PSEUDOCOUNT) / self.design.size_factors)
        jitter = alpha_jitter(segment_generator(self.seed, chain, segment))
        point = starting_point(lambdas, self.design.group, chain, jitter)
        genes[:, :, VALUE] = np.column_stack([point.gamma, point.mu, *point.alphas, lambdas])
        genes[:, :, MEAN] = genes[:, :, VALUE]
        genes[:, ALPHA:LAMBDA, VARIANCE] = 0.5
        genes[:, LAMBDA:, VARIANCE] = 1 / (counts + 10)
        genes[:, LAMBDA:, COUNT] = counts

    def sweep(self, state: NDArray, broadcast: m.Broadcast, chain: int, first_segment: int) -> m.Sums:
        result = np.zeros(m.N_SUMS, np.int64)
        for index in range(len(state)):
            rng = segment_generator(self.seed, chain, first_segment + index, int(broadcast[m.ITERATION]))
            _sweep_segment(state[index], broadcast, self.design.n_a, self.design.size_factors, rng, result)
        return result

    def report(self, state: NDArray, values: NDArray) -> None:
        values[:] = state[:, :, : values.shape[1], VALUE].transpose(0, 2, 1)

    def recent(self, state: NDArray, clear: bool) -> NDArray[np.float64]:
        by_gene = state[:, :, -RECENT_ROWS:].reshape(len(state), SEGMENT, -1)
        sums = by_gene[:, :, : t.N_RECENT].transpose(0, 2, 1).copy()
        sums[:, _ESTIMATED] *= _ESTIMATE_EVERY
        sums[:, t.APPROXIMATE_DE] = sums[:, t.UP] + sums[:, t.DOWN]
        sums[:, [t.APPROXIMATE_GAMMA_SUM, t.APPROXIMATE_GAMMA_SQUARES]] = sums[:, [t.GAMMA_SUM, t.GAMMA_SQUARES]]
        if clear:
            state[:, :, -RECENT_ROWS:] = 0
        return sums
