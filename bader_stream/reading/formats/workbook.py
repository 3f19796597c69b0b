"""Excel workbooks."""

import datetime
import itertools
import logging
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bader_stream.base.errors import InputError, needs_extra
from bader_stream.base.wording import did_you_mean, flag, listed, quoted
from bader_stream.reading.format import Format, Source
from bader_stream.reading.tables.cell_table import CellTable
from bader_stream.reading.tables.sheet import as_text
from bader_stream.reading.tables.table import Context, RowBatch, rows_per_batch
from bader_stream.reading.text.numbers import NumberReader
from bader_stream.reading.text.rows import SAMPLE_ROWS, Row, make_row

log = logging.getLogger(__name__)

MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def _cell(value: Any) -> str:
    return value.isoformat() if type(value) is datetime.date else as_text(value)


class Workbook:
    def __init__(self, path: Path, context: Context) -> None:
        with needs_extra("excel", f"Reading {path}"):
            from python_calamine import CalamineError, CalamineWorkbook
        self.path = path
        try:
            book = CalamineWorkbook.from_filelike(context.open_files.enter_context(path.open("rb")))
            sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
        except CalamineError as error:
            raise InputError(
                f"{path} is no workbook that can be read ({error}). Copy it again, or save it as CSV."
            ) from None
        self.sheets = {name: sheet for name, sheet in sheets.items() if sheet.start is not None}
        if not self.sheets:
            raise InputError(f"{path} is empty.")

    def source(self, name: str) -> str:
        return f"{self.path}, worksheet {quoted(name)}"

    def rows(self, name: str) -> Iterator[Row]:
        for line, values in enumerate(self.sheets[name].iter_rows(), 1):
            if row := make_row(line, map(_cell, values)):
                yield row


class WorksheetTable(CellTable):
    def __init__(self, book: Workbook, name: str, context: Context) -> None:
        self.book = book
        self.name = name
        sample = list(itertools.islice(book.rows(name), SAMPLE_ROWS))
        numbers = NumberReader(book.source(name), context.options.decimal)
        super().__init__(book.source(name), "Excel workbook", sample, numbers, context)

    def last_cells(self) -> list[str]:
        last_row = deque(self.book.rows(self.name), maxlen=1).pop()
        return last_row.cells

    def _batches(self, positions: list[int]) -> Iterator[RowBatch]:
        rows = (row for row in self.book.rows(self.name) if row.line >= self.header.first_row.line)
        while batch := list(itertools.islice(rows, rows_per_batch(len(self.names)))):
            yield self._batch_from(batch, positions)


def _tables_of_counts(book: Workbook, context: Context) -> list[WorksheetTable]:
    """The worksheets with several libraries. If some name the sample sheet's libraries, only those."""
    tables = []
    for name in book.sheets:
        try:
            table = WorksheetTable(book, name, context)
        except InputError:
            continue
        if len(table.columns) > 1:
            tables.append(table)
    matching = [table for table in tables if any(library in context.sheet_names for library in table.columns)]
    return matching or tables


def _read(source: Source) -> WorksheetTable:
    """The worksheet that was named, or else the only one that can be the counts."""
    path = source.path
    context = source.context
    book = Workbook(path, context)
    names = list(book.sheets)
    wanted = context.options.worksheet
    if wanted is not None and wanted not in names:
        raise InputError(
            f"{path} has no worksheet {quoted(wanted)} with data.{did_you_mean(wanted, names)} It has {listed(names)}."
        )
    if wanted is not None or len(names) == 1:
        return WorksheetTable(book, wanted or names[0], context)
    tables = _tables_of_counts(book, context)
    if len(tables) != 1:
        raise InputError(
            f"{path} has the worksheets {listed(names)}. Say which holds the counts with {flag('worksheet')}."
        )
    log.info(f"Of the {len(names)} worksheets in {path}, the counts are read from {quoted(tables[0].name)}.")
    return tables[0]


FORMAT = Format(_read, marks=MARKS)
