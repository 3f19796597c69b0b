"""Checked counts, kept aside so that the input is parsed once and read again cheaply."""

import os
import pickle
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from bader_stream.reading.tables.table import Context, RowBatch

# Up to this size a table never touches the disk. More would spare larger tables that, at the cost of memory.
_BYTES_IN_MEMORY = 2**24


class Spool:
    """Batches in a temporary file that has no name, so nothing is left behind however the process ends."""

    def __init__(self, folder: Path | None, min_total: int) -> None:
        directory = str(folder) if folder else None
        self._file = tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY, dir=directory)  # noqa: SIM115
        self._starts: list[int] = []
        self._min_total = min_total
        # Python's integers, which cannot overflow.
        self._totals = np.zeros(1, object)
        self.rows = 0
        self.fitted = 0
        self.labels: list[str] = []
        self.extras: list[str] = []

    @property
    def totals(self) -> list[int]:
        """Each library's reads."""
        return self._totals.tolist()

    def is_fitted(self, batch: RowBatch) -> NDArray[np.bool_]:
        has_enough_reads = batch.values.sum(axis=1) >= self._min_total
        return has_enough_reads & batch.extras.get("testable", True)

    def append(self, batch: RowBatch) -> None:
        dtype = np.int32 if batch.values.max() < 2**31 else np.int64
        counts = np.asfortranarray(batch.values, dtype)
        end_of_file = self._file.seek(0, os.SEEK_END)
        self._starts.append(end_of_file)
        pickle.dump(counts, self._file, pickle.HIGHEST_PROTOCOL)
        # A slice of an Arrow array would be pickled with the whole of its parent.
        labels = {name: pa.concat_arrays([texts]) for name, texts in batch.labels.items()}
        pickle.dump((labels, dict(batch.extras)), self._file, pickle.HIGHEST_PROTOCOL)
        self._totals = self._totals + counts.sum(axis=0).astype(object)
        self.fitted += int(self.is_fitted(batch).sum())
        self.labels = list(labels)
        self.extras = list(batch.extras)
        self.rows += len(counts)

    def counts(self) -> Iterator[np.ndarray]:
        for start in self._starts:
            self._file.seek(start)
            yield pickle.load(self._file)

    def __iter__(self) -> Iterator[RowBatch]:
        for values in self.counts():
            labels, extras = pickle.load(self._file)
            yield RowBatch(labels, values, extras)

    def texts(self, label: str) -> pa.Array:
        """One column of labels, whole."""
        return pa.concat_arrays([batch.labels[label] for batch in self])

    def with_rows(self) -> Iterator[tuple[slice, RowBatch]]:
        """Each batch, with the rows of the whole table that it holds."""
        first = 0
        for batch in self:
            stop = first + len(batch.values)
            yield slice(first, stop), batch
            first = stop

    def close(self) -> None:
        self._file.close()


def spooled(batches: Iterable[RowBatch], context: Context) -> Spool:
    spool = Spool(context.scratch, context.options.min_total)
    context.open_files.enter_context(closing(spool))
    for batch in batches:
        spool.append(batch)
    return spool
