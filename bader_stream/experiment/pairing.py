"""Pair the sheet's rows with the table's libraries."""

import logging
from collections import Counter

from bader_stream.base.alike import alike, all_alike
from bader_stream.base.errors import InputError
from bader_stream.base.wording import listed, quoted
from bader_stream.reading.tables.columns import plain
from bader_stream.reading.tables.sheet import SAMPLE_WORDS, Sheet
from bader_stream.reading.tables.table import Table
from bader_stream.reading.text.names import match

log = logging.getLogger(__name__)


def _match_once(cells: list[str], libraries: list[str]) -> dict[int, int]:
    """Of the rows that have one name, the first stands for all, unless the counts tell their spellings apart."""
    known, seen, firsts = set(libraries), set(), []
    for cell, key in zip(cells, all_alike(cells), strict=True):
        own = (cell in known, cell if cell in known else key)
        firsts.append("" if own in seen else cell)
        seen.add(own)
    return match(firsts, libraries)


def first_row_is_a_library(sheet: Sheet, libraries: list[str]) -> bool:
    """So it is if some column names more libraries with it than any column does without."""
    if not sheet.header_place or not any(match([title], libraries) for title in sheet.columns):
        return False
    with_it, without = (
        max(len(_match_once(own.values(column), libraries)) for column in range(len(own.columns)))
        for own in (sheet.without_header(), sheet)
    )
    return with_it > without


def best_match(sheet: Sheet, libraries: list[str]) -> tuple[int, dict[int, int]]:
    """The sheet's column that names most libraries, and its pairs of sheet row and library."""
    known = set(libraries)
    matches = {column: _match_once(sheet.values(column), libraries) for column in range(len(sheet.columns))}

    def merit(column: int) -> tuple[int, bool, bool, int, bool]:
        cells, title = sheet.values(column), plain(sheet.columns[column])
        once = max(Counter(cell for cell in cells if cell in known).values(), default=1) == 1
        return len(matches[column]), once, title in SAMPLE_WORDS, len(known.intersection(cells)), title == "sample"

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
    in_table = Counter(table.columns)
    for sample in samples:
        if in_table[sample] > 1:
            raise InputError(
                f"{table.source} has {in_table[sample]} libraries called {quoted(sample)}. Rename them apart."
            )
    if missing:
        matched = set(pairs.values())
        unmatched = [name for index, name in enumerate(table.columns) if index not in matched]
        annotation = [sample for sample in samples if sample in table.annotation]
        raise InputError(
            f"The names in {sheet.source} and {table.source} do not match.\n"
            f"  Only in the sheet ({sheet.places[missing[0]]} on): {listed(dict.fromkeys(samples))}\n"
            f"  Only in the counts: {listed(unmatched)}\n"
            + (f"Columns called {listed(annotation)} are annotation, never libraries. " if annotation else "")
            + "Correct the names, or remove from the sheet the samples that have no counts."
        )
    both = [(sheet.rows[row][names], table.columns[pairs[row]]) for row in wanted]
    if renamed := [
        f"{quoted(sample)} = {quoted(library)}" for sample, library in both if alike(sample) != alike(library)
    ]:
        more = f" and {len(renamed) - 12} more" if len(renamed) > 12 else ""
        log.warning(f"Matched names that differ between the sheet and the counts: {', '.join(renamed[:12])}{more}.")
