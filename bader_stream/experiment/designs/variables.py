"""The sheet's columns as a design uses them: each a factor with ordered levels, or a slope."""

import logging
import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from bader_stream.base.alike import alike
from bader_stream.base.errors import InputError
from bader_stream.base.wording import did_you_mean, flag, listed, quoted
from bader_stream.reading.tables.sheet import Sheet, as_text
from bader_stream.reading.text.names import natural_order

log = logging.getLogger(__name__)

_MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "null"}
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_CODE_TITLES = re.compile(
    r"(?i)batch|donor|patient|subject|individual|rep(licate)?\b|lane|plate|run\b|group|[\W_]id$|^id$"
)


def number(cell: str) -> float:
    """NaN if it is none. Sheets have no thousands separators, so a comma is a decimal one."""
    return float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else math.nan


@dataclass(frozen=True)
class Variable:
    title: str
    cells: list[str]
    levels: list[str]
    """The baseline first; none for a slope."""

    @property
    def numbers(self) -> np.ndarray:
        return np.array(list(map(number, self.cells)))

    @property
    def usual(self) -> str | float:
        """Where a question about another column holds. A measurement's zero may lie far from any library."""
        if self.levels:
            return self.levels[0]
        return float(self.numbers.min() if len(set(self.numbers)) == 2 else self.numbers.mean())

    def value(self, given: Any, option: str) -> str | float:
        """A level as the sheet spells it, or a number."""
        text = as_text(given)
        if not self.levels:
            if not math.isfinite(number(text)):
                raise InputError(
                    f"{quoted(self.title)} is a slope, so {flag(option)} needs a number for it, not {quoted(text)}."
                )
            return number(text)
        for level in self.levels:
            if alike(level) == alike(text):
                return level
        if same := [level for level in self.levels if number(level) == number(text)]:
            return same[0]
        raise InputError(
            f"{flag(option)} names {quoted(text)}, which is no level of {quoted(self.title)}."
            f"{did_you_mean(text, self.levels)} Its levels are {listed(self.levels)}."
        )


def _looks_like_codes(variable: Variable) -> bool:
    values = np.unique(variable.numbers)
    if len(values) < 3 or (values % 1).any():
        return False
    counting = values[0] in (0, 1) and (np.diff(values) == 1).all()
    return bool(counting or _CODE_TITLES.search(variable.title))


def _say_how_taken(variable: Variable) -> None:
    title, numeric = quoted(variable.title), np.isfinite(variable.numbers)
    if not variable.levels:
        as_levels = flag("baseline", f"{variable.title}={variable.cells[np.argmin(variable.numbers)]}")
        if _looks_like_codes(variable):
            log.warning(
                f"{title} is taken as a slope, but its numbers look like codes. To take them as levels, add "
                f"{as_levels}."
            )
        else:
            log.info(f"{title} is taken as a slope. To take its numbers as levels, add {as_levels}.")
    elif numeric.all():
        log.info(f"The numbers of {title} are taken as {len(variable.levels)} levels, not as a slope.")
    elif numeric.mean() > 0.7 and len(variable.levels) > 3:
        log.warning(
            f"{title} is taken as {len(variable.levels)} levels, since {quoted(variable.cells[np.argmin(numeric)])} "
            "is no "
            "number. If it is a measurement, correct that cell."
        )


def read_variable(sheet: Sheet, column: int, rows: list[int], is_factor: bool, baseline: Any = None) -> Variable:
    """`rows` has one row of the sheet for each library."""
    title, cells = sheet.columns[column], [sheet.rows[row][column] for row in rows]
    for row, cell in zip(rows, cells, strict=True):
        if cell.casefold() in _MISSING and (baseline is None or cell != as_text(baseline)):
            raise InputError(
                f"{sheet.place(row, column)}: the value is missing, and the design needs it. Fill it in, or remove "
                "the row."
            )
    if len(set(cells)) == 1:
        raise InputError(
            f"In {sheet.source}, {quoted(title)} is {quoted(cells[0])} in every library. Leave it out of the design."
        )
    numeric = all(math.isfinite(number(cell)) for cell in cells)
    variable = Variable(title, cells, [])
    if is_factor or baseline is not None or not numeric:
        levels = sorted(set(cells), key=number) if numeric else sorted(set(cells), key=natural_order)
        first = levels[0] if baseline is None else Variable(title, cells, levels).value(baseline, "baseline")
        variable = Variable(title, cells, sorted(levels, key=lambda level: level != first))
    _say_how_taken(variable)
    return variable
