"""Open a file that stands beside the counts, as text or as a workbook, and cut it into rows."""

from collections.abc import Iterator
from typing import Any

from bader_stream.reading.formats.workbook import MARKS, Workbook
from bader_stream.reading.paths import local, rereadable
from bader_stream.reading.tables.table import Context
from bader_stream.reading.text.decoding import TextFile, first_bytes
from bader_stream.reading.text.rows import Row, sample_of, sniff, split_rows


def open_side_file(given: Any, context: Context) -> TextFile | Workbook:
    path = rereadable(local(given, context), context)
    if first_bytes(path).startswith(MARKS):
        return Workbook(path, context)
    return TextFile(path, context.options.encoding, str(given))


def all_rows(file: TextFile | Workbook) -> Iterator[Row]:
    """Every row of the file, header or not, and from every worksheet."""
    if isinstance(file, Workbook):
        for name in file.sheets:
            yield from file.rows(name)
        return
    delimiter, _ = sniff(sample_of(file), file.name)
    for piece in file.pieces():
        yield from split_rows(piece, delimiter, file.name)
