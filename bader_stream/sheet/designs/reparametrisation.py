"""Reparametrise the design matrix: what a hypothesis tests gets columns of its own, orthogonal to all the rest."""

import re
from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.errors import InputError
from bader_stream.base.wording import quoted
from bader_stream.model.blocks import indicators, orthonormal_basis
from bader_stream.model.design import Tested
from bader_stream.sheet.designs.faults import cannot_answer
from bader_stream.sheet.designs.hypotheses import Hypothesis, as_expression
from bader_stream.sheet.designs.matrix import Matrix
from bader_stream.sheet.designs.nesting import Block, lone_titles, terms_as_blocks
from bader_stream.sheet.designs.variables import Variable
from bader_stream.sheet.levels import is_constant_within
from bader_stream.store.contrast import Contrast

_COVARIATE_SIZE = 0.5
"""Each column's root mean square. Under the blocks' prior, it then moves the libraries' log means by about 1."""
_MOST_TESTED = 60
"""A judgement: the cost of a gene's update grows with the cube of its coefficients."""
_MOST_SERIES_LEVELS = 8
"""A judgement of how many lines a plot can tell apart by colour."""
_LONGEST_NAME = 80
"""Of a folder. It leaves room for a value of `by`, within the 255 bytes that file systems allow."""


def _beyond(known: NDArray, columns: NDArray) -> NDArray[np.float64]:
    """Orthonormal columns for what `columns` add to the orthonormal `known`, taken in order."""
    found = known
    for column in columns.T:
        rest = column - found @ (found.T @ column)
        rest -= found @ (found.T @ rest)
        if np.linalg.norm(rest) > 1e-8 * np.linalg.norm(column):
            found = np.column_stack([found, rest / np.linalg.norm(rest)])
    return found[:, known.shape[1] :]


def _factors_as_blocks(matrix: Matrix, hypothesis: Hypothesis) -> list[Block]:
    """Factors that are not asked about are blocks, as if they had been given so."""
    blocks = []
    for block in terms_as_blocks(matrix):
        if hypothesis.weights[:, block.columns].any():
            continue
        if block.name not in matrix.variables:
            # The levels of `group:C(donor)` also take in the groups, which may be what is asked about.
            _, rest = _tested_and_rest(matrix, hypothesis)
            if _beyond(orthonormal_basis(rest), indicators(block.levels)).size:
                continue
        blocks.append(block)
    return blocks


def _is_fold_change(matrix: Matrix, hypothesis: Hypothesis) -> bool:
    """Whether it has no units."""
    largest_weight = np.abs(hypothesis.weights).max()
    if hypothesis.titles:
        return all(matrix.variables[title].levels for title in hypothesis.titles) and largest_weight > 0
    weighted_columns = matrix.values[:, hypothesis.weights.any(axis=0)]
    return bool(np.isin(weighted_columns, (-1, 0, 1)).all() and largest_weight == 1)


def _sides(matrix: Matrix, hypothesis: Hypothesis) -> list[int]:
    """See `Contrast.sides`."""
    sides = np.full(len(matrix.values), -1)
    for side, level in enumerate(hypothesis.levels or ()):
        compared = matrix.variables[hypothesis.titles[0]]
        sides[np.array(compared.cells) == level] = side
    for title, value in hypothesis.held.items():
        held = matrix.variables[title]
        if held.levels:
            sides[np.array(held.cells) != value] = -1
        elif len(set(held.numbers)) == 2:
            sides[held.numbers != value] = -1
    return sides.tolist()


def _axis(matrix: Matrix, hypothesis: Hypothesis, donors: Collection[list[str]]) -> Variable | None:
    """Of the columns in question, the one with most values goes along a plot's axis.

    One that varies within donors goes first, so that lines can join their libraries.
    """

    def merit(variable: Variable) -> tuple[bool, int]:
        between_donors = any(is_constant_within(variable.cells, levels) for levels in donors)
        return not between_donors, len(set(variable.cells))

    return max((matrix.variables[title] for title in hypothesis.titles), key=merit, default=None)


def _series(matrix: Matrix, axis: Variable, hypothesis: Hypothesis, blocks: Collection[str]) -> list[Variable]:
    """Up to two other columns, with few enough values between them to have a line for each. Those asked about lead."""
    others = [other for title, other in matrix.variables.items() if other is not axis and title not in blocks]
    series: list[Variable] = []
    for variable in sorted(others, key=lambda other: other.title not in hypothesis.titles):
        lines = set(zip(*(other.cells for other in (*series, variable)), strict=True))
        is_measurement = not variable.levels and len(set(variable.cells)) > 2
        if len(lines) <= _MOST_SERIES_LEVELS and not is_measurement:
            series.append(variable)
    return series[:2]


def _numbered_within_groups(matrix: Matrix) -> set[str]:
    """The donor of `group:C(donor)`. Its values alone tell no donor from another."""
    nested = [block.term for block in terms_as_blocks(matrix) if block.term and len(block.term.titles) > 1]
    return {title for term in nested for title in term.titles} & lone_titles(matrix)


def _axis_levels(axis: Variable, hypothesis: Hypothesis) -> list[str]:
    """Two levels that are compared stand as two groups do, with the reference on the left."""
    if hypothesis.levels and set(hypothesis.levels) == set(axis.levels):
        return list(hypothesis.levels)
    return axis.plotted_levels


def _folder_name(title: str) -> str:
    spelled_out = title.replace(" against ", " vs ").replace(" - ", " minus ")
    name = re.sub(r"[^\w.-]+", "_", spelled_out).strip("._-")
    return name[:_LONGEST_NAME] or "question"


def _tested_and_rest(matrix: Matrix, hypothesis: Hypothesis) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The columns whose coefficients are `weights @ coefficients`, and the design where those are zero."""
    # In units of each column's length, so that no column's units matter.
    lengths = np.maximum(np.linalg.norm(matrix.values, axis=0), 1e-300)
    values = matrix.values / lengths
    weights = hypothesis.weights / lengths
    tested = values @ np.linalg.pinv(weights)
    rest = values - tested @ weights
    rest[:, np.linalg.norm(rest, axis=0) < 1e-9] = 0
    return tested, rest


def _reparametrised(
    matrix: Matrix, hypothesis: Hypothesis, blocks: dict[str, list[str]], given_blocks: dict[str, list[str]]
) -> Tested:
    """`blocks` are the given ones, and the design's terms that serve as such."""
    libraries = len(matrix.values)
    count = len(hypothesis.weights)
    if count > _MOST_TESTED:
        raise InputError(
            f"{quoted(hypothesis.title)} has over {_MOST_TESTED} coefficients, too many to test together. Merge "
            "levels, or use a spline."
        )
    tested, rest = _tested_and_rest(matrix, hypothesis)
    intercept = np.ones((libraries, 1))
    rest_space = orthonormal_basis(rest)
    tests_intercept = _beyond(rest_space, intercept).size > 0
    if tests_intercept and _beyond(rest_space, tested).shape[1] >= count:
        raise InputError(
            f"{quoted(hypothesis.title)} asks how high expression is, not how it changes. Ask about a difference, "
            f"whose weights sum to exactly zero.{as_expression(matrix, hypothesis)}"
        )
    block_space = orthonormal_basis(np.hstack([intercept, *map(indicators, blocks.values())]))
    covariates = _beyond(block_space, rest)
    columns = _beyond(np.hstack([block_space, covariates]), tested)
    if columns.shape[1] < count:
        raise cannot_answer(matrix, hypothesis.title, hypothesis.weights, given_blocks)
    if count == 1 and _is_fold_change(matrix, hypothesis):
        # At this length, γ is the log fold change itself.
        length = float(np.sum(columns * tested))
    else:
        # Levels that each differ as two groups do under the slab would give the columns this length.
        length = np.sqrt(libraries / (2 * count + 2))
    return Tested(
        covariates=np.ascontiguousarray(covariates * _COVARIATE_SIZE * libraries**0.5).round(7),
        columns=np.ascontiguousarray(columns * length).round(7),
        to_coefficients=np.ascontiguousarray(np.linalg.inv(columns.T @ tested) * length),
    )


def contrast_for(
    matrix: Matrix, hypothesis: Hypothesis, given_blocks: dict[str, list[str]], random: dict[str, list[str]]
) -> Contrast:
    from_terms = _factors_as_blocks(matrix, hypothesis)
    blocks = given_blocks | {block.name: block.levels for block in from_terms}
    in_block_terms = {title for block in from_terms if block.term for title in block.term.titles}
    only_blocking = {*given_blocks, *(in_block_terms & lone_titles(matrix))}
    reference, treatment = hypothesis.levels or ("", "")
    axis = _axis(matrix, hypothesis, (blocks | random).values())
    unasked_donors = _numbered_within_groups(matrix) - set(hypothesis.titles)
    series = _series(matrix, axis, hypothesis, only_blocking | unasked_donors) if axis else []
    return Contrast(
        formula=matrix.formula,
        name=_folder_name(hypothesis.title),
        title=hypothesis.title,
        words=hypothesis.words,
        coefficients=hypothesis.names,
        tested=_reparametrised(matrix, hypothesis, blocks, given_blocks),
        blocks=list(blocks),
        two_groups=False,
        random=next(iter(random), ""),
        reference=reference,
        treatment=treatment,
        sides=_sides(matrix, hypothesis),
        along=axis.title if axis else "",
        levels=_axis_levels(axis, hypothesis) if axis else [],
        groups=axis.cells if axis and axis.levels else ["all"] * len(matrix.values),
        series=[variable.title for variable in series],
        series_levels=[variable.plotted_levels for variable in series],
    )
