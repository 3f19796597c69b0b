"""Sheets with several rows for a library: one for each lane, run or FASTQ file."""

import logging
from dataclasses import replace

import numpy as np

from bader_stream.base import arrow
from bader_stream.base.errors import InputError
from bader_stream.base.wording import counted, quoted
from bader_stream.options.inputs import InputOptions
from bader_stream.reading.tables.sheet import Sheet
from bader_stream.sheet.donors import random_names
from bader_stream.sheet.grouping import Grouping
from bader_stream.sheet.join import first_rows_of_keys

log = logging.getLogger(__name__)


def _used_cells(sheet: Sheet, row: int, grouping: Grouping, options: InputOptions) -> dict[str, str]:
    """All that the comparison takes from a row, by title."""
    cells = {grouping.title: grouping.of(sheet.rows[row])}
    for name in (*options.blocks, *random_names(options), options.size_factor_source, options.sum_lanes):
        column = sheet.find(name) if name else None
        if column is not None:
            cells[sheet.columns[column]] = sheet.rows[row][column]
    return cells


def _refuse_disagreement(
    sheet: Sheet, row: int, first: int, names: int, grouping: Grouping, options: InputOptions
) -> None:
    first_cells = _used_cells(sheet, first, grouping, options)
    for title, cell in _used_cells(sheet, row, grouping, options).items():
        if cell != first_cells[title]:
            raise InputError(
                f"{sheet.source}, {sheet.row_locations[row]}, column {quoted(title)}: "
                f"{quoted(sheet.rows[row][names])} is "
                f"listed more than once, as {quoted(cell)} here and as {quoted(first_cells[title])} in "
                f"{sheet.row_locations[first]}. Make its rows agree, or keep one."
            )


def one_row_each(
    sheet: Sheet, names: int, pairs: dict[int, int], grouping: Grouping, libraries: int, options: InputOptions
) -> tuple[Sheet, dict[int, int]]:
    """Rows of one name count once, if they agree in every column that is used. Cells that differ become empty.

    `names` is a column of the sheet. `pairs` maps its rows to the columns of the counts.
    """
    firsts = first_rows_of_keys(arrow.from_texts(sheet.values(names)), np.array(list(pairs), np.int64))
    repeats = {row: first for row, first in enumerate(firsts.tolist()) if first != row}
    if not repeats:
        return sheet, pairs
    rows = [list(row) for row in sheet.rows]
    repeated_libraries = len(set(repeats.values()))
    # Where few libraries are repeated and one is missing, a copied row more likely has the wrong name.
    may_be_misnamed = len(pairs) < libraries and 2 * repeated_libraries < len(pairs)
    for row, first in repeats.items():
        cells, first_cells = sheet.rows[row], sheet.rows[first]
        _refuse_disagreement(sheet, row, first, names, grouping, options)
        if cells == first_cells and may_be_misnamed:
            raise InputError(
                f"{sheet.location(row, names)}: {quoted(cells[names])} is listed more than once, while a library of "
                "the counts is not listed. Correct the name, or keep one row for it."
            )
        for column, cell in enumerate(cells):
            if column != names and cell != first_cells[column]:
                rows[first][column] = ""
    merged = counted(repeated_libraries, "library", "libraries")
    log.info(f"{sheet.source} lists {merged} more than once, as for lanes. The rows agree, so each counts once.")
    kept = [row for row in range(len(rows)) if row not in repeats]
    sheet = replace(sheet, rows=[rows[row] for row in kept], row_locations=[sheet.row_locations[row] for row in kept])
    return sheet, {new: pairs[old] for new, old in enumerate(kept) if old in pairs}
