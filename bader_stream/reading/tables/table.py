"""What every reader of counts provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from bader_stream.base import arrow
from bader_stream.base.errors import InputError
from bader_stream.base.spans import spans
from bader_stream.base.wording import quoted
from bader_stream.options.inputs import InputOptions
from bader_stream.reading.tables.sheet import Sheet
from bader_stream.reading.text.counts import are_counts, fault_of, first_fault
from bader_stream.reading.text.names import Names
from bader_stream.reading.text.summaries import are_summary_rows, is_summary_row
from bader_stream.storage.location import Location

# The limit on an experiment's libraries, from which the readers' other bounds follow.
MOST_LIBRARIES = 10_000
# A table may list more libraries than are used. With more rows than this, though, its rows are features.
MOST_ROWS_TO_TRANSPOSE = 10 * MOST_LIBRARIES
# 4 MB of float64. Larger batches mean fewer steps in Python, and more memory.
_COUNTS_PER_BATCH = 2**19
# In a narrow table the labels take more room than the counts.
_MOST_ROWS_PER_BATCH = 2**16


class RowBatch(NamedTuple):
    """Consecutive rows.

    `labels` holds text: `gene`, and any `gene_name` and `region`. `values` is (rows, libraries).
    """

    labels: dict[str, pa.Array]
    values: NDArray
    extras: Mapping[str, NDArray] = MappingProxyType({})
    """Any `lengths` or `offsets`, shaped like the values; and for each row, any `weight` and `testable`."""

    def take(self, rows: NDArray) -> "RowBatch":
        labels = {label: arrow.take(texts, rows) for label, texts in self.labels.items()}
        extras = {name: array[rows] for name, array in self.extras.items()}
        return RowBatch(labels, self.values[rows], extras)


@dataclass
class Context:
    """What readers know beyond their own file."""

    options: InputOptions
    open_files: ExitStack
    scratch: Path | None = None
    """Where to put temporary files."""
    sheet_names: Names = field(default_factory=lambda: Names([]))
    """Every cell of the sample sheet that could name a library."""
    sheet_cells: frozenset[str] = frozenset()
    """The sample sheet's cells, as they are spelled there."""
    sheet_columns: Sequence[str] = ()
    hint: str = ""
    """Added to any complaint about the values."""
    unpacked: dict[Path, Path | Location] = field(default_factory=dict)
    """The archive or the server that each temporary folder came from."""

    def shown(self, path: Path) -> Path | Location:
        """A path as the user knows it."""
        for folder in (path, *path.parents):
            if folder in self.unpacked:
                return self.unpacked[folder] / path.relative_to(folder).as_posix()
        return path


class Table(ABC):
    """Rows of features by columns that may be libraries. Only the chosen columns are ever read."""

    source: str
    """The file or object, for messages."""
    format: str
    columns: list[str]
    annotation: tuple[str, ...] = ()
    """Columns that are never libraries."""
    named = True
    """False if `columns` were made up because the source has no names."""
    by_position = False
    """True for an array, which cannot have names: the sheet's rows are then its columns."""
    embedded_sheet: Callable[[], "Sheet"] | None = None
    """Gives the sample sheet that the source holds beside its counts, as an AnnData does."""
    obs: Any = None
    """The DataFrame behind `embedded_sheet`."""
    dropped_rows: Sequence[str] = ()
    """Summary rows that the reader has left out itself."""

    @abstractmethod
    def batches(self, chosen: list[int]) -> Iterator[RowBatch]:
        """The rows of these columns. Values are finite and not negative, but may be fractions."""

    def row_names(self) -> list[str] | None:
        """The rows' names, if the table may have its libraries in rows."""
        return None

    def transposed(self) -> "Table":
        raise InputError(f"The libraries in {self.source} must be columns.")


def rows_per_batch(columns: int) -> int:
    return int(np.clip(_COUNTS_PER_BATCH // max(columns, 1), 1, _MOST_ROWS_PER_BATCH))


def row_spans(rows: int, columns: int) -> Iterator[slice]:
    return spans(0, rows, rows_per_batch(columns))


def _without_faults_in_summaries(batch: RowBatch, columns: list[str]) -> RowBatch:
    """Summary rows are dropped whatever they hold. They are columns where the libraries are rows."""
    summary = np.array([is_summary_row(name) for name in columns])
    if "gene" in batch.labels:
        summary = summary | are_summary_rows(batch.labels["gene"])[:, None]
    return batch._replace(values=np.where(summary & ~are_counts(batch.values), 0, batch.values))


def checked(batch: RowBatch, source: str, first_row: int, columns: list[str]) -> RowBatch:
    """For sources that hold numbers, not text: name the row and column of any that is no count."""
    if first_fault(batch.values):
        batch = _without_faults_in_summaries(batch, columns)
    if faulty_cell := first_fault(batch.values):
        row, column = faulty_cell
        gene = f" ({quoted(batch.labels['gene'][row].as_py())})" if "gene" in batch.labels else ""
        raise InputError(
            f"{source}, row {first_row + row + 1}{gene}, column {quoted(columns[column])}: "
            f"{fault_of(float(batch.values[row, column]))}."
        )
    return batch
