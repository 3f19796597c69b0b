"""What is known of the genes' noise before sampling: α's trend, and for an adaptive model the width of their slabs."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bader_stream.model.blocks import Span
from bader_stream.model.hyperparameters import TREND
from bader_stream.model.log_counts import GeneCounts, moderated
from bader_stream.model.priors import trend_position

_MOST_LOG_RATIO = 4.0
"""Of a dispersion to the median. The slabs' sds then stay within a factor of 7.4 of a typical gene's."""


@dataclass(frozen=True)
class NoiseTrend:
    """Estimated beforehand, as size factors are; see `estimation.noise_trend`."""

    coefficients: list[float]
    """α's mean as a cubic in `trend_position`, the constant first. The chains learn that constant anew, as ψ0."""
    tau: float
    """The sd of α about it. The chains learn it anew too."""
    median: float = 0.0
    """Of the genes' `log_dispersions`."""

    @property
    def shape(self) -> dict[str, float]:
        """The coefficients that stay as they are, by their names as hyperparameters."""
        return dict(zip(TREND, self.coefficients[1:], strict=True))

    @property
    def starts(self) -> dict[str, list[float]]:
        """Where low and high chains start: on either side of the estimates, by more than their error."""
        psi0 = self.coefficients[0]
        return {"psi0": [psi0 - 0.3, psi0 + 0.3], "tau": [self.tau / 1.25, self.tau * 1.25]}

    def at(self, mean_count: NDArray) -> NDArray[np.float64]:
        return np.polyval(self.coefficients[::-1], trend_position(mean_count))

    def log_dispersions(self, genes: GeneCounts, span: Span) -> NDArray[np.float64]:
        """Each gene's moderated α, from its residuals beyond `span`.

        With T = exp(trend) + the variance that counting adds, and s² the moderated variance of the logs, it is
        trend + exp(trend)/T · log(s²/T). So as far as a gene's noise is that of counting, it gets the trend's α.
        """
        trend = self.at(genes.mean)
        residuals = span.residuals(genes.logs)
        biological = np.exp(trend)
        # The pseudocount bounds what counting adds to the variance of a log.
        counting = np.mean(1 / (genes.sizes * np.exp(genes.logs - residuals) + 1), axis=1)
        typical = biological + counting
        variance = moderated((residuals**2).sum(axis=1), span.libraries - span.rank, typical)
        return trend + biological / typical * np.log(variance / typical)

    def log_slab_scales(self, genes: GeneCounts, span: Span) -> NDArray[np.float64]:
        """For each gene, the log of what multiplies its slabs' variances: its dispersion over the median gene's.

        Real changes are larger in genes that vary more. In proportion, the genes are ranked much as by a moderated t.
        """
        log_ratios = self.log_dispersions(genes, span) - self.median
        return np.clip(log_ratios, -_MOST_LOG_RATIO, _MOST_LOG_RATIO)
