"""Designs that cannot be fitted, in a biologist's words."""

import itertools
import math

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.errors import InputError
from bader_stream.base.wording import listed, quoted
from bader_stream.experiment.designs.matrix import Matrix, Term
from bader_stream.model.blocks import indicators, orthonormal_basis


def rank(*parts: NDArray) -> int:
    return orthonormal_basis(np.hstack(parts)).shape[1]


def empty_cell(matrix: Matrix, term: Term) -> str | None:
    """The first combination of the term's factors that no library has."""
    factors = [matrix.variables[title] for title in term.titles if matrix.variables[title].levels]
    present = set(zip(*(own.cells for own in factors), strict=True))
    if len(factors) < 2 or len(present) == math.prod(len(own.levels) for own in factors):
        return None
    cell = next(own for own in itertools.product(*(own.levels for own in factors)) if own not in present)
    return " and ".join(f"{quoted(own.title)} = {quoted(level)}" for own, level in zip(factors, cell, strict=True))


def _confounded(name: str, own: NDArray, earlier: dict[str, NDArray], constant: list[NDArray]) -> InputError:
    """Names as few of the earlier terms as still account for part of this one."""
    for other in list(earlier):
        rest = [np.zeros((len(own), 1)), *constant, *(columns for key, columns in earlier.items() if key != other)]
        if rank(*rest, own) - rank(*rest) < own.shape[1]:
            earlier = {key: columns for key, columns in earlier.items() if key != other}
    if not earlier:
        return InputError(
            f"In the design, {quoted(name)} takes too few different values to be fitted. Simplify it, or leave it out."
        )
    return InputError(
        f"In the design, {quoted(name)} is confounded with {listed(earlier)}: knowing one already tells all or part of "
        "the other, so their effects cannot be told apart. Leave one out, and bear in mind that the results then mix "
        "the two. If donors each lie in one group, number them within groups and write "
        "'~ group * condition + group:C(donor)'. Its term 'group:condition' is how the groups' responses differ."
    )


def check_matrix(matrix: Matrix, blocks: dict[str, list[str]]) -> None:
    """An interaction may have empty cells, as long as no question needs them."""
    libraries, ones = len(matrix.values), np.ones((len(matrix.values), 1))
    for variable in matrix.variables.values():
        if len(variable.levels) == libraries:
            raise InputError(
                f"Every library has its own {quoted(variable.title)}, so its effect cannot be told from noise. Leave "
                "it "
                "out of the design or, if it is a measurement, make every cell a number."
            )
    if rank(matrix.values, ones) > rank(matrix.values):
        raise InputError("The design has no way to give all libraries one level of expression. Add an intercept to it.")
    parts = [(term.name, matrix.values[:, term.columns], empty_cell(matrix, term)) for term in matrix.terms]
    parts += [(name, indicators(levels)[:, 1:], None) for name, levels in blocks.items()]
    earlier: dict[str, NDArray] = {}
    constant: list[NDArray] = []
    reached = 0
    for name, own, gap in parts:
        if not constant and not np.ptp(own, axis=0).any() and own.shape[1] == 1 and own.any():
            constant, reached = [ones], rank(ones, *earlier.values())
            continue
        now = rank(*constant, *earlier.values(), own)
        if now - reached < own.shape[1] and not gap and now < libraries:
            raise _confounded(name, own, earlier, constant)
        earlier[name], reached = own, now
    if reached == libraries:
        raise InputError(
            f"{listed(earlier)} together account for all {libraries} libraries, which leaves no replicate to estimate "
            "noise from. Leave out a term, such as an interaction, or take a column of numbers as a slope."
        )


def cannot_answer(matrix: Matrix, title: str, weights: NDArray) -> InputError:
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
