"""Turns counts that arrive a library at a time into batches of rows, without holding them in memory."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from bader_stream.reading.tables.table import RowBatch, row_spans

_CELL_BYTES = np.dtype(np.float64).itemsize


class DiskMatrix:
    """Zeros at first, in a temporary file with no name, stored library by library."""

    def __init__(self, rows: int, columns: int, folder: Path | None) -> None:
        self.rows, self.columns = rows, columns
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        self._file.truncate(rows * columns * _CELL_BYTES)

    def put(self, column: int, values: NDArray) -> None:
        self._file.seek(column * self.rows * _CELL_BYTES)
        self._file.write(np.ascontiguousarray(values, np.float64).data)

    def add(self, rows: NDArray, columns: NDArray, values: NDArray) -> None:
        """Add to scattered cells."""
        cells = np.memmap(self._file, np.float64, "r+")
        np.add.at(cells, columns * self.rows + rows, values)

    def batches(self, labels: dict[str, pa.Array]) -> Iterator[RowBatch]:
        """Read it once; the file is then gone."""
        with self._file:
            for span in row_spans(self.rows, self.columns):
                values = np.empty((self.columns, span.stop - span.start))
                for column, library in enumerate(values):
                    self._file.seek((column * self.rows + span.start) * _CELL_BYTES)
                    self._file.readinto(library.data)
                yield RowBatch({name: texts[span] for name, texts in labels.items()}, values.T)
