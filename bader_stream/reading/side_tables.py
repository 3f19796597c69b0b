"""The one reader of side tables: sheets of libraries and of cells, and maps between IDs."""

import itertools
import logging
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from bader_stream.base import arrow
from bader_stream.base.alike import alike
from bader_stream.base.errors import InputError
from bader_stream.base.wording import listed, quoted
from bader_stream.reading.formats.workbook import Workbook
from bader_stream.reading.gtf import gtf_rows, is_gtf
from bader_stream.reading.paths import is_path
from bader_stream.reading.series_matrix import is_series, series_rows, table_from_series
from bader_stream.reading.side_files import all_rows, open_side_file
from bader_stream.reading.tables.sheet import as_text
from bader_stream.reading.tables.side_header import Header, Vocabulary, find_header
from bader_stream.reading.tables.side_table import (
    Batch,
    SideTable,
    batches_of,
    table_from_batches,
    table_from_cells,
    table_from_frame,
)
from bader_stream.reading.tables.table import Context
from bader_stream.reading.text.decoding import Piece, TextFile
from bader_stream.reading.text.rows import SAMPLE_ROWS, Row, sample_of, sniff, split_rows

log = logging.getLogger(__name__)


class Kind(Enum):
    SHEET = auto()
    """Of libraries or of cells. Any column may be used, so a row with too many cells is refused."""
    MAP = auto()
    """Between IDs. It may be ragged, as where descriptions at the ends of its rows hold the delimiter."""


class Expected(NamedTuple):
    """What the reader is told of a table."""

    what: str
    """For messages."""
    kind: Kind
    vocabulary: Vocabulary
    value: str = ""
    """A cell's value that tells the table's worksheet from the others in a workbook."""


def _header_of(first_rows: list[Row], source: str, expected: Expected) -> Header:
    header = find_header(first_rows, source, expected.vocabulary)
    if expected.kind is Kind.SHEET:
        return header
    widest = max((row.width for row in first_rows if row.line > header.line and not row.is_comment), default=0)
    return header._replace(titles=header.titles + [""] * (widest - len(header.titles)))


def _body(rows: Iterable[Row], header: Header, source: str, kind: Kind) -> Iterator[Row]:
    width = len(header.titles)
    for row in rows:
        if row.line <= header.line or row.is_comment:
            continue
        if len(row.cells) > width and kind is Kind.SHEET:
            raise InputError(
                f"{source}, line {row.line}, column {width + 1}: the row has {len(row.cells)} cells where the "
                f"header has {width}. Look for a delimiter inside a cell."
            )
        yield row


def _regular_batch(piece: Piece, delimiter: str, header: Header) -> Batch | None:
    """The rows as Arrow parses them, which is faster. None for text that `split_rows` might read otherwise."""
    if piece.first_line <= header.line or delimiter == " " or not piece.data.isascii() or b' "' in piece.data:
        return None
    names = [str(index) for index in range(len(header.titles))]
    try:
        table = csv.read_csv(
            pa.BufferReader(piece.data),
            csv.ReadOptions(column_names=names, block_size=len(piece.data), use_threads=False),
            csv.ParseOptions(delimiter=delimiter, newlines_in_values=True, ignore_empty_lines=False),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != piece.data.count(b"\n"):
        return None
    columns = [pc.utf8_trim_whitespace(arrow.whole(column)) for column in table.columns]
    filled = np.any([arrow.to_numbers(pc.binary_length(column)) for column in columns], axis=0)
    comments = arrow.to_numbers(pc.starts_with(columns[0], "#"))
    rows = np.flatnonzero(filled & ~comments)
    return Batch([arrow.take(column, rows) for column in columns], piece.first_line + rows)


def _text_batches(file: TextFile, delimiter: str, header: Header, kind: Kind) -> Iterator[Batch]:
    for piece in file.pieces():
        batch = _regular_batch(piece, delimiter, header)
        if batch is None:
            rows = _body(split_rows(piece, delimiter, file.name), header, file.name, kind)
            yield from batches_of(rows, len(header.titles))
        else:
            yield batch


def _under_header(source: str, header: Header, batches: Iterable[Batch]) -> SideTable:
    """The table under a header, without the empty columns that spreadsheets leave on both sides."""
    table = table_from_batches(source, header.titles, batches)
    kept = [index for index, title in enumerate(table.titles) if title or arrow.joined_bytes(table.columns[index])]
    return replace(
        table,
        titles=[table.titles[index] for index in kept],
        columns=[table.columns[index] for index in kept],
        header_line=header.line,
    )


def _from_text(file: TextFile, expected: Expected) -> SideTable:
    sample = sample_of(file)
    if expected.kind is Kind.MAP and is_gtf(sample.data):
        rows = gtf_rows(file)
        return table_from_cells(file.name, next(rows), rows, "entry")
    series = series_rows(file, sample)
    if series:
        return table_from_series(series, file.name)
    delimiter, first_rows = sniff(sample, file.name)
    if is_series(first_rows):
        return table_from_series(list(all_rows(file)), file.name)
    header = _header_of(first_rows, file.name, expected)
    return _under_header(file.name, header, _text_batches(file, delimiter, header, expected.kind))


def _holds_value(book: Workbook, worksheet: str, value: str) -> bool:
    wanted = alike(value)
    if not wanted:
        return False
    return any(wanted in map(alike, row.cells) for row in book.rows(worksheet))


def _has_known_title(book: Workbook, worksheet: str, vocabulary: Vocabulary) -> bool:
    first_rows = itertools.islice(book.rows(worksheet), SAMPLE_ROWS)
    wide_rows = (row for row in first_rows if len(row.cells) > 1)
    return any(vocabulary.knows(cell) for row in wide_rows for cell in row.cells)


def _worksheet(book: Workbook, expected: Expected) -> str:
    """The only one, or the only one with the expected value, or else with an expected title."""
    names = list(book.sheets)
    if len(names) == 1:
        return names[0]
    found = [name for name in names if _holds_value(book, name, expected.value)]
    if not found:
        found = [name for name in names if _has_known_title(book, name, expected.vocabulary)]
    if len(found) != 1:
        raise InputError(f"{book.path} has the worksheets {listed(names)}. Save {expected.what} in a file of its own.")
    log.info(f"Of the {len(names)} worksheets in {book.path}, {expected.what} is read from {quoted(found[0])}.")
    return found[0]


def _from_workbook(book: Workbook, expected: Expected) -> SideTable:
    name = _worksheet(book, expected)
    source = book.source(name)
    first_rows = list(itertools.islice(book.rows(name), SAMPLE_ROWS))
    if is_series(first_rows):
        return table_from_series(list(book.rows(name)), source)
    header = _header_of(first_rows, source, expected)
    rows = _body(book.rows(name), header, source, expected.kind)
    return _under_header(source, header, batches_of(rows, len(header.titles)))


def _from_object(given: Any, expected: Expected) -> SideTable:
    is_series_object = hasattr(given, "to_frame")
    is_dict = isinstance(given, Mapping) and all(np.ndim(value) == 0 for value in given.values())
    if is_dict or (is_series_object and expected.kind is Kind.MAP):
        titles = ["sample", "condition"] if expected.kind is Kind.SHEET else ["", ""]
        entries = ([as_text(key), as_text(value)] for key, value in given.items())
        return table_from_cells(expected.what, titles, entries, "entry")
    if is_series_object:
        given = given.to_frame(given.name or "condition")
    if not hasattr(given, "itertuples"):
        raise InputError(
            f"{expected.what.capitalize()} must be a path, a DataFrame, a Series, or a dict with one value for each "
            f"name. This {type(given).__name__} is none of them."
        )
    if expected.kind is Kind.MAP and given.index.dtype.kind in "iu" and given.index.name is None:
        # What is left of the row numbers after a map was filtered or sorted.
        given = given.reset_index(drop=True)
    return table_from_frame(given, expected.what)


def read_side_table(given: Any, expected: Expected, context: Context) -> SideTable:
    """Read a sheet or a map of IDs from text, a workbook, a DataFrame, a Series or a dict."""
    if is_path(given):
        file = open_side_file(given, context)
        table = _from_workbook(file, expected) if isinstance(file, Workbook) else _from_text(file, expected)
    else:
        table = _from_object(given, expected)
    if len(table.titles) < 2 and expected.kind is Kind.MAP:
        raise InputError(f"{table.source} needs at least two columns: IDs, and what they stand for.")
    return table
