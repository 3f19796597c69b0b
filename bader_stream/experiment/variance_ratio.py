"""Estimate the prior of a random intercept's variance ratio, before sampling, from well-counted genes.

Their log counts follow a linear mixed model closely. Each gene's restricted likelihood (Patterson and Thompson 1971) is
summed over grids of its α and its ratio, and the prior that makes all genes most likely is taken.
"""

import numpy as np
from numpy.typing import NDArray

from bader_stream.model.blocks import indicators
from bader_stream.model.hidden import PSEUDOCOUNT, WELL_COUNTED
from bader_stream.model.noise import NoiseTrend
from bader_stream.model.offsets import rates
from bader_stream.model.random_intercept import RatioPrior

SAMPLE_GENES = 5000
"""With half of them well counted, the prior's mean has an error of some hundredths."""
_FEWEST_GENES = 200
"""If fewer are well counted, so many of the most counted serve."""
_LOG_RATIOS = np.arange(-8, 6.1, 0.5)
_STANDARD_ALPHAS = np.linspace(-3, 3, 17)
_MEANS = np.arange(-5, 3.01, 0.05)
"""From donors that account for 0.7% of the variance, to 95%."""
_SDS = np.geomspace(0.4, 2.5, 20)
"""The grid of ratios cannot resolve a narrower prior."""
_WEAK_PRIOR_SDS = 2.0, 0.5
"""Of the mean and the log sd, about zero. They matter only in very small tables."""


def _strata(logs: NDArray, fixed_space: NDArray, levels: list[str]) -> list[tuple[float, int, NDArray]]:
    """Directions of the residuals in which the donors' variance counts equally often.

    For each such stratum: how often, its degrees of freedom, and each gene's sum of squares.
    """
    residual_axes = np.linalg.qr(fixed_space, mode="complete")[0][:, fixed_space.shape[1] :]
    donors = residual_axes.T @ indicators(levels)
    multiples, axes = np.linalg.eigh(donors @ donors.T)
    squares = (logs @ (residual_axes @ axes)) ** 2
    # Unbalanced designs have many multiples. Those within about a fifth of each other are taken together.
    classes = np.round(5 * np.log(multiples + 0.05))
    members = [classes == value for value in np.unique(classes)]
    return [(max(multiples[chosen].mean(), 0), chosen.sum(), squares[:, chosen].sum(axis=1)) for chosen in members]


def _likelihoods(
    counts: NDArray, sizes: NDArray, fixed_space: NDArray, levels: list[str], trend: NoiseTrend
) -> NDArray[np.float64]:
    """(genes, ratios), with α summed out."""
    normalised = rates(counts, sizes)
    counting = np.mean(1 / (sizes * normalised + 1), axis=1)[:, None, None]
    alphas = trend.at(normalised.mean(axis=1))[:, None] + trend.tau * _STANDARD_ALPHAS
    within = np.exp(alphas)[:, :, None]
    logs = np.zeros((*alphas.shape, len(_LOG_RATIOS))) - _STANDARD_ALPHAS[:, None] ** 2 / 2
    for multiple, df, squares in _strata(np.log(normalised + PSEUDOCOUNT), fixed_space, levels):
        variance = counting + within * (1 + multiple * np.exp(_LOG_RATIOS) if multiple > 1e-6 else 1)
        logs -= 0.5 * (df * np.log(variance) + squares[:, None, None] / variance)
    return np.exp(logs - logs.max(axis=(1, 2), keepdims=True)).sum(axis=1)


def estimate(counts: NDArray, sizes: NDArray, fixed_space: NDArray, levels: list[str], trend: NoiseTrend) -> RatioPrior:
    """`fixed_space` has orthonormal columns for all effects but the donors'."""
    typical = np.median(counts, axis=1)
    enough = max(np.sum(typical >= WELL_COUNTED), _FEWEST_GENES)
    chosen = np.argsort(-typical, kind="stable")[:enough]
    likelihoods = _likelihoods(counts[chosen], sizes[chosen], fixed_space, levels, trend)

    log_posterior = -0.5 * np.add.outer((np.log(_SDS) / _WEAK_PRIOR_SDS[1]) ** 2, (_MEANS / _WEAK_PRIOR_SDS[0]) ** 2)
    for row, sd in enumerate(_SDS):
        priors = np.exp(-0.5 * ((_LOG_RATIOS[:, None] - _MEANS) / sd) ** 2)
        # The floor keeps a few odd genes from deciding.
        log_posterior[row] += np.log(likelihoods @ (priors / priors.sum(axis=0)) + 1e-6).sum(axis=0)
    row, column = np.unravel_index(log_posterior.argmax(), log_posterior.shape)
    return RatioPrior(round(float(_MEANS[column]), 2), round(float(_SDS[row]), 2))
