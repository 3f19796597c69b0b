"""Turn the design matrix so that what is asked has columns of its own, and everything else is beside it."""

import re

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.errors import InputError
from bader_stream.base.wording import quoted
from bader_stream.experiment.designs.faults import cannot_answer
from bader_stream.experiment.designs.hypotheses import Hypothesis
from bader_stream.experiment.designs.matrix import Matrix
from bader_stream.model.blocks import indicators, orthonormal_basis
from bader_stream.store.metadata import Question

_COVARIATE_SIZE = 0.5
"""Each column's root mean square. Under the blocks' prior, it then moves the libraries' log means by about 1."""
_MOST_TESTED = 60


def _beyond(known: NDArray, columns: NDArray) -> NDArray[np.float64]:
    """Orthonormal columns for what `columns` add to the orthonormal `known`, taken in order."""
    found = known
    for column in columns.T:
        rest = column - found @ (found.T @ column)
        rest -= found @ (found.T @ rest)
        if np.linalg.norm(rest) > 1e-8 * np.linalg.norm(column):
            found = np.column_stack([found, rest / np.linalg.norm(rest)])
    return found[:, known.shape[1] :]


def blocks_in(matrix: Matrix, asked: Hypothesis) -> list[str]:
    """Factors that stand alone and are not asked about are blocks, as if they had been given so."""
    alone = [
        term
        for term in matrix.terms
        if term.plain and len(term.titles) == 1 and not asked.weights[:, term.columns].any()
    ]
    uses = [title for term in matrix.terms for title in term.titles]
    return [own for (own,) in (term.titles for term in alone) if matrix.variables[own].levels and uses.count(own) == 1]


def _is_fold_change(matrix: Matrix, asked: Hypothesis) -> bool:
    """Whether it has no units."""
    if asked.titles:
        return all(matrix.variables[title].levels for title in asked.titles) and np.abs(asked.weights).max() > 0
    return bool(
        np.isin(matrix.values[:, asked.weights.any(axis=0)], (-1, 0, 1)).all() and np.abs(asked.weights).max() == 1
    )


def _sides(matrix: Matrix, asked: Hypothesis) -> list[int]:
    sides = np.full(len(matrix.values), -1)
    for side, level in enumerate(asked.levels or ()):
        sides[np.array(matrix.variables[asked.titles[0]].cells) == level] = side
    for title, value in asked.held.items():
        own = matrix.variables[title]
        if own.levels or len(set(own.numbers)) == 2:
            sides[(np.array(own.cells) if own.levels else own.numbers) != value] = -1
    return sides.tolist()


def _plotted(matrix: Matrix, asked: Hypothesis, blocks: list[str]) -> tuple[str, list[str], list[str]]:
    """Of the columns in question, the one with most values goes along the axis."""
    if not asked.titles:
        return "", [], []
    along = max((matrix.variables[title] for title in asked.titles), key=lambda own: len(set(own.cells)))
    others = [own for title, own in matrix.variables.items() if title not in blocks and own is not along]
    series = [own.title for own in others if len(set(own.cells)) <= (8 if own.levels else 2)]
    return along.title, along.levels, series[:2]


def question(matrix: Matrix, asked: Hypothesis, blocks: dict[str, list[str]]) -> Question:
    libraries, ones = len(matrix.values), np.ones((len(matrix.values), 1))
    if len(asked.weights) > _MOST_TESTED:
        raise InputError(
            f"{quoted(asked.title)} has over {_MOST_TESTED} coefficients, too many to test together. Merge levels, or "
            "use a spline."
        )
    # In units of each column's length, so that no column's own units matter.
    lengths = np.maximum(np.linalg.norm(matrix.values, axis=0), 1e-300)
    values, weights = matrix.values / lengths, asked.weights / lengths
    tested = values @ np.linalg.pinv(weights)
    rest = values - tested @ weights
    rest[:, np.linalg.norm(rest, axis=0) < 1e-9] = 0
    if _beyond(orthonormal_basis(rest), ones).size and not _beyond(orthonormal_basis(rest), tested).shape[1] < len(
        weights
    ):
        raise InputError(
            f"{quoted(asked.title)} asks how high expression is, not how it changes. Ask about a difference."
        )
    known = orthonormal_basis(np.hstack([ones, *map(indicators, blocks.values())]))
    covariates = _beyond(known, rest)
    columns = _beyond(np.hstack([known, covariates]), tested)
    if columns.shape[1] < len(weights):
        raise cannot_answer(matrix, asked.title, asked.weights)
    # Levels that each differ as two groups do under the slab would give the columns this length.
    length = np.sqrt(libraries / (2 * len(weights) + 2))
    if len(weights) == 1 and _is_fold_change(matrix, asked):
        length = float(np.sum(columns * tested))
    along, levels, series = _plotted(matrix, asked, list(blocks))
    name = re.sub(r"[^\w.-]+", "_", asked.title.replace(" against ", " vs ").replace(" - ", " minus ")).strip("._-")
    return Question(
        formula=matrix.formula,
        name=name[:80] or "question",
        title=asked.title,
        words=asked.words,
        coefficients=asked.names,
        covariates=(covariates * _COVARIATE_SIZE * libraries**0.5).round(7).tolist(),
        columns=(columns * length).round(7).tolist(),
        to_coefficients=(np.linalg.inv(columns.T @ tested) * length).tolist(),
        sides=_sides(matrix, asked),
        along=along,
        levels=levels,
        series=series,
    )
