"""Delimited text.

Arrow parses each piece of a file. A piece that it cannot take as plain counts is read again cell by cell,
which either copes with it or finds the line and column at fault.
"""

import itertools
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from bader_stream.base import arrow
from bader_stream.base.errors import InputError
from bader_stream.reading.format import Format, Source
from bader_stream.reading.tables.cell_table import CellTable
from bader_stream.reading.tables.table import MOST_LIBRARIES, Context, RowBatch, Table
from bader_stream.reading.text.counts import first_fault
from bader_stream.reading.text.decoding import Piece, TextFile
from bader_stream.reading.text.numbers import DecimalMark, NumberReader
from bader_stream.reading.text.rows import DELIMITERS, sniff, split_rows

# Arrow has a cost for each column. A table as wide as this has its genes in columns, and few rows to spread that over.
_WIDEST_FOR_ARROW = 2 * MOST_LIBRARIES
# A few rows are usually enough to settle the decimal mark, and looking cell by cell is slow.
_ROWS_TO_SHOW_DECIMAL = 1000


class DelimitedTable(CellTable):
    def __init__(self, file: TextFile, start: Piece, context: Context) -> None:
        self.file = file
        self.delimiter, sample = sniff(start, file.name)
        numbers = NumberReader(file.name, context.options.decimal, self.delimiter)
        super().__init__(file.name, f"{DELIMITERS[self.delimiter]}-separated text", sample, numbers, context)

    def last_cells(self) -> list[str]:
        line = b""
        for piece in self.file.pieces():
            trimmed = piece.data.rstrip(b"\n\t ,;")
            if trimmed:
                line = trimmed.rpartition(b"\n")[2]
        rows = split_rows(Piece(1, line + b"\n"), self.delimiter, self.source)
        return next((row.cells for row in rows), [])

    def _batches(self, positions: list[int]) -> Iterator[RowBatch]:
        for piece in self.file.pieces_from(self.header.first_row.line):
            batch = self._parse(piece, positions)
            if batch is None:
                rows = split_rows(piece, self.delimiter, self.source)
                batch = self._batch_from(rows, positions)
            yield batch

    def _parse(self, piece: Piece, positions: list[int]) -> RowBatch | None:
        """The quick way. None if anything is out of the ordinary."""
        width = self.header.first_row.width
        if not len(self.header.names) <= width <= _WIDEST_FOR_ARROW:
            return None
        batch = self._parse_as(pa.int64(), piece, positions)
        if batch is not None:
            return batch
        if self.numbers.decimal is None:
            rows = itertools.islice(split_rows(piece, self.delimiter, self.source), _ROWS_TO_SHOW_DECIMAL)
            self.numbers.look_at([row.cells[i] for row in rows for i in positions if i < len(row.cells)])
        if not self.numbers.decimal:
            return None
        return self._parse_as(pa.float64(), piece, positions)

    def _parse_as(self, number: pa.DataType, piece: Piece, positions: list[int]) -> RowBatch | None:
        width = self.header.first_row.width
        # Rows may end in empty cells, beyond the header's last.
        trailing = range(len(self.header.names), width)
        texts = [*self.label_columns.values(), *trailing]
        types = {str(i): number for i in positions} | {str(i): pa.string() for i in texts}
        mark = "," if self.numbers.decimal == DecimalMark.COMMA else "."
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
        if any(len(arrow.joined_bytes(columns[i])) for i in trailing):
            return None
        values = np.array([arrow.to_numbers(columns[i]) for i in positions]).T
        labels = {label: pc.utf8_trim_whitespace(columns[i]) for label, i in self.label_columns.items()}
        ids = labels.get("gene", labels.get("chromosome"))
        if ids is not None and (_has_empty(ids) or _has_marks(ids)):
            return None
        if first_fault(values):
            return None
        return RowBatch(labels, values)


def _has_empty(ids: pa.Array) -> bool:
    shortest = pc.min(pc.binary_length(ids)).as_py()
    return not shortest


def _has_marks(ids: pa.Array) -> bool:
    """Quotes and invisible characters, which the two ways of reading might treat differently."""
    data = bytes(arrow.joined_bytes(ids))
    return b'"' in data or "\ufeff".encode() in data or "\u200b".encode() in data


def _refuse_base_sums(titles: list[str], source: str) -> None:
    if any(title.startswith("##annotation=") for title in titles):
        raise InputError(
            f"{source} looks like recount3's sums of base coverage, which are not read counts. Convert them with "
            "compute_read_counts() or transform_counts() in the R package recount3, and give that table."
        )


def _read(source: Source) -> Table:
    table = DelimitedTable(source.text, source.sample, source.context)
    if table.names[0] == "Status" and table.header.first_row.cells[0] == "Assigned":
        raise InputError(f"{table.source} is featureCounts' summary. Give the file of counts that it wrote beside it.")
    if not source.context.options.assume_counts:
        _refuse_base_sums(table.header.titles, table.source)
    return table


FORMAT = Format(
    _read,
    text_marks=(b"",),
    tool_files=(
        r"quant\.sf",
        r"abundance\.tsv",
        r".*genes\.results",
        r".*isoforms\.results",
        r".*ReadsPerGene\.out\.tab",
        r".*star_gene_counts\.tsv",
        r".*\.quant",
        r".*_perind_numers\.counts",
    ),
    endings=(
        r".*\.(txt|tsv|tab|tabular|csv|counts?|gct|sf|htseq|dexseq|out|idxstats?)|[^.]+",
        r".*\.(bed|bedgraph|cov)",
    ),
    last_resort=True,
)
