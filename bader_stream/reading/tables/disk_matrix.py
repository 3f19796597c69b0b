"""Turns counts that arrive a library at a time into blocks of rows, without holding them in memory."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from bader_stream.reading.tables.table import RowBatch, row_spans

_SIZE = np.dtype(np.float64).itemsize


class DiskMatrix:
    """Zeros at first, in a temporary file with no name, stored library by library."""

    def __init__(self, rows: int, columns: int, folder: Path | None) -> None:
        self.rows, self.columns = rows, columns
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        self._file.truncate(rows * columns * _SIZE)

    def put(self, column: int, values: NDArray) -> None:
        self._file.seek(column * self.rows * _SIZE)
        self._file.write(np.ascontiguousarray(values, np.float64).data)

    def add(self, rows: NDArray, columns: NDArray, values: NDArray) -> None:
        """Add to scattered cells."""
        np.add.at(np.memmap(self._file, np.float64, "r+"), columns * self.rows + rows, values)

    def batches(self, labels: dict[str, pa.Array]) -> Iterator[RowBatch]:
        """Read it once; the file is then gone."""
        with self._file:
            for span in row_spans(self.rows, self.columns):
                values = np.empty((self.columns, span.stop - span.start))
                for column, own in enumerate(values):
                    self._file.seek((column * self.rows + span.start) * _SIZE)
                    self._file.readinto(own.data)
                yield RowBatch({name: texts[span] for name, texts in labels.items()}, values.T)
