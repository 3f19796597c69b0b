"""Factors that multiply the mean of single counts. Each gene has its own level, so only ratios in a row matter."""

import numpy as np
from numpy.typing import NDArray

_LEAST = 1e-6
"""Stands in for an offset of zero, which has no log. A gene needs a mean of a million to expect one read there."""


def _mean_of_known(values: NDArray, known: NDArray[np.bool_]) -> NDArray[np.float64]:
    """For each row, as a column. `values` must be zero where they are not known."""
    return values.sum(axis=1, keepdims=True) / np.maximum(known.sum(axis=1, keepdims=True), 1)


def centred(offsets: NDArray) -> NDArray[np.float64]:
    """With a geometric mean of 1 in each row. A zero, where a gene has no reads to share, becomes next to nothing."""
    known = offsets > 0
    logs = np.log(np.where(known, offsets, 1), dtype=float)
    return np.where(known, np.exp(logs - _mean_of_known(logs, known)), _LEAST)


def relative_lengths(lengths: NDArray) -> NDArray[np.float64]:
    """Over each row's geometric mean, which also stands in where a gene has no length."""
    return np.where(lengths > 0, centred(lengths), 1.0)


def normalised(counts: NDArray, size_factors: NDArray, offsets: NDArray | None) -> NDArray[np.float64]:
    """Offsets take the place of the size factors. A count whose offset is zero stands at its row's mean."""
    if offsets is None:
        return counts / size_factors
    values = counts / centred(offsets)
    known = offsets > 0
    return np.where(known, values, _mean_of_known(values, known))


def rates(counts: NDArray, sizes: NDArray) -> NDArray[np.float64]:
    """The same from all that multiplies each count's mean, where any offsets are already `centred`."""
    values = counts / sizes
    known = sizes > 2 * _LEAST
    if known.all():
        return values
    return np.where(known, values, _mean_of_known(values * known, known))
