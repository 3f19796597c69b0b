"""Recognise what the user passed, and open it with the right reader."""

from pathlib import Path
from typing import Any

from bader_stream.errors import InputError
from bader_stream.inputs.delimited import DelimitedTable
from bader_stream.inputs.design import sheet_from_groups
from bader_stream.inputs.options import InputOptions
from bader_stream.inputs.rows import sample_of, sniff, split_rows
from bader_stream.inputs.sheet import Sheet, sheet_from_frame, sheet_from_rows
from bader_stream.inputs.table import Context, Table
from bader_stream.inputs.text import TextFile


def _open_sheet(samples: Any, options: InputOptions) -> Sheet:
    if hasattr(samples, "itertuples"):
        return sheet_from_frame(samples, "the sample sheet")
    file = TextFile(Path(samples), options.encoding)
    delimiter, _ = sniff(sample_of(file), file.name)
    rows = [row for piece in file.pieces() for row in split_rows(piece, delimiter, file.name)]
    return sheet_from_rows(rows, file.name, options.condition)


def open_inputs(counts: Any, samples: Any, options: InputOptions, scratch: Path | None) -> tuple[Table, Sheet]:
    if (samples is None) == (options.groups is None):
        raise InputError("Give the groups in one way: a sample sheet with --samples, or a list with --groups.")
    context = Context(options, scratch=scratch)
    sheet = None if samples is None else _open_sheet(samples, options)
    if sheet:
        context.sheet_names = sheet.names()
    (path,) = counts if isinstance(counts, list) else [counts]
    table = DelimitedTable(TextFile(Path(path), options.encoding), context)
    return table, sheet or sheet_from_groups(table, options)
