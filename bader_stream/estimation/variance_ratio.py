"""Estimate the prior of a random intercept's variance ratio, before sampling, from well-counted genes.

Their log counts follow a linear mixed model closely. Each gene's restricted likelihood (Patterson and Thompson 1971) is
summed over grids of its α and its ratio, and the prior that makes all genes most likely is taken.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from bader_stream.estimation.sample import well_counted
from bader_stream.model.blocks import Span, level_sums, levels_of
from bader_stream.model.log_counts import GeneCounts
from bader_stream.model.noise import NoiseTrend
from bader_stream.model.random_intercept import RatioPrior

_SAMPLE_GENES = 2500
"""With so many well-counted genes, the prior's mean has an error of some hundredths."""
_FEWEST_GENES = 200
"""If fewer are well counted, so many of the most counted serve."""
_LOG_RATIOS = np.arange(-8, 6.1, 0.5)
_STANDARD_ALPHAS = np.linspace(-3, 3, 17)
_MEANS = np.arange(-5, 3.01, 0.05)
"""From donors that account for 0.7% of the variance, to 95%."""
_SDS = np.geomspace(0.4, 2.5, 20)
"""The grid of ratios cannot resolve a narrower prior."""
_LEAST_MULTIPLE = 1e-6
"""A smaller one is zero, but for rounding."""
_WEAK_PRIOR_SDS = 2.0, 0.5
"""Of the mean and the log sd, about zero. They matter only in very small tables."""


class _Strata:
    """Directions of the residuals, grouped by how often the donors' variance counts in them: their multiple.

    With Z the donors' indicators and F the fixed effects' basis, the multiples above zero are the eigenvalues of
    Z'Z − Z'F F'Z, which has a row for each donor. All other residual directions lie within donors, and have zero.
    """

    def __init__(self, fixed_space: NDArray, donors: list[str]) -> None:
        self.fixed = Span(fixed_space)
        self.levels = levels_of(donors)
        overlap = level_sums(fixed_space.T, self.levels)
        products = -overlap.T @ overlap
        products[np.diag_indices_from(products)] += np.bincount(self.levels)
        multiples, axes = np.linalg.eigh(products)
        first = np.searchsorted(multiples, _LEAST_MULTIPLE)
        self.axes = axes[:, first:]
        self.axes /= np.sqrt(multiples[first:])
        within_df = len(donors) - self.fixed.rank - self.axes.shape[1]
        # The directions within donors come last, as one entry.
        self.multiples = np.append(multiples[first:], 0)
        self.dfs = np.append(np.ones(self.axes.shape[1]), within_df)

    def of(self, logs: NDArray) -> Iterator[tuple[float, float, NDArray]]:
        """For each stratum: its multiple, its degrees of freedom, and each gene's sum of squares."""
        residuals = self.fixed.residuals(logs)
        between = (level_sums(residuals, self.levels) @ self.axes) ** 2
        within = np.maximum((residuals**2).sum(axis=1) - between.sum(axis=1), 0)
        squares = np.column_stack([between, within])
        # Unbalanced designs have many multiples. Those within about a fifth of each other are taken together.
        classes = np.round(5 * np.log(self.multiples + 0.05))
        for value in np.unique(classes[self.dfs > 0]):
            chosen = classes == value
            df = self.dfs[chosen].sum()
            yield self.multiples[chosen] @ self.dfs[chosen] / df, df, squares[:, chosen].sum(axis=1)


def _likelihoods(genes: GeneCounts, strata: _Strata, trend: NoiseTrend) -> NDArray[np.float64]:
    """(genes, ratios), with α summed out."""
    counting = np.mean(1 / (genes.sizes * genes.normalised + 1), axis=1)[:, None, None]
    alphas = trend.at(genes.mean)[:, None] + trend.tau * _STANDARD_ALPHAS
    within = np.exp(alphas)[:, :, None]
    logs = np.zeros((*alphas.shape, len(_LOG_RATIOS))) - _STANDARD_ALPHAS[:, None] ** 2 / 2
    for multiple, df, squares in strata.of(genes.logs):
        variance = counting + within * (1 + multiple * np.exp(_LOG_RATIOS) if multiple > _LEAST_MULTIPLE else 1)
        logs -= 0.5 * (df * np.log(variance) + squares[:, None, None] / variance)
    return np.exp(logs - logs.max(axis=(1, 2), keepdims=True)).sum(axis=1)


def estimate(sample: GeneCounts, fixed_space: NDArray, levels: list[str], trend: NoiseTrend) -> RatioPrior:
    """`fixed_space` has orthonormal columns for all effects but the donors'."""
    genes = well_counted(sample, _SAMPLE_GENES)
    if len(genes) < _FEWEST_GENES:
        genes = sample[np.argsort(-sample.median, kind="stable")[:_FEWEST_GENES]]
    strata = _Strata(fixed_space, levels)
    likelihoods = np.vstack([_likelihoods(batch, strata, trend) for batch in genes.batches()])

    log_posterior = -0.5 * np.add.outer((np.log(_SDS) / _WEAK_PRIOR_SDS[1]) ** 2, (_MEANS / _WEAK_PRIOR_SDS[0]) ** 2)
    for row, sd in enumerate(_SDS):
        priors = np.exp(-0.5 * ((_LOG_RATIOS[:, None] - _MEANS) / sd) ** 2)
        # The floor keeps a few odd genes from deciding.
        log_posterior[row] += np.log(likelihoods @ (priors / priors.sum(axis=0)) + 1e-6).sum(axis=0)
    row, column = np.unravel_index(log_posterior.argmax(), log_posterior.shape)
    return RatioPrior(round(float(_MEANS[column]), 2), round(float(_SDS[row]), 2))
