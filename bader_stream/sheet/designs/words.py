"""The meaning of a question's weights, as sentences."""

import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np

from bader_stream.base.wording import flag, quoted
from bader_stream.sheet.designs.matrix import Matrix, Term
from bader_stream.sheet.designs.meaning import Meaning

_MOST_CELLS = 8
"""Those of a three-way interaction. A longer sum is no help to a reader."""


def _joined(titles: Iterable[str], word: str) -> str:
    return f" {word} ".join(map(quoted, titles))


def _shown(value: str | float) -> str:
    if isinstance(value, str):
        return quoted(value)
    return f"{value:.0f}" if value % 1 == 0 else f"{value:.6g}"


def where(held: dict[str, Any]) -> str:
    parts = [f"{quoted(title)} is {_shown(value)}" for title, value in held.items()]
    return f", where {' and '.join(parts)}" if parts else ""


def weighted_sum(weights: dict[str, float]) -> str:
    parts = []
    for name, weight in weights.items():
        sign = "+" if weight > 0 else "-"
        parts.append(f"{sign} {name}" if abs(weight) == 1 else f"{sign} {abs(weight):.4g} {name}")
    return " ".join(parts).removeprefix("+ ")


def _where_it_holds(meaning: Meaning) -> str:
    if not meaning.averaged:
        return where(meaning.held)
    return f"{where(meaning.held)}, averaged over the levels of {_joined(meaning.averaged, 'and')}"


def _whether(matrix: Matrix, meaning: Meaning) -> str:
    if not meaning.compared:
        return f"whether {_joined(meaning.at_any, 'or')} has any effect{_where_it_holds(meaning)}"
    first, *others = meaning.compared
    if not others:
        claim = f"{quoted(first)} has an effect"
    elif len(others) == 1:
        claim = f"the effect of {quoted(first)} depends on {quoted(others[0])}"
    else:
        claim = f"the interaction of {_joined(meaning.compared[:-1], 'and')} depends on {quoted(others[-1])}"
    if meaning.at_any:
        in_groups = all(matrix.variables[title].levels for title in meaning.at_any)
        claim += " in any group of " if in_groups else " at any value of "
        claim += _joined(meaning.at_any, "and")
    return f"whether {claim}{_where_it_holds(meaning)}"


def _between_levels(matrix: Matrix, meaning: Meaning) -> str | None:
    """What one row of weights on factors subtracts from what."""
    cells = sorted(meaning.cells, key=lambda cell: -meaning.cells[cell])
    weights = [meaning.cells[cell] for cell in cells]
    first = meaning.compared[0]
    levels = len(matrix.variables[first].levels)
    if weights == [1, -1]:
        return f"{quoted(cells[0][0])} against {quoted(cells[1][0])} in {quoted(first)}"
    is_deviation = len(weights) == levels and np.allclose(weights, np.eye(levels)[0] - 1 / levels)
    if len(meaning.compared) == 1 and is_deviation:
        return f"{quoted(cells[0][0])} against the average of the {levels} levels of {quoted(first)}"
    if len(meaning.compared) == 2 and weights == [1, 1, -1, -1]:
        (other_group, reference), (group, level) = cells[:2]
        return (
            f"{quoted(level)} against {quoted(reference)} in {quoted(group)}, minus the same in {quoted(other_group)}"
        )
    if len(cells) > _MOST_CELLS:
        return None
    total = weighted_sum({":".join(map(quoted, cell)): meaning.cells[cell] for cell in cells})
    return f"{total} in {_joined(meaning.compared, 'and')}"


def in_words(matrix: Matrix, meaning: Meaning | None, subject: str = "That") -> str:
    """Sentences to append, with their leading space."""
    if meaning is None:
        return ""
    if meaning.units is not None:
        change = f"the change as {quoted(meaning.compared[0])} moves by {meaning.units:+.4g}"
        return f" {subject} is {change}{_where_it_holds(meaning)}."
    comparison = _between_levels(matrix, meaning) if meaning.cells else None
    if comparison and len(meaning.compared) == 1:
        return f" {subject} is {comparison}{_where_it_holds(meaning)}."
    verb = "asks" if meaning.whole else "is one part of asking"
    sentence = f" {subject} {verb} {_whether(matrix, meaning)}."
    return f"{sentence} It is {comparison}." if comparison else sentence


def difference_of_differences(matrix: Matrix, meaning: Meaning | None, leading: tuple[str, str]) -> str:
    """Four cells can be read in several equal ways. This is the one that starts from the `leading` level and group."""
    if meaning is None or sorted(meaning.cells.values()) != [-1, -1, 1, 1] or meaning.cells.get(leading) != 1:
        return f"The change is a difference of differences.{in_words(matrix, meaning)}"
    opposite = next(cell for cell, weight in meaning.cells.items() if weight == 1 and cell != leading)
    level, group = map(quoted, leading)
    reference, other_group = map(quoted, opposite)
    column, group_column = map(quoted, meaning.compared)
    return (
        f"Does the effect of {column} depend on {group_column}{_where_it_holds(meaning)}? It is {level} against "
        f"{reference} in {group}, minus the same in {other_group}; up means a greater rise, or a smaller fall, in "
        f"{group}."
    )


def how_to_ask_for_interaction(matrix: Matrix, term: Term, meaning: Meaning | None) -> str:
    """For a term such as `a:b` that takes in lower terms which the design lacks, and so is no interaction."""
    if meaning is None or not set(meaning.at_any) & set(term.titles):
        return ""
    present = [set(other.factors) for other in matrix.terms]
    lower = [part for size in range(1, len(term.factors)) for part in itertools.combinations(term.factors, size)]
    lacking = [":".join(part) for part in lower if set(part) not in present]
    if not lacking:
        return ""
    design = flag("design", " + ".join([matrix.formula, *lacking]))
    return f" An effect that is alike in all groups counts too. To ask whether it differs between them, use {design}."
