"""Variation that libraries share across genes, as covariates that were estimated beforehand."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bader_stream.model.blocks import Span
from bader_stream.model.log_counts import WELL_COUNTED, GeneCounts, moderated
from bader_stream.model.priors import trend_position


def typical_noise(trend: list[float], mean_count: NDArray) -> NDArray[np.float64]:
    """The variance of the logs that the trend gives a gene with this mean count."""
    return np.exp(np.polyval(trend, trend_position(mean_count)))


@dataclass(frozen=True)
class HiddenFactors:
    """A gene's coefficient for each column is normal, with the variance of the gene's own noise."""

    scores: list[list[float]]
    """(libraries, columns), each as long as the sd that it adds, in units of that noise.

    The factors come first. Any further columns lie along what is tested.
    """
    explained: list[float]
    """For each factor, its share of the variation between replicates."""
    trend: list[float]
    """The log of the noise's variance, as a polynomial in `trend_position`, highest power first."""
    contrast: float
    """How much the groups differ overall, over the most that replicates do by chance."""
    fitted: bool
    """False if the comparison was left as it is."""

    @property
    def count(self) -> int:
        """Of the columns in the model."""
        return len(self.scores[0]) if self.fitted else 0

    @property
    def columns(self) -> NDArray[np.float64]:
        return np.array(self.scores)

    def noise(self, genes: GeneCounts, space: NDArray, variance_factors: NDArray) -> NDArray[np.float64]:
        """Each gene's moderated variance, beyond the factors and the orthonormal columns `space`.

        Both `space` and the variance are for libraries that are divided by the roots of their `variance_factors`.
        In a weaker gene than they were estimated from, the noise that its few reads add is left out.
        """
        sds = np.sqrt(variance_factors)
        residuals = Span(space).residuals(genes.logs / sds)
        factors = Span(space).residuals(self.columns.T / sds).T
        explained = (residuals @ factors) ** 2 / (1 + (factors**2).sum(axis=0))
        squares = (residuals**2).sum(axis=1) - explained.sum(axis=1)
        typical = typical_noise(self.trend, np.maximum(genes.mean, WELL_COUNTED))
        variance = moderated(np.maximum(squares, 0), len(space) - space.shape[1], typical)
        trust = np.minimum(genes.mean / WELL_COUNTED, 1)
        return typical * (variance / typical) ** trust**2
