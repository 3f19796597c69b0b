"""The design matrix, from a formula through formulaic, or as it was given."""

import re
import warnings
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.transforms import C
from numpy.typing import NDArray

from bader_stream.base.errors import InputError
from bader_stream.base.wording import did_you_mean, flag, listed, quoted
from bader_stream.experiment.designs.variables import Variable, read_variable
from bader_stream.options.checks import assignments
from bader_stream.options.inputs import InputOptions
from bader_stream.reading.tables.sheet import Sheet, as_text

_AS_FACTOR = re.compile(r"(?:C|factor)\(\s*(?:`([^`]+)`|(\w+))\s*[,)]")
_NAME = re.compile(r"'[^']*'|\"[^\"]*\"|`([^`]+)`|(?<![\w.])([^\W\d]\w*)\b(?!\s*[(.]|\s*=[^=])")


class Term(NamedTuple):
    name: str
    titles: tuple[str, ...]
    """The sheet's columns in it."""
    columns: list[int]
    plain: bool
    """No function changes their values."""


@dataclass(frozen=True)
class Matrix:
    formula: str
    names: list[str]
    values: NDArray[np.float64]
    terms: list[Term]
    variables: dict[str, Variable] = field(default_factory=dict)
    row_at: Callable[[dict[str, Any]], NDArray[np.float64]] | None = None
    """The row of a library with these values, and the usual ones elsewhere."""

    def variable(self, name: str) -> Variable | None:
        found = [own for title, own in self.variables.items() if title.casefold() == name.casefold()]
        return self.variables.get(name) or (found[0] if len(found) == 1 else None)


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0].rstrip(".")


def _parsed(text: str) -> Any:
    try:
        formula = Formula(text)
    except (FormulaicError, SyntaxError) as error:
        mend = (
            "Write a donor as a plain term: '~ donor + condition'."
            if "|" in text
            else "Write it like '~ donor + treated * infected'."
        )
        raise InputError(
            f"{flag('design', text)} is no formula ({_first_line(error)}). {mend} Put odd names in backticks."
        ) from None
    if not isinstance(formula, SimpleFormula):
        raise InputError(
            f"{flag('design', text)} must have one side, with no '|': write it like '~ donor + condition'."
        )
    return formula


def _names_in(factor: Any, sheet: Sheet) -> list[str]:
    if factor.eval_method.value == "lookup":
        return [factor.expr]
    found = [own or bare for own, bare in _NAME.findall(factor.expr) if own or bare]
    known = [name for name in found if sheet.find(name) is not None]
    return known or [name for name in found[:1] if factor.eval_method.value == "python"]


def columns_in(text: str, sheet: Sheet) -> dict[str, int]:
    """The sheet's column for each name in the formula."""
    names = [name for term in _parsed(text) for factor in term.factors for name in _names_in(factor, sheet)]
    if not names:
        raise InputError(
            f"{flag('design', text)} names no column. The columns of {sheet.source} are {listed(sheet.columns, 30)}."
        )
    return {name: sheet.column(name, "design") for name in names}


def from_formula(text: str, sheet: Sheet, rows: list[int], options: InputOptions, factors: Collection[int]) -> Matrix:
    """`factors` are columns whose numbers are levels, whatever the formula says."""
    formula, used = _parsed(text), columns_in(text, sheet)
    baselines = {
        sheet.column(name, "baseline"): level for name, level in assignments("baseline", options.baseline).items()
    }
    if unused := [sheet.columns[column] for column in baselines if column not in used.values()]:
        raise InputError(f"{flag('baseline')} names {listed(unused)}, which the design {quoted(text)} does not have.")
    wrapped = {used.get(own or bare) for own, bare in _AS_FACTOR.findall(text)}
    variables = {
        sheet.columns[column]: read_variable(
            sheet, column, rows, options, column in {*wrapped, *factors}, baselines.get(column)
        )
        for column in dict.fromkeys(used.values())
    }

    def frame(values: Callable[[Variable], Any]) -> pd.DataFrame:
        own = {name: variables[sheet.columns[column]] for name, column in used.items()}
        return pd.DataFrame(
            {name: pd.Categorical(values(v), v.levels) if v.levels else values(v) for name, v in own.items()}
        )

    try:
        with warnings.catch_warnings(action="ignore"):
            libraries = frame(lambda own: own.cells if own.levels else own.numbers)
            built = formula.get_model_matrix(libraries, context={"factor": C}, output="numpy", na_action="ignore")
    except (FormulaicError, ValueError, TypeError) as error:
        raise InputError(
            f"{flag('design', text)} cannot be worked out ({_first_line(error)}). Correct the formula."
        ) from None
    spec, values = built.model_spec, np.asarray(built, float)
    for row, column in np.argwhere(~np.isfinite(values))[:1]:
        raise InputError(
            f"{sheet.source}, {sheet.places[rows[row]]}: {quoted(spec.column_names[column])} is {values[row, column]} "
            "there. Change the value, or the formula."
        )

    def row_at(given: dict[str, Any]) -> NDArray[np.float64]:
        with warnings.catch_warnings(action="ignore"):
            return np.asarray(
                spec.get_model_matrix(frame(lambda own: [given.get(own.title, own.usual)]), context={"factor": C}),
                float,
            )[0]

    terms = []
    for term, columns in spec.term_indices.items():
        titles = dict.fromkeys(sheet.columns[used[name]] for own in term.factors for name in _names_in(own, sheet))
        plain = all(own.eval_method.value != "python" or _AS_FACTOR.match(own.expr) for own in term.factors)
        terms.append(Term(str(term), tuple(titles), list(columns), plain))
    return Matrix(text, list(spec.column_names), values, terms, variables, row_at)


def from_numbers(given: Any, libraries: list[str], rows: list[int], sheet_rows: int) -> Matrix:
    """A DataFrame whose index names the libraries, or any matrix with a row for each of the sheet's."""
    try:
        table = pd.DataFrame(given).astype(float)
    except (ValueError, TypeError):
        raise InputError(
            f"{flag('design')} must be a formula, or a matrix of numbers. To code factors, give a formula."
        ) from None
    labels = [as_text(label) for label in table.index]
    if len(set(labels)) == len(labels) and set(libraries) <= set(labels):
        values = table.to_numpy()[[labels.index(name) for name in libraries]]
    elif not isinstance(table.index, pd.RangeIndex):
        missing = next(name for name in libraries if labels.count(name) != 1)
        raise InputError(
            "The design matrix needs one row called "
            f"{quoted(missing)}.{did_you_mean(missing, set(labels) - set(libraries))}"
        )
    elif len(table) != sheet_rows:
        raise InputError(
            f"The design matrix has {len(table):,} rows, for {sheet_rows:,} libraries. Give one for each, in order."
        )
    else:
        values = table.to_numpy()[rows]
    names = [f"x{name}" if isinstance(table.columns, pd.RangeIndex) else as_text(name) for name in table.columns]
    for row, column in np.argwhere(~np.isfinite(values))[:1]:
        raise InputError(
            f"The design matrix has no number for {quoted(libraries[row])} in {quoted(names[column])}. Fill it in."
        )
    return Matrix(
        f"a matrix of {len(names)} columns", names, values, [Term(name, (), [i], False) for i, name in enumerate(names)]
    )
