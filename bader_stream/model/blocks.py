"""Blocking factors as the numbers of a linear model."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray


def levels_of(factor: Sequence[str]) -> NDArray[np.int64]:
    return np.unique(factor, return_inverse=True)[1].astype(np.int64)


def indicators(factor: Sequence[str]) -> NDArray[np.float64]:
    levels = levels_of(factor)
    return np.eye(levels.max() + 1)[levels]


def _helmert(count: int) -> NDArray[np.float64]:
    """(count, count − 1) orthonormal columns that each sum to zero."""
    sizes = np.arange(1, count)
    rows = np.arange(count)[:, None]
    return ((rows < sizes) - sizes * (rows == sizes)) / np.sqrt(sizes * (sizes + 1))


def encode(factors: dict[str, list[str]], libraries: int) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """Each library's level of the factor that has most; and the other factors, as orthonormal contrasts."""
    by_size = sorted(map(levels_of, factors.values()), key=lambda levels: -levels.max())
    first, *others = by_size or [np.zeros(libraries, np.int64)]
    return first, np.hstack([np.zeros((libraries, 0)), *(_helmert(levels.max() + 1)[levels] for levels in others)])


def orthonormal_basis(columns: NDArray) -> NDArray[np.float64]:
    """Orthonormal columns that reach the same vectors."""
    found, sizes, _ = np.linalg.svd(columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300), full_matrices=False)
    return found[:, sizes > 1e-8]


def basis(factors: Sequence[Sequence[str]]) -> NDArray[np.float64]:
    """Orthonormal columns that span all means which these factors together can give the libraries."""
    return orthonormal_basis(np.hstack([indicators(factor) for factor in factors]))


def residual_variance(values: NDArray, columns: NDArray) -> NDArray[np.float64]:
    """For each row of `values` (genes, libraries), what is left after fitting these orthonormal columns."""
    return ((values - values @ columns @ columns.T) ** 2).sum(axis=1) / (len(columns) - columns.shape[1])
