"""Designs that cannot be fitted, in a biologist's words."""

import itertools
import math

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.errors import InputError
from bader_stream.base.wording import flag, listed, quoted
from bader_stream.model.blocks import indicators, orthonormal_basis
from bader_stream.sheet.designs.matrix import Matrix, Term
from bader_stream.sheet.designs.nesting import Block, groups_around, nested_donors
from bader_stream.sheet.donors import fault_in_donors


def rank(*parts: NDArray) -> int:
    return orthonormal_basis(np.hstack(parts)).shape[1]


def empty_cell(matrix: Matrix, term: Term) -> str | None:
    """The first combination of the term's factors that no library has."""
    factors = [matrix.variables[title] for title in term.titles if matrix.variables[title].levels]
    present = set(zip(*(factor.cells for factor in factors), strict=True))
    levels = [factor.levels for factor in factors]
    if len(factors) < 2 or len(present) == math.prod(map(len, levels)):
        return None
    missing = next(cell for cell in itertools.product(*levels) if cell not in present)
    parts = [f"{quoted(factor.title)} = {quoted(level)}" for factor, level in zip(factors, missing, strict=True)]
    return " and ".join(parts)


def _confounded(name: str, columns: NDArray, earlier: dict[str, NDArray], intercept: list[NDArray]) -> InputError:
    """Names as few of the earlier terms as still account for part of this one."""
    culprits = earlier
    for candidate in earlier:
        others = {key: values for key, values in culprits.items() if key != candidate}
        rest = [np.zeros((len(columns), 1)), *intercept, *others.values()]
        if rank(*rest, columns) - rank(*rest) < columns.shape[1]:
            culprits = others
    if not culprits:
        return InputError(
            f"In the design, {quoted(name)} takes too few different values to be fitted. Simplify it, or leave it out."
        )
    return InputError(
        f"In the design, {quoted(name)} is confounded with {listed(culprits)}: knowing one already tells all or part "
        "of the other, so their effects cannot be told apart. Leave one out, and bear in mind that the results then "
        "mix the two."
    )


def _is_intercept(columns: NDArray) -> bool:
    return columns.shape[1] == 1 and bool(columns.any()) and not np.ptp(columns)


def _is_of_factors(matrix: Matrix, term: Term) -> bool:
    return term.plain and all(matrix.variables[title].levels for title in term.titles)


def check_matrix(matrix: Matrix, blocks: dict[str, list[str]]) -> InputError | None:
    """An interaction may have empty cells, and donors may lie within groups, as long as no question suffers.

    So may two factors overlap in part, as where only the controls have day 0. The error for a question that does
    suffer from that is returned.
    """
    libraries = len(matrix.values)
    ones = np.ones((libraries, 1))
    for variable in matrix.variables.values():
        if len(variable.levels) == libraries:
            raise InputError(
                f"Every library has its own {quoted(variable.title)}, so its effect cannot be told from noise. Leave "
                "it out of the design or, if it is a measurement, make every cell a number."
            )
    if rank(matrix.values, ones) > rank(matrix.values):
        raise InputError("The design has no way to give all libraries one level of expression. Add an intercept to it.")
    nested = nested_donors(matrix, blocks)
    plain_terms = [term for term in matrix.terms if all(term is not donors.term for donors in nested)]
    terms = [(term.name, matrix.values[:, term.columns], bool(empty_cell(matrix, term))) for term in plain_terms]
    plain_blocks = [name for name in blocks if all(name != donors.name for donors in nested)]
    terms += [(name, indicators(blocks[name])[:, 1:], False) for name in plain_blocks]
    terms += [(donors.name, indicators(donors.levels), True) for donors in nested]
    earlier: dict[str, NDArray] = {}
    intercept: list[NDArray] = []
    factors = set(blocks) | {term.name for term in matrix.terms if _is_of_factors(matrix, term)}
    overlap = None
    rank_before = 0
    for name, columns, may_overlap in terms:
        if not intercept and _is_intercept(columns):
            intercept = [ones]
            rank_before = rank(ones, *earlier.values())
            continue
        rank_after = rank(*intercept, *earlier.values(), columns)
        if rank_after - rank_before < columns.shape[1] and not may_overlap and rank_after < libraries:
            overlap = _confounded(name, columns, earlier, intercept)
            if rank_after == rank_before or name not in factors:
                raise overlap
        earlier[name] = columns
        rank_before = rank_after
    if rank_before == libraries:
        raise InputError(
            f"{listed(earlier)} together account for all {libraries} libraries, which leaves no replicate to estimate "
            "noise from. Leave out a term, such as an interaction, or take a column of numbers as a slope."
        )
    # The empty cells of an interaction explain such a question better.
    return None if any(empty_cell(matrix, term) for term in matrix.terms) else overlap


def _is_estimable(columns: NDArray, weights: NDArray) -> bool:
    """`weights` are on the first of the columns."""
    on_all = np.pad(weights, [(0, 0), (0, columns.shape[1] - weights.shape[1])])
    return rank(np.vstack([columns, on_all])) == rank(columns)


def can_answer(matrix: Matrix, weights: NDArray, blocks: dict[str, list[str]]) -> bool:
    return _is_estimable(np.hstack([matrix.values, *map(indicators, blocks.values())]), weights)


def _between_donors(matrix: Matrix, title: str, donors: Block, rest: NDArray) -> InputError:
    """`rest` is the design without them."""
    name = donors.name
    groups = listed(groups_around(matrix, donors))
    if fault_in_donors(name, donors.levels, rest):
        mend = f"Leave out {quoted(name)}, and bear in mind that the results then mix the two."
    elif donors.term:
        term = donors.term.factors[0]
        mend = f"To compare the groups, write (1|{term}) in place of {term}, which gives donors a random intercept."
    else:
        mend = f"To compare the groups, give {flag('random', name)} in place of {flag('block', name)}."
    return InputError(
        f"In the design, {quoted(name)} is confounded with {groups}, which never differs within one {quoted(name)}. So "
        f"fixed effects for {quoted(name)} leave only questions within its levels, and {quoted(title)} is not one. "
        f"{mend}"
    )


def cannot_answer(matrix: Matrix, title: str, weights: NDArray, given_blocks: dict[str, list[str]]) -> InputError:
    for donors in nested_donors(matrix, given_blocks):
        if weights[:, donors.columns].any():
            return InputError(
                f"In the design, {quoted(donors.name)} is confounded with {listed(groups_around(matrix, donors))}, so "
                f"{quoted(title)} cannot be told from a difference between those groups. Leave one out."
            )
        other_blocks = [indicators(levels) for name, levels in given_blocks.items() if name != donors.name]
        other_terms = np.delete(matrix.values, donors.columns, axis=1)
        rest = np.hstack([other_terms, np.ones((len(other_terms), 1)), *other_blocks])
        if _is_estimable(rest, np.delete(weights, donors.columns, axis=1)):
            return _between_donors(matrix, title, donors, rest)
    asked_first = sorted(matrix.terms, key=lambda term: not weights[:, term.columns].any())
    for term in asked_first:
        if cell := empty_cell(matrix, term):
            return InputError(
                f"No library has {cell}, and {quoted(title)} needs such a cell of {quoted(term.name)}. Leave out the "
                "interaction, or the libraries of that level, or ask about levels that were all measured."
            )
    return InputError(
        f"The design cannot tell {quoted(title)} from its other terms. Ask something else, or simplify it."
    )
