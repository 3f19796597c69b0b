"""Blocking factors as the numbers of a linear model."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bader_stream.model.batches import by_rows, row_batches

_MOST_DECOMPOSED = 500
"""Columns. The SVD of more takes seconds, and several copies of them."""
_ROUNDING = 1e-8
"""What is left of a column of length 1 is rounding error if it is shorter than this."""


def levels_of(factor: Sequence[str]) -> NDArray[np.int64]:
    """Each library's level as an index, with the levels in sorted order."""
    return np.unique(factor, return_inverse=True)[1].astype(np.int64)


def indicators(factor: Sequence[str]) -> NDArray[np.float64]:
    """(libraries, levels): 1 where the library has the level."""
    levels = levels_of(factor)
    return (levels[:, None] == np.arange(levels.max() + 1)).astype(float)


def _haar(count: int) -> NDArray[np.float64]:
    """Haar contrasts: (count, count − 1) orthonormal columns that each sum to zero.

    The levels are halved again and again, and each column compares two halves. So a level is in only about log₂(count)
    columns. The narrowest come first, which keeps most zeros in Gaussian elimination.
    """
    contrasts = np.zeros((count, count - 1))
    ranges = deque([(0, count)])
    for column in reversed(range(count - 1)):
        start, stop = ranges.popleft()
        middle = (start + stop + 1) // 2
        contrasts[start:middle, column] = stop - middle
        contrasts[middle:stop, column] = start - middle
        ranges.extend((first, last) for first, last in ((start, middle), (middle, stop)) if last - first > 1)
    return contrasts / _lengths(contrasts)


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
    contrasts = [_haar(levels.max() + 1)[levels] for levels in others]
    return first, np.hstack([no_columns, *contrasts])


def columns_by_level(columns: NDArray, level: NDArray[np.int64]) -> NDArray[np.uint32]:
    """(levels, entries): for each level, the rising indices of the columns that are not zero in all its libraries.

    Columns of zeros fill the rows to one length. The last entry is one past the columns, and stands for the response.
    """
    is_used = level_sums(np.abs(columns.T), level).T > 0
    used_first = np.argsort(~is_used, axis=1, kind="stable")
    indices = np.sort(used_first[:, : is_used.sum(axis=1).max()], axis=1)
    response = np.full((len(indices), 1), columns.shape[1])
    return np.ascontiguousarray(np.hstack([indices, response]), np.uint32)


def _lengths(columns: NDArray) -> NDArray[np.float64]:
    return np.maximum(np.linalg.norm(columns, axis=0), 1e-300)


def _directions(columns: NDArray) -> NDArray[np.float64]:
    """An orthonormal basis for what is left of columns that had a length of 1."""
    directions, singular_values, _ = np.linalg.svd(columns, full_matrices=False)
    return directions[:, singular_values > _ROUNDING]


def _disjoint(columns: NDArray) -> NDArray[np.bool_]:
    """A choice of columns of which no two have an entry in the same row, the sparsest first."""
    has_entry = np.ascontiguousarray(columns.T != 0)
    entries = has_entry.sum(axis=1)
    chosen = np.zeros(len(entries), bool)
    taken_rows = np.zeros(len(columns), bool)
    for column in np.argsort(entries, kind="stable"):
        if entries[column] and not taken_rows[has_entry[column]].any():
            chosen[column] = True
            taken_rows |= has_entry[column]
    return chosen


def orthonormal_basis(columns: NDArray) -> NDArray[np.float64]:
    """Orthonormal columns that reach the same vectors."""
    if columns.shape[1] <= _MOST_DECOMPOSED:
        return _directions(columns / _lengths(columns))
    # So many are mostly a factor's indicators, which are orthogonal as they stand.
    chosen = _disjoint(columns)
    orthogonal = columns[:, chosen].astype(float, copy=False)
    orthogonal /= np.sqrt(np.einsum("ij,ij->j", orthogonal, orthogonal))
    others = np.flatnonzero(~chosen)
    remainders = [np.zeros((len(columns), 0))]
    for batch in row_batches(len(others), len(columns)):
        rest = columns[:, others[batch]]
        rest = rest / _lengths(rest)
        rest -= orthogonal @ (orthogonal.T @ rest)
        remainders.append(rest[:, _lengths(rest) > _ROUNDING])
    return np.hstack([orthogonal, _directions(np.hstack(remainders))])


def basis(factors: Sequence[Sequence[str]]) -> NDArray[np.float64]:
    """Orthonormal columns that span all means which these factors together can give the libraries."""
    return orthonormal_basis(np.hstack([indicators(factor) for factor in factors]))


def _within(values: NDArray, levels: NDArray[np.int64]) -> NDArray[np.float64]:
    """Each row of `values` (rows, libraries), less its mean in each library's level."""
    return values - (level_sums(values, levels) / np.bincount(levels))[:, levels]


def level_sums(values: NDArray, levels: NDArray[np.int64]) -> NDArray[np.float64]:
    """(rows, levels): `values` (rows, libraries) times the indicators of `levels`, which come from `levels_of`."""
    sizes = np.bincount(levels)
    return np.add.reduceat(values[:, np.argsort(levels, kind="stable")], np.cumsum(sizes) - sizes, axis=1)


class Span(NamedTuple):
    """All means that some columns and a factor can give the libraries. It holds no column for each of many levels."""

    columns: NDArray[np.float64]
    """Orthonormal, and orthogonal to the indicators of `levels`."""
    levels: NDArray[np.int64] | None = None
    """Each library's level of the factor, unless `columns` cover that too."""

    @classmethod
    def of(cls, columns: NDArray, factor: Sequence[str]) -> "Span":
        levels = levels_of(factor)
        if levels.max() < columns.shape[1]:
            return cls(orthonormal_basis(np.hstack([columns, indicators(factor)])))
        return cls(_directions(_within((columns / _lengths(columns)).T, levels).T), levels)

    @property
    def rank(self) -> int:
        return self.columns.shape[1] + (0 if self.levels is None else int(self.levels.max()) + 1)

    @property
    def libraries(self) -> int:
        return len(self.columns)

    @property
    def leverages(self) -> NDArray[np.float64]:
        """Each library's weight in its own fitted value."""
        from_levels = 0.0 if self.levels is None else 1 / np.bincount(self.levels)[self.levels]
        return from_levels + np.einsum("ij,ij->i", self.columns, self.columns)

    def fitted(self, values: NDArray) -> NDArray[np.float64]:
        """The least-squares fit of each row of `values` (rows, libraries)."""
        return values - self.residuals(values)

    def residuals(self, values: NDArray) -> NDArray[np.float64]:
        """What a least-squares fit leaves of each row of `values` (rows, libraries)."""
        if self.levels is not None:
            values = _within(values, self.levels)
        return values - values @ self.columns @ self.columns.T

    def residual_variance(self, values: NDArray) -> NDArray[np.float64]:
        """For each row of `values`, its squared residuals for each degree of freedom."""
        squares = by_rows(lambda rows: (self.residuals(rows) ** 2).sum(axis=1), values)
        return squares / (self.libraries - self.rank)
