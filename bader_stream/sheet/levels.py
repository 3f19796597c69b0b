"""Checks of a column whose values are levels, as a block's and a factor's are."""

import logging
from collections import Counter
from collections.abc import Collection, Hashable, Sequence

from bader_stream.base.errors import InputError
from bader_stream.base.missing import Holds, is_doubtful, is_missing
from bader_stream.base.wording import listed, quoted
from bader_stream.reading.tables.sheet import Sheet
from bader_stream.reading.text.numbers import looks_numeric

log = logging.getLogger(__name__)


def is_untreated(level: str) -> bool:
    """Of the words for "nothing", the one that is a usual name for a group."""
    return level.casefold() == "none"


def looks_continuous(values: list[str]) -> bool:
    """Numbers may name donors or batches. Then they are whole, and most are shared by several libraries."""
    levels = Counter(values)
    if len(levels) <= 2 or not all(map(looks_numeric, levels)):
        return False
    if not all(level.isdigit() for level in levels):
        return True
    unshared = [level for level, libraries in levels.items() if libraries == 1]
    return len(unshared) > len(levels) / 2


def is_constant_within(values: Sequence[str], levels: Sequence[Hashable]) -> bool:
    """Whether libraries that share a level always share their value."""
    return len(set(zip(levels, values, strict=True))) == len(set(levels))


def refuse_missing(sheet: Sheet, column: int, rows: list[int], holds: Holds, named: Collection[str], user: str) -> None:
    """`named` are levels that an option names, and `user` is what needs the values."""
    for row in rows:
        cell = sheet.rows[row][column]
        if is_missing(cell, holds) and cell not in named:
            written = f" ({quoted(cell)})" if cell else ""
            raise InputError(
                f"{sheet.location(row, column)}: the value is missing{written}, and {user} needs it. Fill it in, or "
                "remove the row."
            )


def warn_of_doubtful(sheet: Sheet, column: int, rows: list[int], named: Collection[str]) -> None:
    """Words such as `null` are surely levels where an option names them, or where there is only one other."""
    cells = [sheet.rows[row][column] for row in rows]
    levels = dict.fromkeys(cells)
    if len(levels) <= 2:
        return
    for level in levels:
        if is_doubtful(level, Holds.LEVELS) and level not in named:
            log.warning(
                f"{sheet.location(rows[cells.index(level)], column)}: {quoted(level)} is taken as a level like "
                "any other. "
                "If it means that the value is unknown, fill it in, or remove those rows."
            )


def warn_of_twins(sheet: Sheet, column: int, twins: list[list[str]]) -> None:
    if twins:
        pairs = "; ".join(listed(spellings) for spellings in twins[:3])
        log.warning(
            f"In column {quoted(sheet.columns[column])} of {sheet.source}, these differ only in case or spelling, and "
            f"count as different levels: {pairs}. If they mean the same, write them alike."
        )
