"""Estimates, intervals and p-values from each gene's mixture. With its weights p(α | counts), for one coefficient:

    d = Σ p(α | counts)·d(α)        p-value = Σ p(α | counts)·2Φ(−|d| / √V(α))

limma's moderated t is the conjugate case (Smyth 2004).
"""

import math

import numpy as np
from numpy.typing import NDArray

from bader_stream.jit.decorators import inline, kernel
from bader_stream.posterior.unshrunk.expansion import Gene, Priors, expand
from bader_stream.posterior.unshrunk.grid import Mixture, integrate
from bader_stream.posterior.unshrunk.regression import Terms, Workspace

ESTIMATE, ERROR, HALF_WIDTH, STATISTIC, P_VALUE, P_WITHIN = range(6)
N_RESULTS = P_WITHIN + 1
"""The rows of `assess_genes`. A joint test has no estimate, error or half width of the interval."""

_TAIL = 0.025
_NORMAL_QUANTILE = 1.959964
_NEGLIGIBLE = 1e-6
"""A component of less weight does not move a 95% interval."""


@inline
def _normalise(log_weights: NDArray[np.float64], components: int) -> None:
    """Replace them by weights that sum to 1."""
    top = -math.inf
    for index in range(components):
        top = max(top, log_weights[index])
    total = 0.0
    for index in range(components):
        log_weights[index] = math.exp(log_weights[index] - top)
        total += log_weights[index]
    for index in range(components):
        log_weights[index] /= total


@inline
def _moments(mixture: Mixture, components: int, change: int) -> tuple[float, float]:
    """One change's estimate and standard error. How far d(α) strays from that estimate is added to each V(α)."""
    weights = mixture.log_weights
    estimate, variance = 0.0, 0.0
    for index in range(components):
        estimate += weights[index] * mixture.estimates[index, change]
    for index in range(components):
        mixture.variances[index, change] += (mixture.estimates[index, change] - estimate) ** 2
        variance += weights[index] * mixture.variances[index, change]
    return estimate, math.sqrt(variance)


@inline
def _upper_tail(mixture: Mixture, components: int, change: int, distance: float) -> float:
    """The probability that the error of a change's estimate exceeds `distance`."""
    tail = 0.0
    for index in range(components):
        tail += mixture.log_weights[index] * math.erfc(distance * math.sqrt(0.5 / mixture.variances[index, change]))
    return 0.5 * tail


@inline
def _half_width(mixture: Mixture, components: int, error: float) -> float:
    """Of the central 95% interval, by Newton's method on the log of its tail."""
    width = _NORMAL_QUANTILE * error
    for _ in range(20):
        tail, density = 0.0, 0.0
        for index in range(components):
            if mixture.log_weights[index] > _NEGLIGIBLE:
                scale = math.sqrt(0.5 / mixture.variances[index, 0])
                tail += 0.5 * mixture.log_weights[index] * math.erfc(width * scale)
                density += mixture.log_weights[index] * scale * math.exp(-((width * scale) ** 2))
        step = math.log(tail / _TAIL) * tail * math.sqrt(math.pi) / density
        width = max(width + step, width / 2)
        if abs(step) < 0.02 * width:
            break
    return width


@inline
def chi_squared_tail(squares: float, df: int) -> float:
    """By the recurrence Q(x; ν + 2) = Q(x; ν) + (x/2)^(ν/2)·exp(−x/2)/Γ(ν/2 + 1)."""
    half = squares / 2
    tail, term = 0.0, math.exp(-half)
    if df % 2:
        tail = math.erfc(math.sqrt(half))
        term *= 2 * math.sqrt(half / math.pi)
    for lower_df in range(df % 2, df - 1, 2):
        tail += term
        term *= half / (lower_df / 2 + 1)
    return min(tail, 1.0)


@inline
def _test_jointly(terms: Terms, mixture: Mixture, components: int, results: NDArray[np.float64]) -> None:
    """The statistic is the root of dᵀV⁻¹d's harmonic mean, as for one coefficient."""
    p_value, inverse = 0.0, 0.0
    for index in range(components):
        p_value += mixture.log_weights[index] * chi_squared_tail(mixture.squares[index], terms.tested)
        inverse += mixture.log_weights[index] / max(mixture.squares[index], 1e-300)
    results[STATISTIC] = 1 / math.sqrt(inverse)
    results[P_VALUE] = min(p_value, 1.0)


@inline
def _test_bounds(mixture: Mixture, components: int, beyond: float, within: float) -> tuple[float, float]:
    """The p-values that some change lies beyond ±`beyond`, and that all lie within ±`within`.

    The first is that of McCarthy and Smyth (2009) for the change that is surest, with Bonferroni's correction. The
    second is two one-sided tests (Schuirmann 1987) of the change that is least sure.
    """
    changes = len(mixture.changes)
    largest, largest_size, largest_z = 0, 0.0, -math.inf
    widest, widest_size, widest_z = 0, 0.0, math.inf
    for change in range(changes):
        estimate, error = _moments(mixture, components, change)
        size = abs(estimate)
        if (size - beyond) / error > largest_z:
            largest, largest_size, largest_z = change, size, (size - beyond) / error
        if (within - size) / error < widest_z:
            widest, widest_size, widest_z = change, size, (within - size) / error
    p_beyond = _upper_tail(mixture, components, largest, largest_size - beyond)
    p_beyond += _upper_tail(mixture, components, largest, largest_size + beyond)
    return min(changes * p_beyond, 1.0), min(_upper_tail(mixture, components, widest, within - widest_size), 1.0)


@kernel
def assess_genes(
    terms: Terms,
    work: Workspace,
    mixture: Mixture,
    priors: Priors,
    counts: NDArray[np.float64],
    sizes: NDArray[np.float64],
    gene_priors: NDArray[np.float64],
    bounds: tuple[float, float],
    logs: NDArray[np.float64],
    results: NDArray[np.float64],
) -> None:
    """Fill `results` (genes, N_RESULTS), where a test applies.

    `gene_priors` is (genes, 2), for `Gene`. `bounds` has the changes to test beyond and within; 0 asks for no test.
    """
    beyond, within = bounds
    for index in range(len(counts)):
        gene = Gene(gene_priors[index, 0], gene_priors[index, 1])
        alpha, beta = expand(terms, work, priors, gene, counts[index], sizes[index], logs)
        components = integrate(terms, work, mixture, priors, gene, alpha, beta)
        _normalise(mixture.log_weights, components)
        found = results[index]
        if terms.tested > 1:
            _test_jointly(terms, mixture, components, found)
        if beyond or within:
            p_beyond, found[P_WITHIN] = _test_bounds(mixture, components, beyond, within)
            if beyond:
                found[P_VALUE] = max(p_beyond, found[P_VALUE]) if terms.tested > 1 else p_beyond
        elif terms.tested == 1:
            estimate, error = _moments(mixture, components, 0)
            found[ESTIMATE] = estimate
            found[ERROR] = error
            found[HALF_WIDTH] = _half_width(mixture, components, error)
            found[STATISTIC] = estimate / error
            found[P_VALUE] = min(2 * _upper_tail(mixture, components, 0, abs(estimate)), 1.0)
