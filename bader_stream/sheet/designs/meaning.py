"""What weights on the coefficients ask about expression, found from the weights and never from a term's name.

The design's rows are laid out over all combinations of the columns concerned. Each column then gets the narrowest
role under which those rows still span the weights. So the answer holds for any nesting and any coding of factors.
"""

import itertools
import math
import re
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bader_stream.sheet.designs.matrix import Matrix
from bader_stream.sheet.designs.variables import Variable

_MOST_NUMBERS = 10_000_000
"""In the layout: 80 MB. A larger one is not made, and the coefficients are then only named."""
_MOST_VALUES = 64
"""Of a slope. They must be enough to tell apart the 60 coefficients that a test may have."""


class Role(Enum):
    COMPARED = auto()
    """Differences between the column's values."""
    HELD = auto()
    AVERAGED = auto()
    ANY = auto()
    """Each of its values, one by one."""


class Reduction(NamedTuple):
    """What is done along one column of the sheet: which combinations of its values are taken."""

    role: Role
    operator: NDArray[np.float64]
    """(combinations, the column's values)."""
    value: Any = None
    """Where it is held."""


class Meaning(NamedTuple):
    compared: list[str]
    """One column for its effect, or several for their interaction. If none, any difference over `at_any` counts."""
    at_any: list[str]
    held: dict[str, Any]
    averaged: list[str]
    whole: bool
    """The weights ask all of that, and not just a part."""
    cells: dict[tuple[str, ...], float]
    """For one row of weights that compares factors: the same as weights on their combinations of levels."""
    units: float | None
    """For one row of weights along a straight slope: over how many of its units."""


def _observed(variable: Variable) -> list[Any]:
    if variable.levels:
        return list(variable.levels)
    values = np.unique(variable.numbers)
    evenly_spread = np.linspace(0, len(values) - 1, min(len(values), _MOST_VALUES))
    return list(values[evenly_spread.round().astype(int)])


def _origins(matrix: Matrix, variable: Variable, at: dict[str, Any]) -> list[float]:
    """Values other than the libraries' at which a slope is held, or its terms may vanish, as `I(x - 50)` does."""
    if variable.levels:
        return []
    written = [float(text) for text in re.findall(r"(?<![\w.])\d+\.?\d*", matrix.formula)]
    held = [at[variable.title]] if variable.title in at else []
    candidates = dict.fromkeys([*held, 0.0, 1.0, variable.numbers.mean(), np.median(variable.numbers), *written])
    columns = matrix.columns_with([variable.title])
    return [value for value in candidates if np.isfinite(matrix.rows([{variable.title: value}])[0, columns]).all()]


def _basis(rows: NDArray) -> NDArray[np.float64]:
    _, sizes, directions = np.linalg.svd(rows.reshape(-1, rows.shape[-1]), full_matrices=False)
    return np.asarray(directions[sizes > 1e-10])


def _spans(rows: NDArray, weights: NDArray) -> bool:
    basis = _basis(rows)
    left = weights - weights @ basis.T @ basis
    return bool((np.linalg.norm(left, axis=1) <= 1e-7 * np.linalg.norm(weights, axis=1)).all())


def _applied(layout: NDArray, reductions: list[Reduction]) -> NDArray[np.float64]:
    for axis, reduction in enumerate(reductions):
        layout = np.moveaxis(np.tensordot(reduction.operator, layout, (1, axis)), 0, axis)
    return layout


def _narrowest(
    layout: NDArray, weights: NDArray, values: list[list[Any]], widest: list[Reduction], asked: int
) -> list[Reduction]:
    """The first `asked` columns are those that the weights are about; only they can be compared."""
    reductions = list(widest)

    def narrow(axis: int, candidates: list[Reduction]) -> None:
        for candidate in candidates:
            if _spans(_applied(layout, [*reductions[:axis], candidate, *reductions[axis + 1 :]]), weights):
                reductions[axis] = candidate
                return

    for axis in range(asked):
        observed = widest[axis].operator
        narrow(axis, [Reduction(Role.COMPARED, observed[1:] - observed[0])])
    for axis in reversed(range(len(reductions))):
        if reductions[axis].role is Role.COMPARED:
            continue
        picks = np.eye(len(values[axis]))
        candidates = [Reduction(Role.HELD, pick[None], value) for pick, value in zip(picks, values[axis], strict=True)]
        if isinstance(values[axis][0], str):
            candidates.append(Reduction(Role.AVERAGED, picks.mean(axis=0)[None]))
        narrow(axis, candidates)
    return reductions


def _matters(layout: NDArray, reductions: list[Reduction], axis: int) -> bool:
    """Whether the rows would be different at another value of this column."""
    every_value = Reduction(Role.ANY, np.eye(layout.shape[axis]))
    rows = _applied(layout, [*reductions[:axis], every_value, *reductions[axis + 1 :]])
    return bool(np.ptp(rows, axis=axis).max() > 1e-10)


def _on_cells(rows: NDArray, weights: NDArray, compared: list[Reduction], levels: list[list[Any]]) -> dict[Any, float]:
    on_differences = np.linalg.lstsq(rows.T, weights, rcond=1e-10)[0]
    operator: NDArray = np.ones((1, 1))
    for reduction in compared:
        operator = np.kron(operator, reduction.operator)
    on_cells = (on_differences @ operator).round(9)
    return {cell: float(weight) for cell, weight in zip(itertools.product(*levels), on_cells, strict=True) if weight}


def _units(rows: NDArray, weights: NDArray, values: list[Any]) -> float | None:
    """The change in the tested quantity for one unit of the variable, or None if the design bends the slope."""
    slopes = rows / (np.array(values[1 : len(rows) + 1]) - values[0])[:, None]
    if np.ptp(slopes, axis=0).max() > 1e-7 * np.abs(slopes).max():
        return None
    return float(slopes[0] @ weights / (slopes[0] @ slopes[0]))


def _laid_out(
    matrix: Matrix, weights: NDArray, titles: tuple[str, ...], values: dict[str, list[Any]]
) -> tuple[NDArray[np.float64], NDArray[np.float64]] | None:
    """The design's rows with an axis for each column in `values`, and the weights, over the coefficients of `titles`.

    None if the layout would be too large, if the weights reach other coefficients, or if a row is missing.
    """
    shape = [len(column_values) for column_values in values.values()]
    columns = matrix.columns_with(titles)
    if math.prod(shape) * len(matrix.names) > _MOST_NUMBERS or np.delete(weights, columns, axis=1).any():
        return None
    points = [dict(zip(values, cell, strict=True)) for cell in itertools.product(*values.values())]
    rows = matrix.rows(points)[:, columns]
    if not np.isfinite(rows).all():
        return None
    # In units of each column's largest value, so that one tolerance serves all.
    sizes = np.maximum(np.abs(rows).max(axis=0), 1e-300)
    return (rows / sizes).reshape(*shape, -1), weights[:, columns] / sizes


def meaning_of(
    matrix: Matrix, given_weights: NDArray[np.float64], titles: tuple[str, ...], at: dict[str, Any] | None = None
) -> Meaning | None:
    """`titles` are the sheet's columns that the weights are about. None if there is no simple way to put it.

    `at` has further values to try for slopes, which the weights may hold where no library lies.
    """
    if not titles:
        return None
    partners = [title for term in matrix.terms if set(term.titles) & set(titles) for title in term.titles]
    names = list(dict.fromkeys([*titles, *partners]))
    variables = [matrix.variables[name] for name in names]
    observed = [_observed(variable) for variable in variables]
    values = [seen + _origins(matrix, variable, at or {}) for seen, variable in zip(observed, variables, strict=True)]
    laid_out = _laid_out(matrix, given_weights, titles, dict(zip(names, values, strict=True)))
    if laid_out is None:
        return None
    layout, weights = laid_out

    widest = [
        Reduction(Role.ANY, np.eye(len(seen), size)) for seen, size in zip(observed, layout.shape[:-1], strict=True)
    ]
    reductions = _narrowest(layout, weights, values, widest, len(titles))
    axes: dict[Role, list[int]] = {role: [] for role in Role}
    for axis, reduction in enumerate(reductions):
        if _matters(layout, reductions, axis):
            axes[reduction.role].append(axis)
    compared = axes[Role.COMPARED]
    rows = _applied(layout, reductions).reshape(-1, layout.shape[-1])
    if not compared:
        rows = rows - rows[0]
    varies_with_a_partner = any(axis >= len(titles) for axis in axes[Role.ANY])
    if not _spans(rows, weights) or (not compared and varies_with_a_partner):
        return None

    cells: dict[tuple[str, ...], float] = {}
    units = None
    if len(weights) == 1 and compared and not axes[Role.ANY]:
        if all(variables[axis].levels for axis in compared):
            differences = [reductions[axis] for axis in compared]
            cells = _on_cells(rows, weights[0], differences, [values[axis] for axis in compared])
        elif len(compared) == 1:
            units = _units(rows, weights[0], values[compared[0]])
    return Meaning(
        compared=[names[axis] for axis in compared],
        at_any=[names[axis] for axis in axes[Role.ANY]],
        held={names[axis]: reductions[axis].value for axis in axes[Role.HELD]},
        averaged=[names[axis] for axis in axes[Role.AVERAGED]],
        whole=len(_basis(rows)) == len(weights),
        cells=cells,
        units=units,
    )
