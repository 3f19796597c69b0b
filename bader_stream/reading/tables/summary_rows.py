"""Rows that counting tools add for the reads that they could not assign. They are no features."""

from collections.abc import Iterable, Iterator

import numpy as np

from bader_stream.base import arrow
from bader_stream.reading.tables.table import RowBatch
from bader_stream.reading.text.summaries import are_summary_rows, is_total

# Relative. It leaves room for fractional counts that were rounded after they were summed.
_TOTAL_TOLERANCE = 1e-4


def without_summary_rows(batches: Iterable[RowBatch], dropped: list[str]) -> Iterator[RowBatch]:
    """Add the names of such rows to `dropped`. A last row called Total goes too, if it is the sum of the others."""
    sums = np.zeros(1)
    for batch in batches:
        ids = batch.labels["gene"]
        if not len(ids):
            continue
        drop = are_summary_rows(ids).copy()
        sums = sums + batch.values.sum(axis=0, dtype=float)
        # The sums include the last row, so they are twice a true total.
        if is_total(ids[-1].as_py()) and np.allclose(sums, 2.0 * batch.values[-1], rtol=_TOTAL_TOLERANCE):
            drop[-1] = True
        if drop.any():
            names = arrow.take(ids, np.flatnonzero(drop)).to_pylist()
            dropped += [name for name in names if name not in dropped]
            batch = batch.take(np.flatnonzero(~drop))
        if len(batch.values):
            yield batch
