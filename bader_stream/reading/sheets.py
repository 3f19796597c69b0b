"""Open a sample sheet, or another small table."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bader_stream.base.alike import alike
from bader_stream.base.errors import InputError
from bader_stream.reading.formats import workbook
from bader_stream.reading.paths import is_path, local, rereadable
from bader_stream.reading.series_matrix import is_series, series_rows, sheet_from_series
from bader_stream.reading.tables.sheet import Sheet, as_text, sheet_from_frame, sheet_from_rows
from bader_stream.reading.tables.table import MOST_LIBRARIES, Context
from bader_stream.reading.text.decoding import TextFile, first_bytes
from bader_stream.reading.text.rows import Row, sample_of, sniff, split_rows

_MOST_SHEET_ROWS = 100 * MOST_LIBRARIES


def small_tables(given: Any, context: Context) -> dict[str, list[Row]]:
    """All rows of a text file, or of each worksheet in a workbook, by how messages name it."""
    path = rereadable(local(given, context), context)
    if first_bytes(path).startswith(workbook.MARKS):
        book = workbook.Workbook(path, context)
        return {book.source(name): list(book.rows(name)) for name in book.sheets}
    file = TextFile(path, context.options.encoding, str(given))
    sample = sample_of(file)
    if series := series_rows(file, sample):
        return {file.name: series}
    delimiter, _ = sniff(sample, file.name)
    rows: list[Row] = []
    for piece in file.pieces():
        rows += split_rows(piece, delimiter, file.name)
        if len(rows) > _MOST_SHEET_ROWS:
            raise InputError(f"{given} has over {_MOST_SHEET_ROWS:,} lines. Check that it is the right file.")
    return {file.name: rows}


def open_sheet(samples: Any, context: Context) -> Sheet:
    source = "the sample sheet"
    if isinstance(samples, Sheet):
        return samples
    if isinstance(samples, Mapping) and all(np.ndim(value) == 0 for value in samples.values()):
        rows = [[as_text(name), as_text(group)] for name, group in samples.items()]
        return Sheet(source, ["sample", "condition"], rows, [f"entry {index + 1}" for index in range(len(rows))])
    if hasattr(samples, "to_frame"):
        samples = samples.to_frame(samples.name or "condition")
    if hasattr(samples, "itertuples"):
        return sheet_from_frame(samples, source)
    if not is_path(samples):
        raise InputError("The sample sheet must be a path, a DataFrame, or a dict from library to group.")
    tables, options = small_tables(samples, context), context.options
    if len(tables) > 1:
        reference = alike(as_text(options.reference))
        with_reference = {
            name: rows for name, rows in tables.items() if any(reference in map(alike, row.cells) for row in rows)
        }
        if len(with_reference) != 1:
            raise InputError(f"{samples} has {len(tables)} worksheets. Save the sample sheet in a file of its own.")
        tables = with_reference
    ((source, cells),) = tables.items()
    if is_series(cells):
        return sheet_from_series(cells, source)
    return sheet_from_rows(cells, source, options.condition)
