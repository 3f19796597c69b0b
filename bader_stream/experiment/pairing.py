"""Pair the sheet's rows with the table's libraries."""

import logging
from collections import Counter

from bader_stream.base.errors import InputError
from bader_stream.base.wording import listed, quoted
from bader_stream.reading.tables.columns import plain
from bader_stream.reading.tables.sheet import SAMPLE_WORDS, Sheet
from bader_stream.reading.tables.table import Table
from bader_stream.reading.text.names import match

log = logging.getLogger(__name__)


def best_match(sheet: Sheet, libraries: list[str]) -> tuple[int, dict[int, int]]:
    """The sheet's column that names most libraries, and its pairs of sheet row and library."""
    known = set(libraries)
    matches = {column: match(sheet.values(column), libraries) for column in range(len(sheet.columns))}

    def merit(column: int) -> tuple[int, bool, int]:
        exact = sum(name in known for name in sheet.values(column))
        return len(matches[column]), plain(sheet.columns[column]) in SAMPLE_WORDS, exact

    best = max(matches, key=merit)
    for column, pairs in matches.items():
        if pairs and merit(column) == merit(best) and pairs != matches[best]:
            raise InputError(
                f"In {sheet.source}, the columns {listed([sheet.columns[best], sheet.columns[column]])} both name the "
                "libraries, in different ways. Call the right one 'sample'."
            )
    return best, matches[best]


def check_pairs(table: Table, sheet: Sheet, names: int, pairs: dict[int, int], wanted: list[int]) -> None:
    """Every wanted row of the sheet must have found its library."""
    missing = [row for row in wanted if row not in pairs]
    samples = [sheet.cell(row, names) for row in missing]
    in_sheet, in_table = Counter(sheet.values(names)), Counter(table.columns)
    for row, sample in zip(missing, samples, strict=True):
        if in_table[sample] > 1:
            raise InputError(
                f"{table.source} has {in_table[sample]} libraries called {quoted(sample)}. Rename them apart."
            )
        if in_sheet[sample] > 1:
            raise InputError(
                f"{sheet.place(row, names)}: {quoted(sample)} is listed more than once. Keep one row for it."
            )
    if missing:
        matched = set(pairs.values())
        unmatched = [name for index, name in enumerate(table.columns) if index not in matched]
        annotation = [sample for sample in samples if sample in table.annotation]
        raise InputError(
            f"The names in {sheet.source} and {table.source} do not match.\n"
            f"  Only in the sheet ({sheet.places[missing[0]]} on): {listed(samples)}\n"
            f"  Only in the counts: {listed(unmatched)}\n"
            + (f"Columns called {listed(annotation)} are annotation, never libraries. " if annotation else "")
            + "Correct the names, or remove from the sheet the samples that have no counts."
        )
    both = [(sheet.rows[row][names], table.columns[pairs[row]]) for row in wanted]
    if renamed := [f"{quoted(sample)} = {quoted(library)}" for sample, library in both if sample != library]:
        more = f" and {len(renamed) - 12} more" if len(renamed) > 12 else ""
        log.warning(f"Matched names that differ between the sheet and the counts: {', '.join(renamed[:12])}{more}.")
