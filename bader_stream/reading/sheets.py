"""Open a sheet of libraries or of cells."""

import re
from typing import Any

from bader_stream.base.errors import InputError
from bader_stream.options.inputs import InputOptions
from bader_stream.reading.side_tables import Expected, Kind, read_side_table
from bader_stream.reading.tables.columns import plain
from bader_stream.reading.tables.sheet import CELL_WORDS, SAMPLE_WORDS, Sheet, as_text
from bader_stream.reading.tables.side_header import Vocabulary
from bader_stream.reading.tables.side_table import SideTable
from bader_stream.reading.tables.table import MOST_LIBRARIES, Context

# Only a guard against the wrong file. It is generous, since a sheet may list lanes, and libraries that are not used.
_MOST_SHEET_ROWS = 100 * MOST_LIBRARIES


def _vocabulary(options: InputOptions) -> Vocabulary:
    """The usual titles, and those that the options name."""
    keys = SAMPLE_WORDS if options.pseudobulk is None else (*SAMPLE_WORDS, *CELL_WORDS)
    named = [options.condition, options.pseudobulk, options.by, options.random, *options.blocks]
    if isinstance(options.design, str):
        named += re.findall(r"[^\W\d][\w.]+", options.design)
    others = {"condition", "group", *(plain(name) for name in named if name)} - {""}
    return Vocabulary(lambda title: plain(title) in keys, lambda title: plain(title) in others)


def read_sheet(samples: Any, context: Context) -> SideTable:
    options = context.options
    expected = Expected("the sample sheet", Kind.SHEET, _vocabulary(options), as_text(options.reference))
    table = read_side_table(samples, expected, context)
    if not len(table.lines):
        raise InputError(f"{table.source} has no samples. Give it a header, and a row for each.")
    return table


def open_sheet(samples: Any, context: Context) -> Sheet:
    """A sheet of libraries."""
    if isinstance(samples, Sheet):
        return samples
    table = read_sheet(samples, context)
    if len(table.lines) > _MOST_SHEET_ROWS:
        raise InputError(f"{table.source} has over {_MOST_SHEET_ROWS:,} lines. Check that it is the right file.")
    return table.sheet()
