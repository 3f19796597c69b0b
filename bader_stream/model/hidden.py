"""Variation that libraries share across genes, as covariates that were estimated beforehand."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bader_stream.model.priors import trend_position

PSEUDOCOUNT = 0.5
WELL_COUNTED = 20
"""The least typical count of the genes that factors are estimated from."""
PRIOR_DF = 4.0
"""What the trend of the noise is worth, beside a gene's own degrees of freedom."""


def typical_noise(trend: list[float], mean_count: NDArray) -> NDArray[np.float64]:
    return np.exp(np.polyval(trend, trend_position(mean_count)))


def moderated(squares: NDArray, df: int, typical: NDArray) -> NDArray[np.float64]:
    return (PRIOR_DF * typical + squares) / (PRIOR_DF + df)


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
        return len(self.scores[0]) * self.fitted

    @property
    def columns(self) -> NDArray[np.float64]:
        return np.array(self.scores)

    def noise(self, normalised: NDArray, space: NDArray) -> NDArray[np.float64]:
        """Each gene's moderated variance, beyond the factors and the orthonormal columns `space`.

        In a weaker gene than they were estimated from, the noise that its few reads add is left out.
        """
        logs, factors = np.log(normalised + PSEUDOCOUNT), self.columns - space @ (space.T @ self.columns)
        residuals, mean = logs - logs @ space @ space.T, normalised.mean(axis=1)
        squares = (residuals**2).sum(axis=1) - ((residuals @ factors) ** 2 / (1 + (factors**2).sum(axis=0))).sum(axis=1)
        typical = typical_noise(self.trend, np.maximum(mean, WELL_COUNTED))
        trust = np.minimum(mean / WELL_COUNTED, 1)
        own = moderated(np.maximum(squares, 0), len(space) - space.shape[1], typical)
        return typical * (own / typical) ** trust**2
