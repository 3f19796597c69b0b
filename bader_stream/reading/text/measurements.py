"""Numbers in a sheet's column, and those that options give for it. They are written as counts are."""

import logging
from collections.abc import Callable, Sequence

from bader_stream.base.errors import InputError
from bader_stream.base.wording import flag, quoted
from bader_stream.reading.text.numbers import DecimalMark, as_number, doubt_about, readings

log = logging.getLogger(__name__)


def _is_doubtful(cell: str) -> bool:
    """As 1,200 is: it has two readings."""
    return len(set(readings(cell).values())) > 1


def _are_decimal_points(doubtful: list[str], whole: list[str]) -> bool:
    """Whether nothing suggests thousands. Decimals beside whole numbers lose their last zeros, and thousands do not."""
    if any("," in cell for cell in doubtful):
        return False
    if not whole:
        return True
    # Hundreds beside 1.234 make it likely that it is the next order of size.
    has_hundreds = any(abs(as_number(cell)) >= 100 for cell in whole)
    return not has_hundreds and not any(cell.endswith("0") for cell in doubtful)


def shown_mark(cells: Sequence[str]) -> str | None:
    """The decimal mark of the cells that can be read in only one way, if they agree."""
    shown: set[str] = set()
    for by_mark in map(readings, cells):
        if len(by_mark) == 1:
            shown.update(by_mark)
    return shown.pop() if len(shown) == 1 else None


def decimal_mark(cells: Sequence[str], given: str | None, where: Callable[[int], str]) -> str:
    """The mark to read a column of numbers with. What its cells show comes before `given`, which serves all files."""
    doubtful = [cell for cell in cells if _is_doubtful(cell)]
    if not doubtful:
        return DecimalMark.POINT
    mark = shown_mark(cells) or given
    if mark is not None:
        return mark
    location = where(cells.index(doubtful[0]))
    whole = [cell for cell in cells if not _is_doubtful(cell)]
    if not _are_decimal_points(doubtful, whole):
        raise InputError(f"{location}: {doubt_about(doubtful[0])}")
    if whole:
        log.warning(
            f"{location}: the point in {quoted(doubtful[0])} and its like is read as a decimal one. If it separates "
            f"thousands, say so with {flag('decimal', 'comma')}."
        )
    return DecimalMark.POINT


def given_number(text: str, column: Sequence[float], option: str) -> float:
    """An option's value for a column; NaN if it is no number. Of two readings, the one in the column's range."""
    if not _is_doubtful(text):
        return as_number(text)
    smaller, larger = sorted(readings(text).values(), key=abs)
    in_range = [value for value in (smaller, larger) if min(column) <= value <= max(column)]
    if len(in_range) == 1:
        return in_range[0]
    if "." in text:
        return smaller
    raise InputError(f"In {flag(option)}, {quoted(text)} could be {smaller:g} or {larger:g}. Write one of those.")


def equal_numbers(text: str, values: Sequence[str], decimal: str | None, option: str) -> list[str]:
    """Those of a column's values that are the number `text`, however either is written."""
    cells = [value for value in values if readings(value)]
    if not cells or not readings(text):
        return []
    mark = decimal_mark(cells, decimal, lambda _: f"Among the values for {flag(option)}")
    numbers = [as_number(cell, mark) for cell in cells]
    wanted = given_number(text, numbers, option)
    return [cell for cell, number in zip(cells, numbers, strict=True) if number == wanted]
