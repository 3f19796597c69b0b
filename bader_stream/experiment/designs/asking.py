"""Contrasts and tests as weights on the design's coefficients, each with its meaning in words."""

import csv
import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.errors import InputError
from bader_stream.base.wording import did_you_mean, flag, listed, quoted
from bader_stream.experiment.designs.matrix import Matrix, Term
from bader_stream.experiment.designs.variables import Variable
from bader_stream.reading.tables.sheet import as_text
from bader_stream.reading.text.numbers import as_number


class Asked(NamedTuple):
    title: str
    words: str
    weights: NDArray[np.float64]
    """(tested, the design's coefficients)."""
    names: list[str]
    titles: tuple[str, ...]
    """The sheet's columns that it is about."""
    held: dict[str, Any]
    """The values of the columns that interact with those."""
    levels: tuple[str, str] | None = None
    """The reference and the other, if it compares two."""


def _cells(text: str) -> list[str]:
    return [cell.strip() for cell in next(csv.reader([text], skipinitialspace=True), [])]


def each_contrast(given: Any, is_column: Any) -> list[Any]:
    """One contrast may itself be a list: DESeq2's three names, or weights."""
    if given is None:
        return []
    if isinstance(given, str | Mapping) or hasattr(given, "to_dict") or not np.iterable(given):
        return [given]
    items = list(given)
    three_names = len(items) == 3 and isinstance(items[0], str) and is_column(items[0])
    three_names = (
        three_names and all(np.isscalar(item) for item in items) and not all(is_column(str(own)) for own in items)
    )
    return [items] if three_names or (items and all(isinstance(item, numbers.Real) for item in items)) else items


def three_names(contrast: Any) -> list[str] | None:
    parts = _cells(contrast) if isinstance(contrast, str) else contrast if isinstance(contrast, list | tuple) else []
    return list(map(as_text, parts)) if len(parts) == 3 and isinstance(parts[0], str) else None


def _partners(matrix: Matrix, titles: tuple[str, ...]) -> list[Variable]:
    wider = [term.titles for term in matrix.terms if titles and set(titles) < set(term.titles)]
    return [
        own for title, own in matrix.variables.items() if title not in titles and any(title in term for term in wider)
    ]


def _where(held: dict[str, Any]) -> str:
    parts = [
        f"{quoted(title)} is {quoted(value) if isinstance(value, str) else f'{value:.4g}'}"
        for title, value in held.items()
    ]
    return f", where {' and '.join(parts)}" if parts else ""


def _held(matrix: Matrix, variable: Variable, at: dict[str, Any]) -> dict[str, Any]:
    return {own.title: at.get(own.title, own.usual) for own in _partners(matrix, (variable.title,))}


def _step(matrix: Matrix, variable: Variable, held: dict[str, Any], to: Any, start: Any) -> NDArray[np.float64]:
    assert matrix.row_at
    return matrix.row_at(held | {variable.title: to}) - matrix.row_at(held | {variable.title: start})


def _two_levels(matrix: Matrix, variable: Variable, given: list[Any], at: dict[str, Any]) -> Asked:
    level, reference = (str(variable.value(own, "contrast")) for own in given)
    if level == reference:
        raise InputError(
            f"{flag('contrast')} compares {quoted(level)} with itself. Choose two levels of {quoted(variable.title)}."
        )
    held = _held(matrix, variable, at)
    words = (
        f"In {quoted(variable.title)}, {quoted(level)} is compared with {quoted(reference)}{_where(held)}; "
        f"up means higher in {quoted(level)}."
    )
    title, weights = f"{variable.title}: {level} against {reference}", _step(matrix, variable, held, level, reference)
    return Asked(title, words, weights[None], [title], (variable.title,), held, (reference, level))


def _slope(matrix: Matrix, variable: Variable, at: dict[str, Any]) -> Asked | None:
    """None if the design bends it."""
    if not all(term.plain for term in matrix.terms if variable.title in term.titles):
        return None
    held, title = _held(matrix, variable, at), variable.title
    words = f"The change is for each unit of {quoted(title)}{_where(held)}; up means higher at higher {quoted(title)}."
    return Asked(title, words, _step(matrix, variable, held, 1.0, 0.0)[None], [title], (title,), held)


def _coefficients(matrix: Matrix, terms: list[Term], columns: list[int], title: str, at: dict[str, Any]) -> Asked:
    titles = tuple(dict.fromkeys(own for term in terms for own in term.titles))
    partners = _partners(matrix, titles)
    if any(own.title in at for own in partners):
        raise InputError(
            f"{flag('at')} does not move coefficients such as {quoted(title)}. Choose their levels with "
            f"{flag('baseline')}."
        )
    held = {own.title: own.levels[0] if own.levels else 0.0 for own in partners}
    what = f"Does {quoted(title)} matter{_where(held)}? Its {len(columns)} coefficients are tested together."
    if len(columns) == 1:
        what = f"The change is the coefficient {quoted(matrix.names[columns[0]])}{_where(held)}."
    if len(terms) == 1 and len(titles) > 1:
        what += f" That asks whether the effect of {quoted(titles[0])} depends on {listed(titles[1:])}."
    return Asked(title, what, np.eye(len(matrix.names))[columns], [matrix.names[i] for i in columns], titles, held)


def _weights(matrix: Matrix, given: Any) -> Asked:
    named = given.to_dict() if hasattr(given, "to_dict") and set(map(str, given.index)) <= set(matrix.names) else given
    if isinstance(named, Mapping):
        if unknown := [name for name in named if name not in matrix.names]:
            raise _unknown(matrix, "contrast", str(unknown[0]), matrix.names)
        given = [named.get(name, 0) for name in matrix.names]
    weights = np.array([as_number(as_text(own)) for own in given] if np.iterable(given) else [])
    if weights.shape != (len(matrix.names),) or not np.isfinite(weights).all() or not weights.any():
        raise InputError(
            f"A numeric {flag('contrast')} needs a weight for each of {listed(matrix.names, 30)}, not all zero."
        )
    parts = [
        f"{'+' if own > 0 else '-'} {f'{abs(own):.4g} ' * int(abs(own) != 1)}{name}"
        for own, name in zip(weights, matrix.names, strict=True)
        if own
    ]
    title = " ".join(parts).removeprefix("+ ")
    titles = tuple(dict.fromkeys(own for term in matrix.terms if weights[term.columns].any() for own in term.titles))
    return Asked(title, f"The change is {quoted(title, 300)}.", weights[None], [title], titles, {})


def _unknown(matrix: Matrix, option: str, name: str, known: list[str]) -> InputError:
    return InputError(
        f"{flag(option)} names {quoted(name)}, which the design {quoted(matrix.formula)} does not have."
        f"{did_you_mean(name, known)} It has {listed(dict.fromkeys(known), 30)}."
    )


def contrast(matrix: Matrix, given: Any, at: dict[str, Any]) -> Asked:
    name = given.strip() if isinstance(given, str) else ""
    if variable := matrix.variable(name):
        if len(variable.levels) == 2:
            return _two_levels(matrix, variable, variable.levels[::-1], at)
        if not variable.levels and (asked := _slope(matrix, variable, at)):
            return asked
        if variable.levels or name not in matrix.names:
            two = (
                f"{flag('contrast', ','.join([variable.title, *variable.levels[1::-1]]))}"
                if variable.levels
                else "a coefficient"
            )
            raise InputError(
                f"{quoted(name)} has more than one effect in this design. Give {two}, or {flag('test', name)} for all "
                "at once."
            )
    if name in matrix.names:
        column = matrix.names.index(name)
        return _coefficients(matrix, [term for term in matrix.terms if column in term.columns], [column], name, at)
    if (parts := three_names(given)) and np.isnan(as_number(parts[0])):
        if not (variable := matrix.variable(parts[0])):
            raise _unknown(matrix, "contrast", parts[0], list(matrix.variables) or matrix.names)
        return _two_levels(matrix, variable, parts[1:], at)
    if name and np.isnan([as_number(cell) for cell in _cells(name)]).any():
        if len(cells := _cells(name)) > 1 and matrix.variable(cells[0]):
            raise InputError(
                f"{flag('contrast')} takes COLUMN,LEVEL,REFERENCE, not {quoted(name)}. Put a level with a comma in "
                "double quotes."
            )
        raise _unknown(matrix, "contrast", name, [*matrix.variables, *matrix.names])
    return _weights(matrix, _cells(name) if name else given)


def _terms_called(matrix: Matrix, name: str) -> list[Term]:
    def key(parts: Any) -> set[str]:
        return {part.replace("`", "").replace(" ", "").casefold() for part in parts}

    terms = [term for term in matrix.terms if term.name != "1"]
    exact = [term for term in terms if key(term.name.split(":")) == key(name.split(":"))]
    by_columns = [term for term in terms if key(term.titles) == key(name.split(":"))]
    if found := by_columns or exact:
        return found
    if "+" in name:
        return [term for part in name.split("+") for term in _terms_called(matrix, part.strip())]
    raise _unknown(matrix, "test", name, [term.name for term in terms])


def test(matrix: Matrix, name: str, at: dict[str, Any]) -> Asked:
    terms = _terms_called(matrix, name)
    if len(terms) == 1 and terms[0].plain and len(terms[0].titles) == 1:
        variable = matrix.variables[terms[0].titles[0]]
        if len(variable.levels) == 2:
            return _two_levels(matrix, variable, variable.levels[::-1], at)
        if not variable.levels and (asked := _slope(matrix, variable, at)):
            return asked
        if variable.levels:
            held, (first, *others) = _held(matrix, variable, at), variable.levels
            weights = np.array([_step(matrix, variable, held, level, first) for level in others])
            words = (
                f"Does {quoted(variable.title)} matter{_where(held)}? Its {len(others) + 1} levels are compared all "
                "at once."
            )
            return Asked(
                variable.title,
                words,
                weights,
                [f"{variable.title}[T.{level}]" for level in others],
                (variable.title,),
                held,
            )
    return _coefficients(matrix, terms, sorted({column for term in terms for column in term.columns}), name, at)
