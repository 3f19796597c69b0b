"""Blocking factors as the numbers of a linear model."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Blocks(NamedTuple):
    level: NDArray[np.int64]
    """Each library's level of the factor that has most."""
    contrasts: NDArray[np.float32]
    """(libraries, contrasts): the other factors, as orthonormal contrasts of their levels."""
    paired: bool
    """Its levels have under three libraries on average, so the data say little about each group's own α."""

    @property
    def effects(self) -> int:
        return int(self.level.max()) + 1 + self.contrasts.shape[1]


def _levels(factor: Sequence[str]) -> NDArray[np.int64]:
    return np.unique(factor, return_inverse=True)[1].astype(np.int64)


def _helmert(count: int) -> NDArray[np.float64]:
    """(count, count − 1) orthonormal columns that each sum to zero."""
    sizes = np.arange(1, count)
    rows = np.arange(count)[:, None]
    return ((rows < sizes) - sizes * (rows == sizes)) / np.sqrt(sizes * (sizes + 1))


def encode(factors: dict[str, list[str]]) -> Blocks | None:
    if not factors:
        return None
    first, *others = sorted(map(_levels, factors.values()), key=lambda levels: -levels.max())
    columns = [_helmert(levels.max() + 1)[levels] for levels in others]
    contrasts = np.ascontiguousarray(np.hstack([np.zeros((len(first), 0)), *columns]), np.float32)
    return Blocks(first, contrasts, len(first) < 3 * len(set(first)))


def basis(factors: Sequence[Sequence[str]]) -> NDArray[np.float64]:
    """Orthonormal columns that span all means which these factors together can give the libraries."""
    indicators = np.hstack([np.eye(levels.max() + 1)[levels] for levels in map(_levels, factors)])
    columns, sizes, _ = np.linalg.svd(indicators, full_matrices=False)
    return columns[:, sizes > 1e-8]


def residual_variance(values: NDArray, factors: Sequence[Sequence[str]]) -> NDArray[np.float64]:
    """For each row of `values` (genes, libraries), what is left after fitting the factors."""
    columns = basis(factors)
    return ((values - values @ columns @ columns.T) ** 2).sum(axis=1) / (len(columns) - columns.shape[1])
