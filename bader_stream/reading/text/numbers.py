"""Numbers as people and spreadsheets write them: decimal commas, thousands separators, exponents."""

import logging
import math
import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.errors import InputError
from bader_stream.base.missing import is_missing
from bader_stream.base.wording import flag, quoted
from bader_stream.reading.text.counts import fault_of, first_fault

log = logging.getLogger(__name__)

_SPACES = " \u00a0\u202f\u2009'’"


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    groups = rf"[1-9]\d{{0,2}}(?:[{thousands}{_SPACES}]\d{{3}})+|[1-9]\d?(?:[{thousands}]\d\d)+[{thousands}]\d{{3}}"
    return re.compile(rf"[-+]?(?:(?:{groups}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?", re.ASCII)


_PATTERNS = {"point": _pattern(".", ","), "comma": _pattern(",", ".")}
_TRANSLATIONS = {"point": str.maketrans("", "", "," + _SPACES), "comma": str.maketrans(",", ".", "." + _SPACES)}


def looks_numeric(cell: str) -> bool:
    return (cell.isdigit() and cell.isascii()) or any(pattern.fullmatch(cell) for pattern in _PATTERNS.values())


def readings(cell: str) -> dict[str, float]:
    """The cell's value with each decimal mark that it allows; empty if it is no number."""
    marks = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(cell)]
    return {mark: float(cell.translate(_TRANSLATIONS[mark])) for mark in marks}


def as_number(cell: str, decimal: str = "point") -> float:
    """NaN if it is none. `decimal` decides only where the cell allows both marks."""
    values = readings(cell)
    return values.get(decimal, next(iter(values.values()), math.nan))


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
        for cell in cells if self.decimal is None else ():
            if "." in cell or "," in cell:
                fits = [style for style, pattern in _PATTERNS.items() if pattern.fullmatch(cell)]
                if len(fits) == 1:
                    self.decimal = fits[0]
                    return

    def read(self, cells: Sequence[str], width: int, place: Callable[[int, int], str]) -> NDArray[np.float64]:
        """`cells` holds rows of `width`, one after another. `place(row, column)` words a position for an error."""

        def where(index: int) -> str:
            return f"{self.source}, {place(*divmod(index, width))}"

        self.look_at(cells)
        if self.decimal is None:
            self.decimal = self._settle(cells, width, where)
        pattern, translation = _PATTERNS[self.decimal or "point"], _TRANSLATIONS[self.decimal or "point"]
        numbers = []
        for index, cell in enumerate(cells):
            if cell.isdigit() and cell.isascii():
                numbers.append(float(cell))
            elif pattern.fullmatch(cell):
                numbers.append(float(cell.translate(translation)))
            else:
                raise InputError(f"{where(index)}: {self._fault(cell)}.")
        values = np.array(numbers).reshape(-1, max(width, 1))
        if bad := first_fault(values):
            raise InputError(f"{where(bad[0] * width + bad[1])}: {fault_of(values[bad])}.")
        return values

    def _fault(self, cell: str) -> str:
        if is_missing(cell):
            return f"{fault_of(np.nan)} (the cell {'holds ' + quoted(cell) if cell else 'is empty'})"
        if looks_numeric(cell):
            return f"{quoted(cell)} does not fit the file's decimal {self.decimal}. Write all numbers in one way"
        return f"{quoted(cell)} is not a number. Put the count there, or remove the row"

    def _settle(self, cells: Sequence[str], width: int, where: Callable[[int], str]) -> str | None:
        """The decimal mark, where no single cell shows it. None if no number has either sign."""
        doubtful = [i for i, cell in enumerate(cells) if ("." in cell or "," in cell) and looks_numeric(cell)]
        if not doubtful:
            return None

        # Every such cell is like 1,234 or 1.234. The rest of their columns may tell which is meant.
        example = cells[doubtful[0]]
        marks = {"," if "," in cells[index] else "." for index in doubtful}
        columns = {index % width for index in doubtful}
        lengths = [len(cell) for column in columns for cell in cells[column::width] if cell.isdigit()]
        # Thousands separators would stand in every large number. Decimals beside whole numbers lose their last zeros.
        may_be_thousands = len(marks) == 1 and max(lengths, default=0) < 4
        usual = (self.delimiter, *marks) in ((",", ","), (";", "."))
        telling = len(doubtful) >= (3 if marks == {","} else 12) or any(cells[i].endswith("0") for i in doubtful)
        if may_be_thousands and (usual or (lengths and telling)):
            log.warning(
                f"{where(doubtful[0])}: {quoted(example)} and its like are read as thousands. "
                f"If the mark is a decimal one, say so with {flag('decimal')}."
            )
            return "point" if marks == {","} else "comma"
        if marks == {"."} and self.delimiter != ";" and not (may_be_thousands and lengths):
            return "point"
        raise InputError(f"{where(doubtful[0])}: {doubt_about(example)}")
