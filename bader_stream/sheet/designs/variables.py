"""The sheet's columns as a design uses them: each a factor with ordered levels, or a slope."""

import logging
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bader_stream.base.alike import alike
from bader_stream.base.errors import InputError
from bader_stream.base.missing import Holds, is_missing
from bader_stream.base.wording import did_you_mean, flag, listed, quoted
from bader_stream.options.checks import pairs_in
from bader_stream.options.inputs import InputOptions
from bader_stream.reading.tables.sheet import Sheet, as_text
from bader_stream.reading.text.measurements import decimal_mark, equal_numbers, given_number, shown_mark
from bader_stream.reading.text.names import natural_order
from bader_stream.reading.text.numbers import as_number
from bader_stream.sheet.designs.codes import look_like_codes
from bader_stream.sheet.designs.ordering import Coding, declared_order, no_order, numbered_order
from bader_stream.sheet.levels import is_untreated, looks_continuous, refuse_missing, warn_of_doubtful, warn_of_twins
from bader_stream.sheet.spelling import twins_among

log = logging.getLogger(__name__)

_MOSTLY_NUMBERS = 0.7
"""Above this share of numbers, a factor may be a measurement with a slip in it. A judgement: a lower share would catch
more slips, and warn more often of doses such as 'none', 1, 2."""


@dataclass(frozen=True)
class Variable:
    title: str
    cells: list[str]
    levels: list[str]
    """The baseline first; none for a slope."""
    decimal: str | None = None
    """The decimal mark of its cells, if it is known."""
    plotted_levels: list[str] = field(default_factory=list)
    """The levels from left to right."""
    coded_levels: list[str] = field(default_factory=list)
    """The levels in the order in which the formula's coding takes them."""

    @property
    def numbers(self) -> np.ndarray:
        return np.array([as_number(cell, self.decimal or "point") for cell in self.cells])

    @property
    def usual(self) -> str | float:
        """Where a question about another column holds. A measurement's zero may lie far from any library."""
        if self.levels:
            return self.levels[0]
        if len(set(self.numbers)) == 2:
            return float(self.numbers.min())
        return float(self.numbers.mean())

    def value(self, given: Any, option: str) -> str | float:
        """A level as the sheet spells it, or a number."""
        text = as_text(given)
        if not self.levels:
            number = given if isinstance(given, float) else given_number(text, self.numbers.tolist(), option)
            if not math.isfinite(number):
                raise InputError(
                    f"{quoted(self.title)} is a slope, so {flag(option)} needs a number for it, not {quoted(text)}."
                )
            return number
        for level in self.levels:
            if alike(level) == alike(text):
                return level
        same = equal_numbers(text, self.levels, self.decimal, option)
        if same:
            return same[0]
        raise InputError(
            f"{flag(option)} names {quoted(text)}, which is no level of {quoted(self.title)}."
            f"{did_you_mean(text, self.levels)} Its levels are {listed(self.levels)}."
        )


def _say_how_taken(variable: Variable, is_categorical: bool) -> None:
    title = quoted(variable.title)
    numeric = np.isfinite(variable.numbers)
    if not variable.levels:
        as_levels = flag("baseline", f"{variable.title}={variable.cells[np.argmin(variable.numbers)]}")
        # Two values one apart give the same fit as a slope and as levels.
        if is_categorical and np.diff(np.unique(variable.numbers)).tolist() != [1]:
            log.warning(
                f"{title} is categorical, but its numbers are taken as a slope. To take them as levels, add "
                f"{as_levels}. For a slope, make the column numeric."
            )
        elif look_like_codes(variable.title, variable.cells, variable.numbers):
            log.warning(
                f"{title} is taken as a slope, but its numbers look like codes. To take them as levels, add "
                f"{as_levels}."
            )
        else:
            log.info(f"{title} is taken as a slope. To take its numbers as levels, add {as_levels}.")
    elif numeric.all():
        log.info(f"The numbers of {title} are taken as {len(variable.levels)} levels, not as a slope.")
    elif numeric.mean() > _MOSTLY_NUMBERS and len(variable.levels) > 3:
        log.warning(
            f"{title} is taken as {len(variable.levels)} levels, since {quoted(variable.cells[np.argmin(numeric)])} "
            "is no number. If it is a measurement, correct that cell."
        )


def _as_factor(variable: Variable, baseline: Any) -> Variable:
    levels = sorted(set(variable.cells), key=natural_order)
    if np.isfinite(variable.numbers).all():
        # The order only chooses the baseline, which the run names, so a doubtful mark is no reason to stop.
        mark = shown_mark(levels) or variable.decimal or "point"
        levels.sort(key=lambda level: as_number(level, mark))
    if baseline is not None:
        first = replace(variable, levels=levels).value(baseline, "baseline")
        levels.sort(key=lambda level: level != first)
    return replace(variable, levels=levels)


def _evident_order(variable: Variable, has_baseline: bool) -> list[str]:
    """The order of levels that needs no declaring: that of their numbers, or a named baseline and one other."""
    if np.isfinite(variable.numbers).all():
        return _as_factor(variable, None).levels
    if has_baseline and len(variable.levels) == 2:
        return variable.levels
    return numbered_order(variable.levels)


def _with_order(variable: Variable, sheet: Sheet, coding: Coding, has_baseline: bool) -> Variable:
    """The factor with its `coded_levels`. A declared order moves the baseline only for a coding along the levels."""
    declared = declared_order(sheet, variable.title, variable.levels)
    if coding is Coding.ALONG_LEVELS:
        order = declared or _evident_order(variable, has_baseline)
        if not order:
            raise no_order(variable.title, variable.cells)
        return replace(variable, levels=variable.levels if has_baseline else order, coded_levels=order)
    if declared and declared[0] != variable.levels[0] and not has_baseline and coding is not Coding.LISTED:
        log.warning(
            f"The baseline of {quoted(variable.title)} is {quoted(variable.levels[0])}, the first in alphabetical "
            f"order, although its first category is {quoted(declared[0])}. To measure from that, add "
            f"{flag('baseline', f'{variable.title}={declared[0]}')}."
        )
    if coding is Coding.BY_POSITION and declared and not has_baseline:
        return replace(variable, coded_levels=declared)
    return replace(variable, coded_levels=variable.levels)


def _plotted_levels(variable: Variable, in_sheet: list[str], chosen: list[str], has_baseline: bool) -> list[str]:
    """In the user's order, or else the sheet's after any baseline that was named. Numbered levels go by number."""
    levels = set(variable.levels)
    if levels <= set(chosen):
        return [level for level in chosen if level in levels]
    stems = {re.sub(r"[0-9]+", "", level) for level in levels}
    if len(stems) == 1 or np.isfinite(variable.numbers).all():
        return variable.levels
    first = variable.levels[:1] if has_baseline else []
    return [level for level in dict.fromkeys([*first, *in_sheet]) if level in levels]


def _words_in(given: Any) -> set[str]:
    """The names in an option's value, however it is nested."""
    if isinstance(given, Mapping):
        return _words_in(list(given.values()))
    if isinstance(given, list | tuple):
        return {word for item in given for word in _words_in(item)}
    return {word.strip(' "') for word in re.split(r"[,=]|\s/\s", as_text(given))} - {""}


def _named_levels(
    sheet: Sheet, column: int, cells: list[str], options: InputOptions, is_factor: bool, baseline: Any
) -> set[str]:
    """Words that are levels of this column, even if they look like a missing value."""
    named = {cell for cell in cells if is_untreated(cell)} | _words_in(baseline)
    if is_factor:
        named |= _words_in([options.contrast, options.reference, options.treatment])
    held = [value for name, value in pairs_in("at", options.at) if sheet.find(name) == column]
    return named | _words_in(held)


def read_variable(
    sheet: Sheet, column: int, rows: list[int], options: InputOptions, is_factor: bool, baseline: Any, coding: Coding
) -> Variable:
    """`rows` has one row of the sheet for each library."""
    title = sheet.columns[column]
    cells = [sheet.rows[row][column] for row in rows]
    named = _named_levels(sheet, column, cells, options, is_factor, baseline)
    is_factor = is_factor or baseline is not None
    is_measured = not is_factor and looks_continuous([cell for cell in cells if not is_missing(cell)])
    refuse_missing(sheet, column, rows, Holds.ANYTHING if is_measured else Holds.LEVELS, named, "the design")
    if len(set(cells)) == 1:
        raise InputError(
            f"In {sheet.source}, {quoted(title)} is {quoted(cells[0])} in every library. Leave it out of the design."
        )
    variable = Variable(title, cells, [], options.decimal)
    numeric = np.isfinite(variable.numbers).all()
    if numeric and not is_factor:
        decimal = decimal_mark(cells, options.decimal, lambda index: sheet.location(rows[index], column))
        variable = replace(variable, decimal=decimal)
    else:
        variable = _with_order(_as_factor(variable, baseline), sheet, coding, baseline is not None)
        plotted = _plotted_levels(variable, sheet.values(column), sheet.orders.get(title, []), baseline is not None)
        variable = replace(variable, plotted_levels=plotted)
        warn_of_doubtful(sheet, column, rows, named)
        warn_of_twins(sheet, column, twins_among(sorted(cells, key=natural_order)))
    _say_how_taken(variable, title in sheet.orders)
    return variable
