"""Counts that say nothing, because their offset is zero: in usage, those of a library with no reads of the gene."""

import numpy as np
from numpy.typing import NDArray

from bader_stream.store.run_store import RunStore

_FILLING_ROUNDS = 10
"""In each, a gap's error shrinks to its leverage times itself. A gap in one of a pair ends with a few thousandths."""


def is_observed(store: RunStore, rows: NDArray[np.int64]) -> NDArray[np.bool_]:
    """(rows, libraries) for these input rows: false where the offset is zero."""
    if not store.metadata.offsets:
        return np.broadcast_to(True, (len(rows), store.design.libraries))
    return store.read("observed_data/offset", rows) > 0


def about_mean(logs: NDArray, observed: NDArray[np.bool_]) -> NDArray[np.float64]:
    """Each row less the mean of its observed values, with zero for the others."""
    sums = np.sum(logs, axis=1, where=observed, keepdims=True)
    means = sums / np.maximum(observed.sum(axis=1, keepdims=True), 1)
    return np.where(observed, logs - means, 0)


def filled_by_fit(logs: NDArray, observed: NDArray[np.bool_], space: NDArray) -> NDArray[np.float64]:
    """`logs` with each gap at its fitted value, so that it has no pull on a fit of the orthonormal columns `space`.

    The filled values serve such fits, and are not for showing.
    """
    with_gaps = np.flatnonzero(~observed.all(axis=1))
    if not len(with_gaps):
        return logs
    known = observed[with_gaps]
    values = logs[with_gaps]
    for _ in range(_FILLING_ROUNDS):
        values = np.where(known, values, values @ space @ space.T)
    filled = logs.copy()
    filled[with_gaps] = values
    return filled
