"""Counts in rows of text cells: a delimited file, or a worksheet.

Arrow parses each piece of a file. A piece that it cannot take as plain counts is read again cell by cell,
which either copes with it or finds the line and column at fault.
"""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from bader_stream import arrow
from bader_stream.errors import InputError, quoted
from bader_stream.inputs.column_table import ColumnTable
from bader_stream.inputs.header import find_header
from bader_stream.inputs.numbers import NumberReader
from bader_stream.inputs.rows import DELIMITERS, Row, sniff, split_rows
from bader_stream.inputs.summary_rows import is_summary_row
from bader_stream.inputs.table import MOST_LIBRARIES, Block, Context, first_fault
from bader_stream.inputs.text import Piece, TextFile

_WIDEST_FOR_ARROW = 2 * MOST_LIBRARIES


class CellTable(ColumnTable):
    """A table whose cells are text."""

    def __init__(self, source: str, kind: str, sample: list[Row], numbers: NumberReader, context: Context) -> None:
        self.numbers = numbers
        self.header = header = find_header(sample, source, context.sheet_names)
        self.named = header.named
        kind = f"GCT ({kind})" if sample[0].cells[0] in ("#1.2", "#1.3") else kind
        super().__init__(source, kind, header.names, header.numeric, header.roles, context)

    def _block_from(self, rows: Iterable[Row], positions: list[int]) -> Block:
        kept = [row for row in map(self._fitted, rows) if row]

        def place(row: int, column: int) -> str:
            position = positions[column]
            name = f" ({quoted(self.header.names[position])})" if self.named else ""
            return f"line {kept[row].line}, column {position + 1}{name}"

        values = self.numbers.read([row.cells[i] for row in kept for i in positions], len(positions), place)
        labels = {label: arrow.from_texts(row.cells[i] for row in kept) for label, i in self.label_columns.items()}
        return Block(labels, values)

    def _fitted(self, row: Row) -> Row | None:
        """The row with one cell for each column; None for a comment."""
        width, cells = len(self.header.names), row.cells
        if row.is_comment and len(cells) < width and not cells[-1].isdigit():
            return None
        if len(cells) < width and is_summary_row(cells[0]):
            # HTSeq leaves its summary rows without the extra columns.
            return Row(row.line, [cells[0], *["0"] * (width - len(cells)), *cells[1:]], width)
        if len(cells) > width or row.width < width:
            found = max(len(cells), min(row.width, width))
            hint = "Look for a delimiter inside a cell" if found > width else "Complete the row or remove it"
            raise InputError(
                f"{self.source}, line {row.line}, column {min(found, width) + 1}: the row has {found} cells where "
                f"the table has {width}. {hint}."
            )
        cells = cells + [""] * (width - len(cells))
        if (column := self.header.roles.id) is not None and (not cells[column] or "\n" in cells[column]):
            fault = "spans several lines" if cells[column] else "is empty"
            raise InputError(
                f"{self.source}, line {row.line}, column {column + 1}: the feature's ID {fault}. "
                "Give it one, or remove the row."
            )
        return Row(row.line, cells, width)


class DelimitedTable(CellTable):
    def __init__(self, file: TextFile, start: Piece, context: Context) -> None:
        self.file = file
        self.delimiter, sample = sniff(start, file.name)
        numbers = NumberReader(file.name, context.options.decimal, self.delimiter)
        super().__init__(file.name, f"{DELIMITERS[self.delimiter]}-separated text", sample, numbers, context)

    def _blocks(self, positions: list[int]) -> Iterator[Block]:
        for piece in self.file.pieces_from(self.header.first_row.line):
            block = self._parse(piece, positions)
            yield block or self._block_from(split_rows(piece, self.delimiter, self.source), positions)

    def _parse(self, piece: Piece, positions: list[int]) -> Block | None:
        """The quick way. None if anything is out of the ordinary."""
        width = self.header.first_row.width
        if not len(self.header.names) <= width <= _WIDEST_FOR_ARROW:
            return None
        block = self._parse_as(pa.int64(), piece, positions)
        if block is None and self.numbers.decimal is None:
            # A few rows are usually enough to settle the decimal mark, and cell by cell is slow.
            rows = itertools.islice(split_rows(piece, self.delimiter, self.source), 1000)
            self.numbers.look_at([row.cells[i] for row in rows for i in positions if i < len(row.cells)])
        if block is None and self.numbers.decimal:
            block = self._parse_as(pa.float64(), piece, positions)
        return block

    def _parse_as(self, number: pa.DataType, piece: Piece, positions: list[int]) -> Block | None:
        width = self.header.first_row.width
        texts = [*self.label_columns.values(), *range(len(self.header.names), width)]
        types = {str(i): number for i in positions} | {str(i): pa.string() for i in texts}
        mark = "," if self.numbers.decimal == "comma" else "."
        try:
            table = csv.read_csv(
                pa.BufferReader(piece.data),
                csv.ReadOptions(
                    column_names=list(map(str, range(width))), block_size=len(piece.data), use_threads=False
                ),
                csv.ParseOptions(delimiter=self.delimiter, newlines_in_values=True, ignore_empty_lines=False),
                csv.ConvertOptions(column_types=types, include_columns=list(types), null_values=[], decimal_point=mark),
            )
        except pa.ArrowInvalid:
            return None
        if b'"' in piece.data and table.num_rows != piece.data.count(b"\n"):
            return None
        columns = {int(name): arrow.whole(table[name]) for name in types}
        if any(len(arrow.joined_bytes(columns[i])) for i in range(len(self.header.names), width)):
            return None
        values = np.array([arrow.to_numbers(columns[i]) for i in positions]).T
        labels = {label: pc.utf8_trim_whitespace(columns[i]) for label, i in self.label_columns.items()}
        ids = labels.get("gene")
        unusual = ids is not None and (not pc.min(pc.binary_length(ids)).as_py() or _has_marks(ids))
        return None if unusual or first_fault(values) else Block(labels, values)


def _has_marks(ids: pa.Array) -> bool:
    """Quotes and invisible characters, which the two ways of reading might treat differently."""
    data = bytes(arrow.joined_bytes(ids))
    return b'"' in data or "\ufeff".encode() in data or "\u200b".encode() in data
