"""`contrast` and `test` as linear hypotheses: weights on the coefficients, each with its meaning in words."""

import csv
import numbers
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.errors import InputError
from bader_stream.base.wording import did_you_mean, flag, listed, quoted
from bader_stream.reading.tables.sheet import as_text
from bader_stream.reading.text.numbers import as_number
from bader_stream.sheet.designs import expressions
from bader_stream.sheet.designs.formulas import respelled
from bader_stream.sheet.designs.matrix import Matrix, Term
from bader_stream.sheet.designs.meaning import meaning_of
from bader_stream.sheet.designs.variables import Variable
from bader_stream.sheet.designs.words import (
    difference_of_differences,
    how_to_ask_for_interaction,
    in_words,
    weighted_sum,
    where,
)

# Between spaces, since levels such as C57BL/6J have slashes; and outside double quotes, so an even number follow.
_SLASH = re.compile(r'\s+/\s+(?=[^"]*(?:"[^"]*"[^"]*)*$)')


class Hypothesis(NamedTuple):
    """The hypothesis that `weights @ coefficients` is zero."""

    title: str
    words: str
    weights: NDArray[np.float64]
    """(tested, the design's coefficients)."""
    names: list[str]
    """Of the rows of `weights`."""
    titles: tuple[str, ...]
    """The sheet's columns that it is about."""
    held: dict[str, Any]
    """The values of the columns that interact with those."""
    levels: tuple[str, str] | None = None
    """The reference and the other, if it compares two."""


def _cells(text: str) -> list[str]:
    return [cell.strip() for cell in next(csv.reader([text], skipinitialspace=True), [])]


def each_contrast(given: Any, is_column: Callable[[str], bool]) -> list[Any]:
    """One contrast may itself be a list: DESeq2's three names, or weights."""
    if given is None:
        return []
    if isinstance(given, str | Mapping) or hasattr(given, "to_dict") or not np.iterable(given):
        return [given]
    items = list(given)
    if _are_column_and_levels(items, is_column):
        return [items]
    if items and all(isinstance(item, numbers.Real) for item in items):
        return [items]
    return items


def _are_column_and_levels(items: list[Any], is_column: Callable[[str], bool]) -> bool:
    """Three names of columns are three contrasts."""
    if len(items) != 3 or not isinstance(items[0], str) or not is_column(items[0]):
        return False
    return all(np.isscalar(item) for item in items) and not all(is_column(str(item)) for item in items)


def three_names(contrast: Any) -> list[str] | None:
    """The column, the level and the reference, if the contrast has that form."""
    parts = _cells(contrast) if isinstance(contrast, str) else contrast
    if isinstance(parts, list | tuple) and len(parts) == 3 and isinstance(parts[0], str):
        return [as_text(part) for part in parts]
    return None


def compared_levels(contrast: Any) -> list[list[str]]:
    """The three names of each comparison in a contrast: two for a difference of differences, else one or none."""
    if names := three_names(contrast):
        return [names]
    halves = [_cells(half) for half in _SLASH.split(contrast)] if isinstance(contrast, str) else []
    return halves if [len(half) for half in halves] == [3, 3] else []


def _partners(matrix: Matrix, titles: tuple[str, ...]) -> list[Variable]:
    """The variables that interact with all of these."""
    if not titles:
        return []
    wider_terms = [term for term in matrix.terms if set(titles) < set(term.titles)]
    interacting = {title for term in wider_terms for title in term.titles} - set(titles)
    return [variable for title, variable in matrix.variables.items() if title in interacting]


def _held(matrix: Matrix, variable: Variable, at: dict[str, Any]) -> dict[str, Any]:
    """The value at which each variable is held that interacts with this one."""
    partners = _partners(matrix, (variable.title,))
    return {partner.title: at.get(partner.title, partner.usual) for partner in partners}


def is_beyond_libraries(variable: Variable, value: Any) -> bool:
    return not variable.levels and not variable.numbers.min() <= value <= variable.numbers.max()


def _no_rows(matrix: Matrix, held: dict[str, Any]) -> InputError:
    """Why the formula gives no row for a library with these values."""
    for title, value in held.items():
        variable = matrix.variables[title]
        if is_beyond_libraries(variable, value):
            return InputError(
                f"The design {quoted(matrix.formula)} has no value where {quoted(title)} is {value:g}. Give "
                f"{flag('at')} a value in the libraries' range, from {variable.numbers.min():g} to "
                f"{variable.numbers.max():g}."
            )
    return InputError(
        f"The design {quoted(matrix.formula)} cannot be worked out for one library alone{where(held)}. Use center() or "
        "scale() in it, or put the worked-out values in a column of the sheet."
    )


def _steps(matrix: Matrix, variable: Variable, held: dict[str, Any], values: list[Any]) -> NDArray[np.float64]:
    """Weights for the change from the first of the values to each other."""
    columns = matrix.columns_with([variable.title])
    rows = matrix.rows([held | {variable.title: value} for value in values])[:, columns]
    if not np.isfinite(rows).all():
        raise _no_rows(matrix, held)
    steps = np.zeros((len(values) - 1, len(matrix.names)))
    steps[:, columns] = rows[1:] - rows[0]
    return steps


def _pooled(matrix: Matrix, variable: Variable, held: dict[str, Any], level: str) -> str:
    """A sentence to append, if a term such as `I(g == 'x')` gives other levels the row of this one."""
    others = [other for other in variable.levels if other != level]
    steps = _steps(matrix, variable, held, [level, *others])
    alike = [other for other, step in zip(others, steps, strict=True) if not step.any()]
    return f" The design pools {listed(alike)} with {quoted(level)}." if alike else ""


def _level_and_reference(variable: Variable, given: list[Any]) -> tuple[str, str]:
    level, reference = (str(variable.value(name, "contrast")) for name in given)
    if level == reference:
        raise InputError(
            f"{flag('contrast')} compares {quoted(level)} with itself. Choose two levels of {quoted(variable.title)}."
        )
    return level, reference


def _two_levels(matrix: Matrix, variable: Variable, given: list[Any], at: dict[str, Any]) -> Hypothesis:
    level, reference = _level_and_reference(variable, given)
    held = _held(matrix, variable, at)
    words = (
        f"In {quoted(variable.title)}, {quoted(level)} is compared with {quoted(reference)}{where(held)}; "
        f"up means higher in {quoted(level)}."
    )
    words += _pooled(matrix, variable, held, level) + _pooled(matrix, variable, held, reference)
    title = f"{variable.title}: {level} against {reference}"
    weights = _steps(matrix, variable, held, [reference, level])
    return Hypothesis(title, words, weights, [title], (variable.title,), held, (reference, level))


def _expression(matrix: Matrix, expression: expressions.Expression, at: dict[str, Any]) -> Hypothesis:
    variable = _variable_called(matrix, expression.column)
    on_levels = expressions.level_weights(variable, expression.text)
    if list(on_levels.values()) == [1, -1]:
        return _two_levels(matrix, variable, list(on_levels), at)
    held = _held(matrix, variable, at)
    # The weights sum to zero, so the first level's row can be subtracted from every row.
    steps = _steps(matrix, variable, held, list(on_levels))
    step_weights = np.array(list(on_levels.values()))[1:]
    weights = step_weights @ steps
    weights[np.abs(weights) <= 1e-9 * (np.abs(step_weights) @ np.abs(steps))] = 0
    title, words = expressions.title_and_words(variable.title, on_levels, where(held))
    words += "".join(_pooled(matrix, variable, held, level) for level in on_levels)
    return Hypothesis(title, words, weights[None], [title], (variable.title,), held)


def as_expression(matrix: Matrix, hypothesis: Hypothesis) -> str:
    """A sentence to append, which shows how to put weights on one factor's coefficients as weights on its levels."""
    if len(hypothesis.titles) != 1 or len(hypothesis.weights) != 1:
        return ""
    variable = matrix.variables[hypothesis.titles[0]]
    if not variable.levels:
        return ""
    columns = matrix.columns_with([variable.title])
    rows = matrix.rows([{variable.title: level} for level in variable.levels])[:, columns]
    if not np.isfinite(rows).all():
        return ""
    on_levels = np.linalg.lstsq(rows.T, hypothesis.weights[0, columns], rcond=None)[0]
    return f" {expressions.how_to_write(variable, dict(zip(variable.levels, on_levels.tolist(), strict=True)))}"


def _no_interaction(matrix: Matrix, titles: tuple[str, str], groups: tuple[str, str]) -> InputError:
    return InputError(
        f"The design {quoted(matrix.formula)} gives those levels of {quoted(titles[0])} the same difference in "
        f"{quoted(groups[0])} as in {quoted(groups[1])}. Add the interaction of the two columns, as in "
        f"{flag('design', '~ group * condition')}."
    )


def _difference_of_differences(matrix: Matrix, comparisons: list[list[str]], at: dict[str, Any]) -> Hypothesis:
    """The first comparison at the second's level, minus the first comparison at the second's reference."""
    variable, grouping = (_variable_called(matrix, names[0]) for names in comparisons)
    if variable is grouping:
        raise InputError(
            f"{flag('contrast')} has {quoted(variable.title)} on both sides of its slash. A difference of differences "
            "needs two columns; if this one combines two, give each its own column in the sheet."
        )
    level, reference = _level_and_reference(variable, comparisons[0][1:])
    groups = _level_and_reference(grouping, comparisons[1][1:])
    titles = (variable.title, grouping.title)
    held = {partner.title: at.get(partner.title, partner.usual) for partner in _partners(matrix, titles)}
    first, second = (_steps(matrix, variable, held | {grouping.title: group}, [reference, level]) for group in groups)
    weights = np.where(np.isclose(first, second, rtol=1e-9, atol=0), 0.0, first - second)
    if not weights.any():
        raise _no_interaction(matrix, titles, groups)
    words = difference_of_differences(matrix, meaning_of(matrix, weights, titles, held), (level, groups[0]))
    title = f"{variable.title}: {level} against {reference}, in {grouping.title} {groups[0]} minus {groups[1]}"
    return Hypothesis(title, words, weights, [title], titles, held)


def _slope(matrix: Matrix, variable: Variable, at: dict[str, Any]) -> Hypothesis | None:
    """The hypothesis that a numeric variable's slope is zero, or None if the design bends that slope."""
    title = variable.title
    held = _held(matrix, variable, at)
    if all(term.plain for term in matrix.terms if title in term.titles):
        weights = _steps(matrix, variable, held, [0.0, 1.0])
    else:
        values = np.unique(variable.numbers)
        slopes = _steps(matrix, variable, held, list(values)) / (values[1:] - values[0])[:, None]
        if len(values) < 3 or not np.allclose(slopes, slopes[-1], rtol=1e-7, atol=0):
            return None
        weights = slopes[-1:]
    words = f"The change is for each unit of {quoted(title)}{where(held)}; up means higher at higher {quoted(title)}."
    return Hypothesis(title, words, weights, [title], (title,), held)


def _all_levels(matrix: Matrix, variable: Variable, at: dict[str, Any]) -> Hypothesis:
    held = _held(matrix, variable, at)
    weights = _steps(matrix, variable, held, variable.levels)
    words = (
        f"Does {quoted(variable.title)} matter{where(held)}? "
        f"Its {len(variable.levels)} levels are compared all at once."
    )
    names = [f"{variable.title}[T.{level}]" for level in variable.levels[1:]]
    return Hypothesis(variable.title, words, weights, names, (variable.title,), held)


def _single_effect(matrix: Matrix, variable: Variable, at: dict[str, Any]) -> Hypothesis | None:
    """The hypothesis of no effect for a factor with two levels, or a straight slope. None for any other variable."""
    if len(variable.levels) == 2:
        return _two_levels(matrix, variable, variable.levels[::-1], at)
    if not variable.levels:
        return _slope(matrix, variable, at)
    return None


def _titles_in(terms: list[Term]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(title for term in terms for title in term.titles))


def _term_in_words(matrix: Matrix, term: Term) -> str:
    meaning = meaning_of(matrix, np.eye(len(matrix.names))[term.columns], term.titles)
    return in_words(matrix, meaning, subject=f"The term {quoted(term.name)}")


def _coefficients(matrix: Matrix, terms: list[Term], columns: list[int], title: str, at: dict[str, Any]) -> Hypothesis:
    titles = _titles_in(terms)
    for partner in _partners(matrix, titles):
        if partner.title not in at:
            continue
        mend = f"Choose their levels with {flag('baseline')}."
        if not partner.levels:
            mend = f"Subtract the value in the formula, as in I({partner.title} - {at[partner.title]:g})."
        raise InputError(f"{flag('at')} does not move coefficients such as {quoted(title)}. {mend}")
    weights = np.eye(len(matrix.names))[columns]
    meaning = meaning_of(matrix, weights, titles)
    if len(columns) == 1:
        words = f"The change is the coefficient {quoted(matrix.names[columns[0]])}."
    else:
        words = f"For {quoted(title)}, {len(columns)} coefficients are tested together."
    if len(terms) > 1 and not (meaning and meaning.whole):
        words += "".join(_term_in_words(matrix, term) for term in terms)
    else:
        words += in_words(matrix, meaning)
    if len(terms) == 1 and columns == terms[0].columns:
        words += how_to_ask_for_interaction(matrix, terms[0], meaning)
    return Hypothesis(title, words, weights, [matrix.names[column] for column in columns], titles, {})


def _weight_vector(matrix: Matrix, given: Any) -> NDArray[np.float64]:
    """A weight for each coefficient, from weights given in the coefficients' order or by their names."""
    if hasattr(given, "to_dict") and set(map(str, given.index)) <= set(matrix.names):
        given = given.to_dict()
    if isinstance(given, Mapping):
        if unknown := [name for name in given if name not in matrix.names]:
            raise _unknown(matrix, "contrast", str(unknown[0]), matrix.names)
        given = [given.get(name, 0) for name in matrix.names]
    items = given if np.iterable(given) else []
    weights = np.array([as_number(as_text(item)) for item in items])
    if weights.shape != (len(matrix.names),) or not np.isfinite(weights).all() or not weights.any():
        raise InputError(
            f"A numeric {flag('contrast')} needs a weight for each of {listed(matrix.names, 30)}, not all zero."
        )
    return weights


def _weighted_sum(matrix: Matrix, given: Any) -> Hypothesis:
    weights = _weight_vector(matrix, given)
    title = weighted_sum({name: weight for name, weight in zip(matrix.names, weights, strict=True) if weight})
    titles = _titles_in([term for term in matrix.terms if weights[term.columns].any()])
    meaning = meaning_of(matrix, weights[None], titles)
    words = f"The change is {quoted(title, 300)}.{in_words(matrix, meaning)}"
    return Hypothesis(title, words, weights[None], [title], titles, {})


def _unknown(matrix: Matrix, option: str, name: str, known: list[str]) -> InputError:
    return InputError(
        f"{flag(option)} names {quoted(name)}, which the design {quoted(matrix.formula)} does not have."
        f"{did_you_mean(name, known)} It has {listed(dict.fromkeys(known), 30)}."
    )


def _variable_called(matrix: Matrix, name: str) -> Variable:
    variable = matrix.variable(name)
    if not variable:
        raise _unknown(matrix, "contrast", name, list(matrix.variables) or matrix.names)
    return variable


def _coefficient_called(matrix: Matrix, name: str) -> int | None:
    """formulaic respaces what it parses: `I(Age^2)` becomes `I(Age ** 2)`."""
    if name in matrix.names:
        return matrix.names.index(name)
    wanted = respelled(name, list(matrix.variables)).replace(" ", "")
    found = [column for column, known in enumerate(matrix.names) if name and known.replace(" ", "") == wanted]
    return found[0] if len(found) == 1 else None


def _several_effects(variable: Variable, name: str) -> InputError:
    one_effect = "a coefficient"
    if variable.levels:
        one_effect = flag("contrast", example_contrast(variable))
    return InputError(
        f"{quoted(name)} has more than one effect in this design. Give {one_effect}, or {flag('test', name)} for all "
        "at once."
    )


def example_contrast(factor: Variable) -> str:
    """Its second level against its first, as a user would type it."""
    return ",".join([factor.title, factor.levels[1], factor.levels[0]])


def _by_name(matrix: Matrix, name: str, at: dict[str, Any]) -> Hypothesis | None:
    """The hypothesis for the variable or the coefficient called `name`, or None if there is neither."""
    if variable := matrix.variable(name):
        if hypothesis := _single_effect(matrix, variable, at):
            return hypothesis
        if variable.levels or name not in matrix.names:
            raise _several_effects(variable, name)
    column = _coefficient_called(matrix, name)
    if column is None:
        return None
    terms = [term for term in matrix.terms if column in term.columns]
    return _coefficients(matrix, terms, [column], name, at)


def contrast(matrix: Matrix, given: Any, at: dict[str, Any]) -> Hypothesis:
    """The hypothesis that one contrast is zero.

    `given` is a variable, a coefficient, 'COLUMN: expression of levels', COLUMN,LEVEL,REFERENCE, two of those with a
    slash between, or weights.
    """
    text = given.strip() if isinstance(given, str) else ""
    if hypothesis := _by_name(matrix, text, at):
        return hypothesis
    if expression := expressions.expression_in(given, matrix.sheet):
        return _expression(matrix, expression, at)
    comparisons = compared_levels(given)
    if len(comparisons) == 2:
        return _difference_of_differences(matrix, comparisons, at)
    if comparisons and np.isnan(as_number(comparisons[0][0])):
        column, *levels = comparisons[0]
        return _two_levels(matrix, _variable_called(matrix, column), levels, at)
    if not text:
        return _weighted_sum(matrix, given)
    cells = _cells(text)
    if not np.isnan([as_number(cell) for cell in cells]).any():
        return _weighted_sum(matrix, cells)
    if len(cells) > 1 and matrix.variable(cells[0]):
        raise InputError(
            f"{flag('contrast')} takes COLUMN,LEVEL,REFERENCE, not {quoted(text)}. Put a level with a comma in "
            "double quotes. For a difference of differences, join two such with ' / ', spaces included."
        )
    raise _unknown(matrix, "contrast", text, [*matrix.variables, *matrix.names])


def _terms_called(matrix: Matrix, name: str) -> list[Term]:
    def key(parts: Any) -> set[str]:
        return {part.replace("`", "").replace(" ", "").casefold() for part in parts}

    terms = [term for term in matrix.terms if term.name != "1"]
    as_parsed = respelled(name, list(matrix.variables))
    exact = [term for term in terms if key(term.name.split(":")) == key(as_parsed.split(":"))]
    titles = [variable.title if (variable := matrix.variable(part.strip(" `"))) else part for part in name.split(":")]
    by_columns = [term for term in terms if key(term.titles) == key(titles)]
    if found := by_columns or exact:
        return found
    if "+" in name:
        return [term for part in name.split("+") for term in _terms_called(matrix, part.strip())]
    raise _unknown(matrix, "test", name, [term.name for term in terms])


def test(matrix: Matrix, name: str, at: dict[str, Any]) -> Hypothesis:
    """The hypothesis that the terms called `name` have no effect."""
    terms = _terms_called(matrix, name)
    if len(terms) == 1 and terms[0].plain and len(terms[0].titles) == 1:
        variable = matrix.variables[terms[0].titles[0]]
        if hypothesis := _single_effect(matrix, variable, at):
            return hypothesis
        if variable.levels:
            return _all_levels(matrix, variable, at)
    columns = sorted({column for term in terms for column in term.columns})
    return _coefficients(matrix, terms, columns, name, at)
