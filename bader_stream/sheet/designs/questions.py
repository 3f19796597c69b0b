"""All that the options ask of a design."""

import itertools
import logging
from collections import ChainMap
from collections.abc import Mapping
from typing import Any

from bader_stream.base.errors import InputError
from bader_stream.base.wording import flag, listed, quoted
from bader_stream.options.checks import assignments
from bader_stream.options.inputs import InputOptions
from bader_stream.reading.tables.sheet import Sheet, as_text
from bader_stream.sheet.designs import hypotheses
from bader_stream.sheet.designs.expressions import expression_in
from bader_stream.sheet.designs.faults import can_answer, check_matrix
from bader_stream.sheet.designs.formulas import columns_in
from bader_stream.sheet.designs.hypotheses import Hypothesis
from bader_stream.sheet.designs.matrix import Matrix, from_formula, from_numbers
from bader_stream.sheet.designs.reparametrisation import contrast_for
from bader_stream.store.contrast import Contrast

log = logging.getLogger(__name__)


def _contrasts(sheet: Sheet, options: InputOptions) -> list[Any]:
    return hypotheses.each_contrast(options.contrast, lambda name: sheet.find(name) is not None)


def _tests(options: InputOptions) -> list[str]:
    if isinstance(options.test, str):
        return [options.test]
    return [str(name) for name in options.test or ()]


def _column_named_in(contrast: Any, sheet: Sheet) -> str:
    if expression := expression_in(contrast, sheet):
        return expression.column
    names = hypotheses.three_names(contrast)
    return names[0] if names else str(contrast)


def formula_of(sheet: Sheet, options: InputOptions) -> str | None:
    """The design's formula, or None if it is a matrix. Questions about one column imply their formula."""
    if options.design is not None:
        return options.design if isinstance(options.design, str) else None
    names = [_column_named_in(contrast, sheet) for contrast in _contrasts(sheet, options)] + _tests(options)
    if len(set(names)) != 1 or "`" in names[0] or sheet.find(names[0]) is None:
        raise InputError(
            f"Say which columns to fit, as in {flag('design', '~ donor + condition')}. They are "
            f"{listed(sheet.columns, 30)}."
        )
    return f"~ {names[0]}" if names[0].isidentifier() else f"~ `{names[0]}`"


def used_columns(sheet: Sheet, options: InputOptions) -> list[int]:
    formula = formula_of(sheet, options)
    return [] if formula is None else list(dict.fromkeys(columns_in(formula, sheet).values()))


def design_matrix(sheet: Sheet, libraries: dict[str, list[int]], options: InputOptions) -> Matrix:
    """`libraries` holds each library's rows in the sheet."""
    rows = [lanes[0] for lanes in libraries.values()]
    formula = formula_of(sheet, options)
    if formula is None:
        if options.baseline is not None or options.at is not None:
            raise InputError(f"{flag('baseline')} and {flag('at')} need a formula, not a matrix.")
        return from_numbers(options.design, list(libraries), rows, len(sheet.rows))
    return from_formula(formula, sheet, rows, options, _columns_of_compared_levels(sheet, formula, options))


def _columns_of_compared_levels(sheet: Sheet, formula: str, options: InputOptions) -> list[int]:
    columns = []
    for contrast in _contrasts(sheet, options):
        if expression := expression_in(contrast, sheet):
            columns.append(sheet.find(expression.column))
        for names in hypotheses.compared_levels(contrast):
            columns.append(sheet.find(names[0]))
    if options.reference is not None:
        columns.append(_group_column(sheet, formula, options))
    return [column for column in columns if column is not None]


def _group_column(sheet: Sheet, formula: str, options: InputOptions) -> int:
    """The one that `reference` is a level of."""
    if options.condition is not None:
        return sheet.column(options.condition, "condition")
    used = dict.fromkeys(columns_in(formula, sheet).values())
    found = [column for column in used if as_text(options.reference) in sheet.values(column)]
    if len(found) != 1:
        raise InputError(
            f"Say which column {quoted(options.reference)} is a level of, with {flag('condition')}, or use "
            f"{flag('contrast')}."
        )
    return found[0]


def _by_reference(sheet: Sheet, matrix: Matrix, options: InputOptions) -> list[Any]:
    """`reference` and `treatment` as a contrast, if they are given."""
    if options.reference is None and options.treatment is None:
        return []
    if options.contrast is not None or options.test is not None or options.reference is None or not matrix.variables:
        raise InputError(
            f"With {flag('design')}, ask with {flag('contrast')} or {flag('test')}, and choose first levels with "
            f"{flag('baseline')}. Leave out {flag('reference')} and {flag('treatment')}."
        )
    title = sheet.columns[_group_column(sheet, matrix.formula, options)]
    if title not in matrix.variables:
        raise InputError(f"The design {quoted(matrix.formula)} does not have {quoted(title)}. Add it.")
    variable = matrix.variables[title]
    others = [level for level in variable.levels if level != variable.value(options.reference, "reference")]
    if options.treatment is None and len(others) > 1:
        raise InputError(
            f"Choose the level to compare with {quoted(options.reference)}, with {flag('treatment')}: {listed(others)}."
        )
    treatment = others[0] if options.treatment is None else options.treatment
    return [[title, treatment, options.reference]]


def _warn_of_extrapolation(matrix: Matrix, at: dict[str, Any]) -> None:
    for title, value in at.items():
        variable = matrix.variables[title]
        if hypotheses.is_beyond_libraries(variable, value):
            log.warning(
                f"{flag('at')} holds {quoted(title)} at {value:g}, but the libraries run from "
                f"{variable.numbers.min():g} to {variable.numbers.max():g}. The answer rests on the formula's shape."
            )


def _point(matrix: Matrix, given: Any) -> dict[str, Any]:
    """One use of `at`, as a value for each column that it names."""
    at = {}
    for name, value in assignments("at", given).items():
        variable = matrix.variable(name)
        if not variable:
            raise InputError(
                f"{flag('at')} names {quoted(name)}, which the design does not have. It has {listed(matrix.variables)}."
            )
        at[variable.title] = variable.value(value, "at")
    return at


def _points(matrix: Matrix, options: InputOptions) -> list[dict[str, Any]]:
    """Each point at which to ask. Values for the same columns are alternatives; those for other columns combine."""
    is_single = options.at is None or isinstance(options.at, str | Mapping)
    uses = [options.at] if is_single else options.at or ()
    points = [_point(matrix, given) for given in uses]
    by_columns: dict[frozenset[str], list[dict[str, Any]]] = {}
    for at in points:
        by_columns.setdefault(frozenset(at), []).append(at)
    columns_overlap = sum(map(len, by_columns)) > len(frozenset[str]().union(*by_columns))
    if columns_overlap:
        return points
    return [dict(ChainMap(*parts)) for parts in itertools.product(*by_columns.values())]


def _hypotheses_at(sheet: Sheet, matrix: Matrix, at: dict[str, Any], options: InputOptions) -> list[Hypothesis]:
    contrasts = _by_reference(sheet, matrix, options) or _contrasts(sheet, options)
    asked = [hypotheses.contrast(matrix, contrast, at) for contrast in contrasts]
    asked += [hypotheses.test(matrix, name, at) for name in _tests(options)]
    idle = [title for title in at if not any(title in hypothesis.held for hypothesis in asked)]
    if asked and idle:
        raise InputError(
            f"{listed(idle)} interacts with nothing that is asked, so {flag('at')} changes nothing. Leave it out."
        )
    _warn_of_extrapolation(matrix, at)
    return asked


def _named_by_point(hypothesis: Hypothesis, at: dict[str, Any]) -> Hypothesis:
    parts = [f"{title} {as_text(value)}" for title, value in at.items() if title in hypothesis.held]
    if not parts:
        return hypothesis
    return hypothesis._replace(title=f"{hypothesis.title} at {', '.join(parts)}")


def contrasts_of(
    sheet: Sheet, matrix: Matrix, blocks: dict[str, list[str]], random: dict[str, list[str]], options: InputOptions
) -> list[Contrast]:
    """One for each distinct question. `random` has the levels of the random term, if there is one."""
    factors = {title for title, variable in matrix.variables.items() if variable.levels}
    further_blocks = {name: levels for name, levels in blocks.items() if name not in factors}
    overlap = check_matrix(matrix, further_blocks)
    points = _points(matrix, options)
    distinct = {}
    for at in points:
        for hypothesis in _hypotheses_at(sheet, matrix, at, options):
            if overlap and not can_answer(matrix, hypothesis.weights, further_blocks):
                raise overlap
            named = _named_by_point(hypothesis, at) if len(points) > 1 else hypothesis
            distinct[named.title, named.weights.tobytes()] = named
    return [contrast_for(matrix, hypothesis, further_blocks, random) for hypothesis in distinct.values()]


def nothing_asked(matrix: Matrix) -> InputError:
    last_term = [term for term in matrix.terms if term.name != "1"][-1]
    factors = [variable for variable in matrix.variables.values() if variable.levels]
    example = hypotheses.example_contrast(factors[-1]) if factors else matrix.names[-1]
    return InputError(
        f"Say what to ask of the design, such as {flag('contrast', example)} or {flag('test', last_term.name)}. "
        f"Its coefficients are {listed(matrix.names, 30)}."
    )
