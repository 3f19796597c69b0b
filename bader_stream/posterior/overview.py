"""As much of a run as a plot or a page can show, gathered in one pass."""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bader_stream.posterior.selection import joined, keep_best, take
from bader_stream.posterior.table import Columns, result_batches
from bader_stream.store.run_store import RunStore

MOST_GENES = 20_000
_MOST_COUNTS = 2_000_000


class Overview(NamedTuple):
    """Parts of the results, with more columns: `counts` (normalised), `row`, and `gene`, the fitted place."""

    sample: Columns
    """Every n-th fitted gene."""
    best: Columns
    """The most certain genes first; those that were not fitted come last."""
    step: int


def located_batches(store: RunStore) -> Iterator[Columns]:
    first = row = 0
    for block in result_batches(store, with_counts=True):
        fitted = block["status"] != "low_count"
        block["gene"] = np.where(fitted, first + np.cumsum(fitted) - 1, -1)
        block["row"] = np.arange(row, row := row + len(fitted))
        first += int(fitted.sum())
        yield block


@functools.lru_cache(maxsize=1)
def overview(store: RunStore) -> Overview:
    most = min(MOST_GENES, _MOST_COUNTS // store.design.libraries)
    step, sample = math.ceil(store.genes / most), []

    def blocks() -> Iterator[Columns]:
        for block in located_batches(store):
            sample.append(take(block, (block["gene"] >= 0) & (block["gene"] % step == 0)))
            yield block

    best = keep_best(blocks(), most)
    return Overview(joined(sample), best, step)
