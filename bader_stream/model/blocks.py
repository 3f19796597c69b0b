"""Blocking factors as the numbers of a linear model."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray


def levels_of(factor: Sequence[str]) -> NDArray[np.int64]:
    """Each library's level as an index, with the levels in sorted order."""
    return np.unique(factor, return_inverse=True)[1].astype(np.int64)


def indicators(factor: Sequence[str]) -> NDArray[np.float64]:
    """(libraries, levels): 1 where the library has the level."""
    levels = levels_of(factor)
    return np.eye(levels.max() + 1)[levels]


def _helmert(count: int) -> NDArray[np.float64]:
    """Helmert contrasts: (count, count − 1) orthonormal columns that each sum to zero."""
    sizes = np.arange(1, count)
    rows = np.arange(count)[:, None]
    # Column j compares level j + 1 with all levels before it.
    weights = np.select([rows < sizes, rows == sizes], [1, -sizes], default=0)
    return weights / np.sqrt(sizes * (sizes + 1))


def encode(
    factors: dict[str, list[str]], libraries: int, random: Sequence[str] | None = None
) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """Each library's level of the `random` factor, or else of the one that has most; and the rest, as contrasts."""
    no_columns = np.zeros((libraries, 0))
    by_size = sorted(map(levels_of, factors.values()), key=lambda levels: -levels.max())
    if random is not None:
        by_size.insert(0, levels_of(random))
    if not by_size:
        return np.zeros(libraries, np.int64), no_columns
    first, *others = by_size
    contrasts = [_helmert(levels.max() + 1)[levels] for levels in others]
    return first, np.hstack([no_columns, *contrasts])


def orthonormal_basis(columns: NDArray) -> NDArray[np.float64]:
    """Orthonormal columns that reach the same vectors."""
    lengths = np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    directions, singular_values, _ = np.linalg.svd(columns / lengths, full_matrices=False)
    return directions[:, singular_values > 1e-8]


def basis(factors: Sequence[Sequence[str]]) -> NDArray[np.float64]:
    """Orthonormal columns that span all means which these factors together can give the libraries."""
    return orthonormal_basis(np.hstack([indicators(factor) for factor in factors]))


def residual_variance(values: NDArray, columns: NDArray) -> NDArray[np.float64]:
    """For each row of `values` (genes, libraries), what is left after fitting these orthonormal columns."""
    residuals = values - values @ columns @ columns.T
    degrees_of_freedom = len(columns) - columns.shape[1]
    return (residuals**2).sum(axis=1) / degrees_of_freedom
