"""Numbers as people and spreadsheets write them: decimal commas, thousands separators, exponents."""

import logging
import math
import re
from collections.abc import Callable, Iterable, Sequence
from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.errors import InputError
from bader_stream.base.missing import is_missing
from bader_stream.base.wording import flag, quoted
from bader_stream.reading.text.counts import fault_of, first_fault

log = logging.getLogger(__name__)

# What may separate thousands under either decimal mark.
_SPACES = " \u00a0\u202f\u2009'’"


class DecimalMark(StrEnum):
    """The values of the option `decimal`."""

    POINT = "point"
    COMMA = "comma"


# How many cells like 1,234 or 1.234 it takes, beside short whole numbers, to read them as thousands. A judgement:
# decimal points are far commoner than decimal commas, so a point needs more. Fewer would ask less often, and err more.
_CELLS_TO_SHOW_THOUSANDS = {",": 3, ".": 12}


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    in_threes = rf"[1-9]\d{{0,2}}(?:[{thousands}{_SPACES}]\d{{3}})+"
    in_lakhs = rf"[1-9]\d?(?:[{thousands}]\d\d)+[{thousands}]\d{{3}}"  # As in India: 12,34,567
    mantissa = rf"(?:{in_threes}|{in_lakhs}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[-+]?(?:{mantissa})(?:[eE][-+]?\d+)?", re.ASCII)


_PATTERNS: dict[str, re.Pattern[str]] = {DecimalMark.POINT: _pattern(".", ","), DecimalMark.COMMA: _pattern(",", ".")}
_TRANSLATIONS: dict[str, dict[int, int | None]] = {
    DecimalMark.POINT: str.maketrans("", "", "," + _SPACES),
    DecimalMark.COMMA: str.maketrans(",", ".", "." + _SPACES),
}


def looks_numeric(cell: str) -> bool:
    return (cell.isdigit() and cell.isascii()) or any(pattern.fullmatch(cell) for pattern in _PATTERNS.values())


def readings(cell: str) -> dict[str, float]:
    """The cell's value with each decimal mark that it allows; empty if it is no number."""
    marks = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(cell)]
    return {mark: float(cell.translate(_TRANSLATIONS[mark])) for mark in marks}


def as_number(cell: str, decimal: str = DecimalMark.POINT) -> float:
    """NaN if it is none. `decimal` decides only where the cell allows both marks."""
    by_mark = readings(cell)
    if decimal in by_mark:
        return by_mark[decimal]
    return next(iter(by_mark.values()), math.nan)


def doubt_about(cell: str) -> str:
    return (
        f"{quoted(cell)} could have a decimal mark or a thousands separator. "
        f"Say which mark is the decimal one, with {flag('decimal', 'point')} or {flag('decimal', 'comma')}."
    )


def mostly_numeric(cells: Iterable[str]) -> bool:
    filled = [cell for cell in cells if not is_missing(cell)]
    return bool(filled) and 2 * sum(map(looks_numeric, filled)) >= len(filled)


class NumberReader:
    """Reads one file's cells. The first cells with a point or a comma settle which is the decimal mark."""

    def __init__(self, source: str, decimal: str | None, delimiter: str = "") -> None:
        self.source = source
        self.decimal = decimal
        self.delimiter = delimiter

    def look_at(self, cells: Sequence[str]) -> None:
        """Take the decimal mark from the first cell that can be read in only one way."""
        if self.decimal is not None:
            return
        for cell in cells:
            if "." in cell or "," in cell:
                marks = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(cell)]
                if len(marks) == 1:
                    self.decimal = marks[0]
                    return

    def read(self, cells: Sequence[str], width: int, locate: Callable[[int, int], str]) -> NDArray[np.float64]:
        """`cells` holds rows of `width`, one after another. `locate(row, column)` names a cell for an error."""

        def where(index: int) -> str:
            row, column = divmod(index, width)
            return f"{self.source}, {locate(row, column)}"

        self.look_at(cells)
        if self.decimal is None:
            self.decimal = self._settle(cells, width, where)
        mark = self.decimal or DecimalMark.POINT
        pattern = _PATTERNS[mark]
        translation = _TRANSLATIONS[mark]
        numbers = []
        for index, cell in enumerate(cells):
            if cell.isdigit() and cell.isascii():
                numbers.append(float(cell))
            elif pattern.fullmatch(cell):
                numbers.append(float(cell.translate(translation)))
            else:
                raise InputError(f"{where(index)}: {self._fault(cell)}.")
        values = np.array(numbers).reshape(-1, max(width, 1))
        if faulty_cell := first_fault(values):
            row, column = faulty_cell
            raise InputError(f"{where(row * width + column)}: {fault_of(values[row, column])}.")
        return values

    def _fault(self, cell: str) -> str:
        if is_missing(cell):
            content = f"holds {quoted(cell)}" if cell else "is empty"
            return f"{fault_of(np.nan)} (the cell {content})"
        if looks_numeric(cell):
            return f"{quoted(cell)} does not fit the file's decimal {self.decimal}. Write all numbers in one way"
        return f"{quoted(cell)} is not a number. Put the count there, or remove the row"

    def _settle(self, cells: Sequence[str], width: int, where: Callable[[int], str]) -> DecimalMark | None:
        """The decimal mark, where no single cell shows it. None if no number has either sign."""
        doubtful = [i for i, cell in enumerate(cells) if ("." in cell or "," in cell) and looks_numeric(cell)]
        if not doubtful:
            return None

        # Every such cell is like 1,234 or 1.234. The rest of their columns may tell which is meant.
        example = cells[doubtful[0]]
        signs = {"," if "," in cells[index] else "." for index in doubtful}
        if len(signs) == 1:
            sign = signs.pop()
            columns = {index % width for index in doubtful}
            whole = [cell for column in columns for cell in cells[column::width] if cell.isdigit()]
            # Thousands separators would stand in every large number.
            may_be_thousands = all(len(cell) < 4 for cell in whole)
            beside_small_numbers = may_be_thousands and bool(whole)
            usual_separator = (self.delimiter, sign) in ((",", ","), (";", "."))
            many = len(doubtful) >= _CELLS_TO_SHOW_THOUSANDS[sign]
            # Decimals beside whole numbers lose their last zeros.
            keep_last_zeros = any(cells[index].endswith("0") for index in doubtful)
            if (may_be_thousands and usual_separator) or (beside_small_numbers and (many or keep_last_zeros)):
                log.warning(
                    f"{where(doubtful[0])}: {quoted(example)} and its like are read as thousands. "
                    f"If the mark is a decimal one, say so with {flag('decimal')}."
                )
                return DecimalMark.POINT if sign == "," else DecimalMark.COMMA
            if sign == "." and self.delimiter != ";" and not beside_small_numbers:
                return DecimalMark.POINT
        raise InputError(f"{where(doubtful[0])}: {doubt_about(example)}")
