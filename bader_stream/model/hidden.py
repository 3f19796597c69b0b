"""Variation that libraries share across genes, as covariates that were estimated beforehand."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bader_stream.model.priors import trend_position

PSEUDOCOUNT = 0.5


@dataclass(frozen=True)
class HiddenFactors:
    """A gene's coefficient for each factor is normal, with the variance that the gene's own noise has."""

    scores: list[list[float]]
    """(libraries, factors), each as long as the sd that it adds in units of that noise."""
    explained: list[float]
    """The share of the variation between replicates that each accounts for."""
    trend: list[float]
    """The log of that noise's variance, as a polynomial in `trend_position`, highest power first."""
    prior_df: float
    """How many degrees of freedom the trend is worth, beside a gene's own."""
    whitening: list[list[float]]
    """(libraries, residual directions), which turn a gene's logs into residuals of that variance."""

    @property
    def count(self) -> int:
        return len(self.scores[0])

    @property
    def columns(self) -> NDArray[np.float64]:
        return np.array(self.scores)

    def noise(self, normalised: NDArray) -> NDArray[np.float64]:
        """Each gene's moderated variance, from its normalised counts."""
        residuals = np.log(normalised + PSEUDOCOUNT) @ np.array(self.whitening)
        typical = np.exp(np.polyval(self.trend, trend_position(normalised.mean(axis=1))))
        return (self.prior_df * typical + (residuals**2).sum(axis=1)) / (self.prior_df + residuals.shape[1])
