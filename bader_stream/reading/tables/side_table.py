"""A table that stands beside the counts, as columns of text: a sheet of libraries or of cells, or a map of IDs."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from bader_stream.base import arrow
from bader_stream.reading.tables.sheet import Sheet, as_text
from bader_stream.reading.text.rows import Row

# Rows are Python objects only in batches of this many, so that a long table costs little more than its text.
_ROWS_AT_ONCE = 20_000


class Batch(NamedTuple):
    """Consecutive rows."""

    columns: list[pa.Array]
    lines: NDArray[np.int64]


@dataclass(frozen=True)
class SideTable:
    source: str
    titles: list[str]
    columns: list[pa.Array]
    lines: NDArray[np.int64]
    """For messages: the number of each row."""
    line_word: str = "line"
    """What those numbers count."""
    header_line: int | None = None
    """Where `titles` stand, if they came from a row that might hold data."""
    orders: dict[str, list[str]] = field(default_factory=dict)
    """See `Sheet.orders`."""

    def location(self, row: int) -> str:
        return f"{self.line_word} {self.lines[row]}"

    def without_header(self) -> "SideTable":
        """The same table, with its titles taken as its first row."""
        titles = [f"column {index + 1}" for index in range(len(self.titles))]
        columns = [
            pa.concat_arrays([arrow.from_texts([title]), column])
            for title, column in zip(self.titles, self.columns, strict=True)
        ]
        lines = np.append(self.header_line or 0, self.lines)
        return replace(self, titles=titles, columns=columns, lines=lines, header_line=None)

    def sheet(self) -> Sheet:
        """Row by row, which suits a table that is short."""
        rows = [list(row) for row in zip(*(column.to_pylist() for column in self.columns), strict=True)]
        row_locations = [self.location(row) for row in range(len(rows))]
        return Sheet(self.source, self.titles, rows, row_locations, self.header_line, orders=self.orders)


def batches_of(rows: Iterable[Row], width: int) -> Iterator[Batch]:
    """Short rows are filled up with empty cells, and long ones are cut."""
    remaining = iter(rows)
    while batch := list(itertools.islice(remaining, _ROWS_AT_ONCE)):
        padded = (row.cells[:width] + [""] * (width - len(row.cells)) for row in batch)
        columns = [arrow.from_texts(cells) for cells in zip(*padded, strict=True)]
        yield Batch(columns, np.array([row.line for row in batch]))


def table_from_batches(source: str, titles: list[str], batches: Iterable[Batch]) -> SideTable:
    parts = [[arrow.from_texts([])] for _ in titles]
    lines = [np.empty(0, np.int64)]
    for batch in batches:
        lines.append(batch.lines)
        for column_parts, column in zip(parts, batch.columns, strict=True):
            column_parts.append(column)
    columns = []
    while parts:
        # Each column's parts are let go as soon as it is whole.
        columns.append(pa.concat_arrays(parts.pop(0)))
    return SideTable(source, titles, columns, np.concatenate(lines))


def table_from_cells(source: str, titles: list[str], rows: Iterable[Sequence[str]], line_word: str) -> SideTable:
    """From rows that have no lines of a file, and are counted instead."""
    numbered = (Row(number, list(cells), len(cells)) for number, cells in enumerate(rows, 1))
    return replace(table_from_batches(source, titles, batches_of(numbered, len(titles))), line_word=line_word)


def table_from_sheet(sheet: Sheet) -> SideTable:
    """The way back from `SideTable.sheet`."""
    table = table_from_cells(sheet.source, sheet.columns, sheet.rows, "row")
    return replace(table, header_line=sheet.header_line)


def is_default_index(index: Any) -> bool:
    """Whether a pandas index only counts its rows or columns."""
    return type(index).__name__ == "RangeIndex" and index.name is None


def orders_of(columns: Iterable[tuple[Any, Any]]) -> dict[str, list[str]]:
    """`Sheet.orders`, from titles and pandas columns. Pandas sorts the categories unless it is told their order."""
    orders = {}
    for title, column in columns:
        categories = getattr(column.dtype, "categories", None)
        if categories is not None:
            is_chosen = column.dtype.ordered or not categories.is_monotonic_increasing
            orders[as_text(title)] = [as_text(category) for category in categories] if is_chosen else []
    return orders


def table_from_frame(frame: Any, source: str) -> SideTable:
    """From a pandas DataFrame. Its index is one more column, unless it only counts the rows."""
    index_names = []
    if not is_default_index(frame.index):
        index_names = [None if name in frame.columns else name for name in frame.index.names]
    values = [frame.index.get_level_values(level) for level in range(len(index_names))]
    values += [column for _, column in frame.items()]
    titles = [as_text(name) for name in (*index_names, *frame.columns)]
    columns = [arrow.from_texts(map(as_text, column)) for column in values]
    orders = orders_of(zip(titles, values, strict=True))
    return SideTable(source, titles, columns, np.arange(1, len(frame) + 1), "row", orders=orders)
