"""A contrast as a linear expression of one column's levels: 'condition: (T1 + T2 + T3)/3 - ctrl'."""

import re
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from formulaic.errors import FormulaicError
from formulaic.utils.constraints import LinearConstraintParser

from bader_stream.base.errors import InputError
from bader_stream.base.wording import flag, quoted
from bader_stream.reading.tables.sheet import Sheet
from bader_stream.sheet.designs.variables import Variable
from bader_stream.sheet.designs.words import weighted_sum

_IN_BACKTICKS = re.compile(r"`[^`]*`")
_PARSING_ERRORS = (FormulaicError, SyntaxError, ValueError, TypeError, RuntimeError, ArithmeticError, LookupError)
_BACKTICKS = "Put a level in backticks if it is a number, or has spaces or signs."
_LARGEST_DENOMINATOR = 12
"""Of the fractions that rounded weights are taken to stand for. Two decimals still tell these apart."""


class Expression(NamedTuple):
    column: str
    text: str


def expression_in(contrast: Any, sheet: Sheet | None) -> Expression | None:
    """None unless it starts with a column and a colon, and is not the name of an interaction or its coefficient."""
    if not isinstance(contrast, str) or sheet is None:
        return None
    # A title may have colons of its own, as GEO's `treatment:ch1` does.
    for colon in reversed(list(re.finditer(":", contrast))):
        column = contrast[: colon.start()].strip().strip("`")
        text = contrast[colon.end() :].strip()
        bare = _IN_BACKTICKS.sub("level", text)
        if not column or not text or re.search(r"[\[:,]|[^\W\d]\(", bare):
            continue
        if sheet.find(column) is not None and sheet.find(text) is None:
            return Expression(column, text)
    return None


def _spelled(name: str) -> str:
    return name if name.isidentifier() else f"`{name}`"


def _sides(weights: dict[str, float]) -> tuple[list[str], list[str]] | None:
    """The levels that are added and those that are subtracted, if the weights compare their plain means."""
    added = [level for level, weight in weights.items() if weight > 0]
    subtracted = [level for level, weight in weights.items() if weight < 0]
    are_means = all(np.isclose(abs(weights[level]), 1 / len(side)) for side in (added, subtracted) for level in side)
    return (added, subtracted) if added and subtracted and are_means else None


def _mean_as_typed(levels: list[str]) -> str:
    total = " + ".join(map(_spelled, levels))
    return total if len(levels) == 1 else f"({total})/{len(levels)}"


def how_to_write(variable: Variable, weights: dict[str, float]) -> str:
    """A sentence that shows an expression: the one that rounded weights on levels stand for, or else an example."""
    fractions = {level: Fraction(weight).limit_denominator(_LARGEST_DENOMINATOR) for level, weight in weights.items()}
    fractions = {level: fraction for level, fraction in fractions.items() if fraction}
    sides = _sides({level: float(fraction) for level, fraction in fractions.items()})
    if not sides and fractions and sum(fractions.values()) == 0:
        terms = [f"{'+' if part > 0 else '-'} {abs(part)} * {_spelled(level)}" for level, part in fractions.items()]
        text = " ".join(terms).removeprefix("+ ")
    else:
        sides = sides or (variable.levels[1:4], variable.levels[:1])
        text = " - ".join(map(_mean_as_typed, sides))
    return f"Exact weights on levels are written like {flag('contrast', f'{_spelled(variable.title)}: {text}')}."


def _parsed(text: str) -> tuple[dict[str, float], float] | None:
    """The weight of each name, and the constant. None if the text is not one linear expression."""
    try:
        tokens = list(LinearConstraintParser([]).get_tokens(text))
        names = list(dict.fromkeys(token.token for token in tokens if token.kind is token.Kind.NAME))
        rows, constants = map(np.asarray, LinearConstraintParser(names).get_matrix(text))
    except _PARSING_ERRORS:
        return None
    if len(rows) != 1 or "=" in _IN_BACKTICKS.sub("", text) or not np.isfinite(rows).all():
        return None
    return dict(zip(names, rows[0].tolist(), strict=True)), float(constants[0])


def level_weights(variable: Variable, text: str) -> dict[str, float]:
    """The weight of each level that has one, those that are added first. They sum to zero."""
    parsed = _parsed(text)
    if parsed is None:
        raise InputError(
            f"In {flag('contrast')}, {quoted(text)} is no sum of levels, each multiplied or divided by a number. "
            f"{how_to_write(variable, {})} {_BACKTICKS}"
        )
    by_name, constant = parsed
    if constant or not by_name:
        raise InputError(f"In {flag('contrast')}, {quoted(text)} adds or subtracts a plain number. {_BACKTICKS}")
    summed = dict.fromkeys(variable.levels, 0.0)
    for name, weight in by_name.items():
        try:
            summed[str(variable.value(name, "contrast"))] += weight
        except InputError as error:
            raise InputError(f"{error} {_BACKTICKS}") from None
    rounding = 1e-12 * max(map(abs, by_name.values()))
    added_first = sorted(summed, key=lambda level: summed[level] < 0)
    weights = {level: summed[level] for level in added_first if abs(summed[level]) > rounding}
    if not weights:
        raise InputError(f"In {flag('contrast')}, the levels of {quoted(text)} cancel out. Compare different levels.")
    total = sum(weights.values())
    if abs(total) > rounding * len(weights):
        raise InputError(
            f"In {flag('contrast')}, the weights of {quoted(text)} sum to {total:.4g}, and not to zero. So it asks "
            f"how high expression is, not how it changes. {how_to_write(variable, weights)} {_BACKTICKS}"
        )
    return weights


def title_and_words(title: str, weights: dict[str, float], where: str) -> tuple[str, str]:
    """For weights on the levels of the column `title`. `where` says at which values of other columns they hold."""
    sides = _sides(weights)
    if sides is None:
        total = weighted_sum({quoted(level): weight for level, weight in weights.items()})
        words = f"In {quoted(title)}, the change is {total}, in log expression{where}; up means that this is positive."
        return f"{title}: {weighted_sum(weights)}", words
    short = [side[0] if len(side) == 1 else f"mean of {', '.join(side)}" for side in sides]
    added, subtracted = (
        quoted(side[0]) if len(side) == 1 else f"the mean of {', '.join(map(quoted, side))}" for side in sides
    )
    words = (
        f"In {quoted(title)}, {added} is compared with {subtracted}{where}; up means higher in the former. A mean is "
        "of log expression, and each level counts equally."
    )
    return f"{title}: {short[0]} against {short[1]}", words
