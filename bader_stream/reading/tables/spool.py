"""Checked counts, kept aside so that the input is parsed once and read again cheaply."""

import pickle
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from bader_stream.reading.tables.table import Context, RowBatch

_IN_MEMORY = 2**24


class Spool:
    """Blocks in a temporary file that has no name, so nothing is left behind however the process ends."""

    def __init__(self, folder: Path | None, min_total: int) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY, dir=str(folder) if folder else None)  # noqa: SIM115
        self._starts: list[int] = []
        self._min_total = min_total
        self._totals = np.zeros(1, object)
        self.rows = self.fitted = 0
        self.labels: list[str] = []
        self.more: list[str] = []

    @property
    def totals(self) -> list[int]:
        """Each library's reads."""
        return self._totals.tolist()

    def is_fitted(self, batch: RowBatch) -> NDArray[np.bool_]:
        return (batch.values.sum(axis=1) >= self._min_total) & batch.more.get("testable", True)

    def append(self, batch: RowBatch) -> None:
        narrow = np.asfortranarray(batch.values, np.int32 if batch.values.max() < 2**31 else np.int64)
        self._starts.append(self._file.seek(0, 2))
        pickle.dump(narrow, self._file, pickle.HIGHEST_PROTOCOL)
        # A slice of an Arrow array would be pickled with the whole of its parent.
        labels = {name: pa.concat_arrays([texts]) for name, texts in batch.labels.items()}
        pickle.dump((labels, dict(batch.more)), self._file, pickle.HIGHEST_PROTOCOL)
        self._totals = self._totals + narrow.sum(axis=0).astype(object)
        self.fitted += int(self.is_fitted(batch).sum())
        self.labels, self.more = list(labels), list(batch.more)
        self.rows += len(narrow)

    def counts(self) -> Iterator[np.ndarray]:
        for start in self._starts:
            self._file.seek(start)
            yield pickle.load(self._file)

    def __iter__(self) -> Iterator[RowBatch]:
        for values in self.counts():
            labels, more = pickle.load(self._file)
            yield RowBatch(labels, values, more)

    def texts(self, label: str) -> pa.Array:
        """One column of labels, whole."""
        return pa.concat_arrays([batch.labels[label] for batch in self])

    def with_rows(self) -> Iterator[tuple[slice, RowBatch]]:
        first = 0
        for batch in self:
            yield slice(first, first := first + len(batch.values)), batch

    def close(self) -> None:
        self._file.close()


def spooled(batches: Iterable[RowBatch], context: Context) -> Spool:
    spool = context.open_files.enter_context(closing(Spool(context.scratch, context.options.min_total)))
    for batch in batches:
        spool.append(batch)
    return spool
