"""The design matrix, from a formula through formulaic, or as it was given."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bader_stream.base.errors import InputError
from bader_stream.base.wording import did_you_mean, flag, listed, quoted
from bader_stream.options.checks import assignments
from bader_stream.options.inputs import InputOptions
from bader_stream.reading.tables.sheet import Sheet, as_text
from bader_stream.sheet.designs import formulas
from bader_stream.sheet.designs.ordering import codings_in
from bader_stream.sheet.designs.rows import EVALUATION_ERRORS, Rows, evaluated
from bader_stream.sheet.designs.variables import Variable, read_variable


class Term(NamedTuple):
    name: str
    titles: tuple[str, ...]
    """The sheet's columns in it."""
    columns: list[int]
    plain: bool
    """No function changes their values."""
    factors: tuple[str, ...] = ()
    """What ':' joins in it, as a formula spells them."""


@dataclass(frozen=True)
class Matrix:
    """`values` is (libraries, coefficients), and `names` are the coefficients'."""

    formula: str
    names: list[str]
    values: NDArray[np.float64]
    terms: list[Term]
    variables: dict[str, Variable] = field(default_factory=dict)
    rows_at: Callable[[list[dict[str, Any]]], NDArray[np.float64]] | None = None
    sheet: Sheet | None = None
    """Where the variables are from."""

    def rows(self, points: list[dict[str, Any]]) -> NDArray[np.float64]:
        """The rows of libraries with these values, and the usual ones elsewhere. NaN where the formula gives none."""
        assert self.rows_at
        return self.rows_at(points)

    def columns_with(self, titles: Collection[str]) -> list[int]:
        """The matrix's columns for the terms that hold any of these columns of the sheet."""
        return [column for term in self.terms if set(term.titles) & set(titles) for column in term.columns]

    def variable(self, name: str) -> Variable | None:
        """The variable with this title, or None. Any name that finds its column in the sheet serves too."""
        if name in self.variables:
            return self.variables[name]
        found = [variable for title, variable in self.variables.items() if title.casefold() == name.casefold()]
        if len(found) == 1:
            return found[0]
        if not name or self.sheet is None:
            return None
        column = self.sheet.find(name)
        return None if column is None else self.variables.get(self.sheet.columns[column])


def _factor_name(code: str) -> str | None:
    """The column in `C(column, ...)`."""
    match = formulas.AS_FACTOR.match(code)
    if not match:
        return None
    return match[1] or match[2]


def _check_listed_levels(spec: Any, libraries: pd.DataFrame) -> None:
    """formulaic gives a level that `C(g, levels=...)` lacks the row of the baseline, which pools the two."""
    for code, (_, state) in spec.encoder_state.items():
        name = _factor_name(code)
        if name not in libraries or "categories" not in state:
            continue
        levels = list(libraries[name].cat.categories)
        if set(levels) != set(state["categories"]):
            raise InputError(
                f"In the design, {quoted(code)} must list just the levels of {quoted(name)}, in quotes: "
                f"{listed(levels, 30)}. To choose the first level, name the column alone and give "
                f"{flag('baseline', f'{name}={levels[-1]}')}. To leave out a level, remove its rows from the sheet."
            )


def _term(term: Any, columns: list[int], sheet: Sheet, used: dict[str, int]) -> Term:
    names = [name for factor in term.factors for name in formulas.names_in(factor, sheet)]
    titles = dict.fromkeys(sheet.columns[used[name]] for name in names)
    plain = all(not formulas.is_python(factor) or _factor_name(factor.expr) for factor in term.factors)
    return Term(str(term), tuple(titles), columns, plain, tuple(map(formulas.spelled, term.factors)))


def _read_variables(
    text: str, sheet: Sheet, used: dict[str, int], rows: list[int], options: InputOptions, factors: Collection[int]
) -> dict[str, Variable]:
    """By the sheet's titles. `used` is the sheet's column for each name in the formula."""
    given = assignments("baseline", options.baseline)
    baselines = {sheet.column(name, "baseline"): level for name, level in given.items()}
    if unused := [sheet.columns[column] for column in baselines if column not in used.values()]:
        raise InputError(f"{flag('baseline')} names {listed(unused)}, which the design {quoted(text)} does not have.")
    as_factors = formulas.AS_FACTOR.findall(formulas.respelled(text, sheet.columns))
    wrapped = {used.get(ticked or bare) for ticked, bare in as_factors}
    codings = codings_in(formulas.parsed(text, sheet), sheet, used)
    variables = {}
    for column in dict.fromkeys(used.values()):
        is_factor = column in wrapped or column in factors
        variables[sheet.columns[column]] = read_variable(
            sheet, column, rows, options, is_factor, baselines.get(column), codings[column]
        )
    return variables


def _frame(variables: dict[str, Variable], values_of: Callable[[Variable], Any]) -> pd.DataFrame:
    """What formulaic evaluates a formula on. `variables` are by their names in the formula."""
    columns = {}
    for name, variable in variables.items():
        values = values_of(variable)
        columns[name] = pd.Categorical(values, variable.coded_levels) if variable.levels else values
    return pd.DataFrame(columns)


def _first_not_finite(values: NDArray) -> tuple[int, int] | None:
    """The row and the column of the first NaN or infinity, or None if all values are finite."""
    found = np.argwhere(~np.isfinite(values))
    return (found[0, 0], found[0, 1]) if len(found) else None


def from_formula(text: str, sheet: Sheet, rows: list[int], options: InputOptions, factors: Collection[int]) -> Matrix:
    """`factors` are columns whose numbers are levels, whatever the formula says."""
    formula = formulas.parsed(text, sheet)
    used = formulas.columns_in(text, sheet)
    variables = _read_variables(text, sheet, used, rows, options, factors)
    by_name = {name: variables[sheet.columns[column]] for name, column in used.items()}
    libraries = _frame(by_name, lambda variable: variable.cells if variable.levels else variable.numbers)
    try:
        built = evaluated(formula, libraries)
    except EVALUATION_ERRORS as error:
        mend = formulas.advice_on_r(text) or "Correct the formula."
        raise InputError(
            f"{flag('design', text)} cannot be worked out ({formulas.first_line(error)}). {mend}"
        ) from None
    spec = built.model_spec
    _check_listed_levels(spec, libraries)
    values = np.asarray(built, float)
    if cell := _first_not_finite(values):
        row, column = cell
        raise InputError(
            f"{sheet.source}, {sheet.row_locations[rows[row]]}: {quoted(spec.column_names[column])} is "
            f"{values[row, column]} "
            "there. Change the value, or the formula."
        )

    new_rows = Rows(spec, libraries, values)
    usual = {title: variable.usual for title, variable in variables.items()}

    def rows_at(points: list[dict[str, Any]]) -> NDArray[np.float64]:
        filled = [usual | point for point in points]
        return new_rows.at(_frame(by_name, lambda variable: [point[variable.title] for point in filled]))

    terms = [_term(term, list(columns), sheet, used) for term, columns in spec.term_indices.items()]
    return Matrix(text, list(spec.column_names), values, terms, variables, rows_at, sheet)


def _rows_of_libraries(table: pd.DataFrame, libraries: list[str], rows: list[int], sheet_rows: int) -> list[int]:
    """Each library's row in a given matrix: by name, or else the one that it has in the sheet."""
    labels = [as_text(label) for label in table.index]
    if len(set(labels)) == len(labels) and set(libraries) <= set(labels):
        return [labels.index(name) for name in libraries]
    if not isinstance(table.index, pd.RangeIndex):
        missing = next(name for name in libraries if labels.count(name) != 1)
        raise InputError(
            "The design matrix needs one row called "
            f"{quoted(missing)}.{did_you_mean(missing, set(labels) - set(libraries))}"
        )
    if len(table) != sheet_rows:
        raise InputError(
            f"The design matrix has {len(table):,} rows, for {sheet_rows:,} libraries. Give one for each, in order."
        )
    return rows


def from_numbers(given: Any, libraries: list[str], rows: list[int], sheet_rows: int) -> Matrix:
    """A DataFrame whose index names the libraries, or any matrix with a row for each of the sheet's."""
    try:
        table = pd.DataFrame(given).astype(float)
    except (ValueError, TypeError):
        raise InputError(
            f"{flag('design')} must be a formula, or a matrix of numbers. To code factors, give a formula."
        ) from None
    values = table.to_numpy()[_rows_of_libraries(table, libraries, rows, sheet_rows)]
    if isinstance(table.columns, pd.RangeIndex):
        names = [f"x{number}" for number in table.columns]
    else:
        names = [as_text(name) for name in table.columns]
    if cell := _first_not_finite(values):
        row, column = cell
        raise InputError(
            f"The design matrix has no number for {quoted(libraries[row])} in {quoted(names[column])}. Fill it in."
        )
    terms = [Term(name, titles=(), columns=[index], plain=False) for index, name in enumerate(names)]
    return Matrix(f"a matrix of {len(names)} columns", names, values, terms)
