"""A variance for each group of libraries: λ's variance is c·exp(α), with one c for all genes in each group."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class GroupVariances:
    """Estimated beforehand; see `estimation.group_variances`."""

    groups: list[str]
    """Each library's group."""
    factors: dict[str, float]
    """Each group's c. Their mean over the residual degrees of freedom is 1, so α is that of the pooled residuals."""

    @property
    def by_library(self) -> NDArray[np.float64]:
        return np.array([self.factors[group] for group in self.groups])

    @property
    def spread(self) -> float:
        """The largest factor over the smallest."""
        return max(self.factors.values()) / min(self.factors.values())
