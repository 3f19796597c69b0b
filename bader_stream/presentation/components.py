"""The libraries' principal components."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Components(NamedTuple):
    """Each library's score on the first two components, and those components' shares of the variance."""

    x: NDArray[np.float64]
    y: NDArray[np.float64]
    shares: NDArray[np.float64]


def principal_components(logs: NDArray) -> Components:
    """`logs` is (genes, libraries), about each gene's mean."""
    _, singular_values, directions = np.linalg.svd(logs, full_matrices=False)
    variances = singular_values**2
    # A single gene has one component, so one of zeros is added.
    shares = np.append(variances / max(np.sum(variances), 1e-12), 0)
    x, y = np.vstack([singular_values[:, None] * directions, np.zeros(logs.shape[1])])[:2]
    return Components(x, y, shares[:2])
