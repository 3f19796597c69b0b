"""Work on a table a few rows at a time, so that temporary arrays stay small however long the rows are."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.spans import spans

BATCH_VALUES = 2**19
"""4 MB of float64. A segment of 1,024 genes is one batch up to 512 libraries."""


def row_batches(rows: int, row_length: int) -> Iterator[slice]:
    """Consecutive slices of the rows, each with at most `BATCH_VALUES` values, or else one row."""
    return spans(0, rows, max(BATCH_VALUES // max(row_length, 1), 1))


def by_rows(function: Callable[..., NDArray], *tables: NDArray) -> NDArray:
    """`function(*tables)`, for a function that treats each row alone and gives a few numbers for each."""
    batches = list(row_batches(*tables[0].shape)) or [slice(0)]
    return np.concatenate([function(*(table[batch] for table in tables)) for batch in batches])


class EvenSample:
    """Every `step`-th of so many rows, at most `most` in all, wherever the rows are cut into batches."""

    def __init__(self, rows: int, most: float) -> None:
        self.step = max(1, math.ceil(rows / most))
        self._seen = 0

    def among_next(self, rows: int) -> NDArray[np.int64]:
        """The indices of the chosen rows within the next batch, which has so many."""
        chosen = np.arange(-self._seen % self.step, rows, self.step)
        self._seen += rows
        return chosen
