"""From a gene's counts to the Gaussian observations that stand for them.

λ is given a normal posterior with the mean l and the variance v = 1/(w + p), where p is its prior precision and
w = s·exp(l + v/2) the expected count (a Gaussian variational approximation; Ormerod and Wand 2012). The count k then
acts as an observation y = l + (k − w)/w with the precision w. These, the coefficients and the variances are improved in
turn, so the approximation is made where the posterior is.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bader_stream.jit.decorators import inline
from bader_stream.model.log_counts import PSEUDOCOUNT
from bader_stream.posterior.unshrunk.regression import (
    FLAT,
    Terms,
    Workspace,
    eliminate,
    fitted_mean,
    solve,
    solve_levels,
    weigh,
)

_MOST_ROUNDS = 30
_SETTLED = 0.03
"""The largest step of any l at which to stop. Newton's method then leaves an error of about half its square."""
_SETTLED_VARIANCE = 0.5
"""The same for α and β, which only centre the grid and set how far λ follows its count."""
_LONGEST_STEP = 2.0
_HEAVY_FROM = 1.75
"""Real experiments have more very noisy genes than a normal prior on α allows. On the scoreboard's planted changes,
2 gives more false calls than voom at two replicates, and 1.5 fewer true ones at three."""


class Priors(NamedTuple):
    """Those that all genes share: α's sd about its trend, and the mean and sd of β − α for a random intercept."""

    tau: float
    ratio_mean: float
    ratio_sd: float
    residual_share: float
    """The share of the libraries' degrees of freedom that the fixed effects leave."""


class Gene(NamedTuple):
    """The priors that are one gene's own."""

    alpha_mean: float
    hidden_precision: float


@inline
def log_prior_alpha(priors: Priors, gene: Gene, alpha: float) -> float:
    """Normal, but with an exponential upper tail from `_HEAVY_FROM` sds on (Huber 1964), as limma's prior has."""
    z = (alpha - gene.alpha_mean) / priors.tau
    if z > _HEAVY_FROM:
        return -_HEAVY_FROM * (z - 0.5 * _HEAVY_FROM)
    return -0.5 * z * z


@inline
def level_precision(terms: Terms, beta: float) -> float:
    return math.exp(-beta) if terms.random else FLAT


@inline
def _clipped(step: float) -> float:
    return min(max(step, -_LONGEST_STEP), _LONGEST_STEP)


@inline
def _beta_step(terms: Terms, work: Workspace, priors: Priors, alpha: float, beta: float) -> tuple[float, float]:
    """Fisher scoring for β, and the degrees of freedom that the levels' effects take."""
    precision = math.exp(-beta)
    score = -(beta - alpha - priors.ratio_mean) / priors.ratio_sd**2
    information = priors.ratio_sd**-2
    taken = 0.0
    for level in range(terms.levels):
        weight = work.level_sums[level, terms.level_columns.shape[1]]
        share = weight / (weight + precision)
        score += 0.5 * (precision * work.effects[level] ** 2 - share)
        information += 0.5 * max(share * share, precision * work.effects[level] ** 2 * share)
        taken += share
    return _clipped(score / information), taken


@inline
def expand(
    terms: Terms,
    work: Workspace,
    priors: Priors,
    gene: Gene,
    counts: NDArray[np.float64],
    sizes: NDArray[np.float64],
    logs: NDArray[np.float64],
) -> tuple[float, float]:
    """Fill y and w, and return α and β near their mode. `logs` is room for each l."""
    libraries = len(counts)
    for i in range(libraries):
        work.weights[i] = counts[i] + PSEUDOCOUNT * min(sizes[i], 1.0)
        logs[i] = math.log(work.weights[i] / sizes[i])
        work.observed[i] = logs[i] + counts[i] / work.weights[i] - 1
    alpha = gene.alpha_mean
    beta = alpha + priors.ratio_mean
    for _ in range(_MOST_ROUNDS):
        weigh(terms, work, alpha)
        eliminate(terms, work, level_precision(terms, beta), gene.hidden_precision)
        solve(terms, work, 0)
        solve_levels(terms, work, level_precision(terms, beta))
        beta_step, free = 0.0, priors.residual_share
        if terms.random:
            beta_step, taken = _beta_step(terms, work, priors, alpha, beta)
            free *= 1 - taken / libraries

        dispersion = math.exp(alpha)
        score = -min((alpha - gene.alpha_mean) / priors.tau, _HEAVY_FROM) / priors.tau
        information = priors.tau**-2
        longest = 0.0
        for i in range(libraries):
            variance = terms.variance_factors[i] * dispersion
            share = variance * work.precisions[i]
            mean = fitted_mean(terms, work, i)
            gap = work.observed[i] - mean
            squares = work.precisions[i] * gap * gap
            score += 0.5 * share * (squares - free)
            information += 0.5 * share * share * max(squares, free)

            step = _clipped(mean + share * gap - logs[i])
            longest = max(longest, abs(step))
            logs[i] += step
            half_variance = min(0.5 * variance * (1 - share), 1.0)
            work.weights[i] = sizes[i] * math.exp(logs[i] + half_variance)
            work.observed[i] = logs[i] + counts[i] / work.weights[i] - 1
        alpha_step = _clipped(score / information)
        alpha += alpha_step
        beta += beta_step
        if longest < _SETTLED and max(abs(alpha_step), abs(beta_step)) < _SETTLED_VARIANCE:
            break
    return alpha, beta
