"""Pair the sheet's rows with the table's libraries."""

import logging
from collections import Counter
from dataclasses import replace

from bader_stream.base import arrow
from bader_stream.base.alike import alike
from bader_stream.base.errors import InputError
from bader_stream.base.wording import listed, quoted
from bader_stream.reading.tables.columns import plain
from bader_stream.reading.tables.sheet import SAMPLE_WORDS, Sheet
from bader_stream.reading.tables.side_table import table_from_sheet
from bader_stream.reading.tables.table import Table
from bader_stream.sheet.join import Join, Target, find_join, first_row_is_data, join_on, lenient_rows, say_joined

log = logging.getLogger(__name__)

_MOST_NAMES_SHOWN = 12


def pair_libraries(sheet: Sheet, libraries: list[str]) -> tuple[Sheet, int, dict[int, int]]:
    """The sheet, with its first row if that is no header; its column of names; and the pairs of row and library."""
    target = Target("libraries", arrow.from_texts(libraries), SAMPLE_WORDS, lenient_rows)
    table = table_from_sheet(sheet)
    if sheet.key is not None:
        return sheet, sheet.key, _pairs(join_on(table, sheet.key, target))
    if first_row_is_data(table, target):
        log.info(f"{sheet.source} has no header: its first row names a library.")
        table = table.without_header()
        sheet = replace(table.sheet(), row_locations=[f"line {sheet.header_line}", *sheet.row_locations])
    join = find_join(table, target)
    if join is None:
        return sheet, _likeliest_names(sheet), {}
    say_joined(table, join, target)
    return sheet, join.column, _pairs(join)


def _pairs(join: Join) -> dict[int, int]:
    return {row: library for library, row in enumerate(join.rows.tolist()) if row >= 0}


def _likeliest_names(sheet: Sheet) -> int:
    """The column to show when none matches."""
    titles = [plain(title) for title in sheet.columns]
    return next((titles.index(word) for word in SAMPLE_WORDS if word in titles), 0)


def _mismatch(table: Table, sheet: Sheet, pairs: dict[int, int], first_row: int, samples: list[str]) -> InputError:
    """`samples` are the names without a library, the first of them in the sheet's `first_row`."""
    matched = set(pairs.values())
    unmatched = [name for index, name in enumerate(table.columns) if index not in matched]
    hints = ""
    if annotation := [sample for sample in samples if sample in table.annotation]:
        hints += f"Columns called {listed(annotation)} are annotation, never libraries. "
    if not pairs and set(samples) & set(table.columns):
        hints += f"Row numbers are not taken for names; if they are, call them {quoted('sample')}. "
    return InputError(
        f"The names in {sheet.source} and {table.source} do not match.\n"
        f"  Only in the sheet ({sheet.row_locations[first_row]} on): {listed(dict.fromkeys(samples))}\n"
        f"  Only in the counts: {listed(unmatched)}\n"
        f"{hints}Correct the names, or remove from the sheet the samples that have no counts."
    )


def _warn_of_differing_names(matches: list[tuple[str, str]]) -> None:
    differing = [
        f"{quoted(sample)} = {quoted(library)}" for sample, library in matches if alike(sample) != alike(library)
    ]
    if not differing:
        return
    shown = ", ".join(differing[:_MOST_NAMES_SHOWN])
    if len(differing) > _MOST_NAMES_SHOWN:
        shown += f" and {len(differing) - _MOST_NAMES_SHOWN} more"
    log.warning(f"Matched names that differ between the sheet and the counts: {shown}.")


def check_pairs(table: Table, sheet: Sheet, names: int, pairs: dict[int, int], wanted: list[int]) -> None:
    """Every wanted row of the sheet must have found its library."""
    missing = [row for row in wanted if row not in pairs]
    samples = [sheet.cell(row, names) for row in missing]
    in_table = Counter(table.columns)
    for sample in samples:
        if in_table[sample] > 1:
            raise InputError(
                f"{table.source} has {in_table[sample]} libraries called {quoted(sample)}. Rename them apart."
            )
    if missing:
        raise _mismatch(table, sheet, pairs, missing[0], samples)
    _warn_of_differing_names([(sheet.rows[row][names], table.columns[pairs[row]]) for row in wanted])
