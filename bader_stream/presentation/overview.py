"""As much of a run as a plot or a page can show, gathered in one pass."""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bader_stream.posterior.selection import joined, keep_best, take
from bader_stream.posterior.table import Columns, Status, result_batches, variance_share_column
from bader_stream.store.run_store import RunStore

# Judgements that trade detail for the size of a page: about a genome's genes, and fewer beyond 100 libraries.
MOST_GENES = 20_000
_MOST_COUNTS = 2_000_000


class Overview(NamedTuple):
    """Parts of the results, with more columns: `counts` (normalised), `row`, and `gene`, the fitted index."""

    sample: Columns
    """Every `step`-th fitted gene."""
    best: Columns
    """The most certain genes first; those that were not fitted come last."""
    step: int


def located_batches(store: RunStore) -> Iterator[Columns]:
    """The results with their counts, each input `row`, and its index among the fitted as `gene`, or else -1."""
    first_gene = first_row = 0
    for batch in result_batches(store, with_counts=True):
        fitted = batch["status"] != Status.LOW_COUNT.value
        batch["gene"] = np.where(fitted, first_gene + np.cumsum(fitted) - 1, -1)
        batch["row"] = np.arange(first_row, first_row + len(fitted))
        first_gene += int(fitted.sum())
        first_row += len(fitted)
        yield batch


@functools.lru_cache(maxsize=1)
def overview(store: RunStore) -> Overview:
    most = min(MOST_GENES, _MOST_COUNTS // store.design.libraries)
    step = math.ceil(store.genes / most)
    sample = []

    def batches_being_sampled() -> Iterator[Columns]:
        for batch in located_batches(store):
            in_sample = (batch["gene"] >= 0) & (batch["gene"] % step == 0)
            sample.append(take(batch, in_sample))
            yield batch

    best = keep_best(batches_being_sampled(), most)
    return Overview(joined(sample), best, step)


def variance_shares(store: RunStore) -> NDArray[np.float64]:
    """The random intercept's share of each gene's biological variance, over the overview's sample."""
    return overview(store).sample[variance_share_column(store.metadata.contrast.random)]
