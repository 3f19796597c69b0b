"""The order of a factor's levels, for the codings that depend on it."""

import re
from enum import IntEnum
from typing import Any

from bader_stream.base.alike import alike
from bader_stream.base.errors import InputError
from bader_stream.base.wording import quoted
from bader_stream.reading.tables.sheet import Sheet
from bader_stream.sheet.designs import formulas

_ALONG_LEVELS = re.compile(r"contr\.(poly|helmert|diff)\b|,\s*(contrasts\s*=\s*)?(Poly|Helmert|Diff)\b|\.cat\.codes")
_BY_POSITION = re.compile(r"contr\.(sum|SAS|custom)\b|,\s*(contrasts\s*=\s*)?(Sum\b|[\[{]|np\.)")
_LISTS_LEVELS = re.compile(r"\blevels\s*=")
# Text, one number, and text. A minus is a sign only where it joins nothing.
_NUMBERED = re.compile(r"(\D*?)((?:(?<!\w)-)?\d+(?:\.\d+)?)(\D*)")


class Coding(IntEnum):
    """How a formula uses the order of a column's levels. Of several uses, the highest counts."""

    LISTED = 0
    """The formula gives the order itself, with `levels=`."""
    BASELINE = 1
    """Only the first level matters."""
    BY_POSITION = 2
    """The order decides which coefficients there are, as for `contr.sum`."""
    ALONG_LEVELS = 3
    """The coefficients are trends or steps along the order, as for `contr.poly`."""


def _coding(factor: Any) -> Coding:
    if not formulas.is_python(factor):
        return Coding.BASELINE
    if _LISTS_LEVELS.search(factor.expr):
        return Coding.LISTED
    if _ALONG_LEVELS.search(factor.expr):
        return Coding.ALONG_LEVELS
    if formulas.AS_FACTOR.match(factor.expr) and _BY_POSITION.search(factor.expr):
        return Coding.BY_POSITION
    return Coding.BASELINE


def codings_in(formula: Any, sheet: Sheet, used: dict[str, int]) -> dict[int, Coding]:
    """By the sheet's column. `used` is the column for each name in the parsed formula."""
    codings = dict.fromkeys(used.values(), Coding.LISTED)
    for term in formula:
        for factor in term.factors:
            for name in formulas.names_in(factor, sheet):
                codings[used[name]] = max(codings[used[name]], _coding(factor))
    return codings


def declared_order(sheet: Sheet, title: str, levels: list[str]) -> list[str]:
    """The levels in the order of a categorical column. Empty if nobody gave one."""
    places = {alike(level): place for place, level in enumerate(sheet.orders.get(title, []))}
    if not all(alike(level) in places for level in levels):
        return []
    return sorted(levels, key=lambda level: places[alike(level)])


def numbered_order(levels: list[str]) -> list[str]:
    """Levels that differ only in one number, such as 0.25uM and 0.5uM, by that number. Empty for any others."""
    matches = [match for level in levels if (match := _NUMBERED.fullmatch(level))]
    if len(matches) < len(levels) or len({(match[1], match[3]) for match in matches}) > 1:
        return []
    return [match[0] for match in sorted(matches, key=lambda match: float(match[2]))]


def no_order(title: str, cells: list[str]) -> InputError:
    name = title if title.isidentifier() else f"`{title}`"
    return InputError(
        f"The design codes {quoted(title)} along the order of its levels, and nothing gives that order. List them "
        f"from first to last, as in C({name}, contr.poly, levels={list(dict.fromkeys(cells))}). From Python, an "
        "ordered Categorical serves too."
    )
