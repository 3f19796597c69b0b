"""A gene's coefficients, and the shift that they give each library's mean.

The row OBSERVED holds y less that shift, so moves that know only the groups' means run unchanged. With two groups, γ
is B's mean less A's. Otherwise all libraries are in A, and γ is part of the shift.

The coefficients follow the last count: the levels' effects, then one for each of `Regression.columns`. Their proposed
values come next. μ and γ are also in their usual rows, where a γ of several has its root mean square.
"""

from typing import NamedTuple

from numpy.typing import NDArray

from bader_stream.jit.decorators import inline, subroutine
from bader_stream.model.design import Regression
from bader_stream.model.priors import BLOCK_SD
from bader_stream.sampler.fast.likelihood import count_residual, delta_given, precision_of, precisions_of
from bader_stream.sampler.fast.rows import BETA, GAMMA, MU, NOISE, OBSERVED, REGRESSION_COUNT_ROWS, SHIFT, UNSHIFTED
from bader_stream.sampler.fast.tile import Group, Point, count_of, library_precision
from bader_stream.sampler.vector.lanes import Floats, Rows, rows_of, skip, splat, sqrt
from bader_stream.sampler.vector.random import normal

EFFECT_PRECISION = BLOCK_SD**-2


class Workspace(NamedTuple):
    """Scratch rows, which serve one tile after another."""

    current: Rows
    proposed: Rows
    """Two factorisations; see `gaussian.factorise`."""
    corner: Rows
    """γ's part of the normal equations, in one slab."""
    vector: Rows
    whitened: Rows
    new_whitened: Rows
    steps: Rows
    new_steps: Rows
    weights: Rows
    gaps: Rows
    """Each library's weight, and its observation's gap from its present mean."""


class LinearModel(NamedTuple):
    """A `Regression` with the indices of its coefficients, what `sweep` asks of a model, and room to work."""

    level: NDArray
    columns: NDArray
    level_columns: NDArray
    levels: int
    hidden: int
    tested: int
    paired: bool
    stride: int
    two_groups: bool
    random: bool
    ratio_mean: float
    ratio_precision: float
    mu: int
    """μ's index among the columns. γ follows it."""
    size: int
    """The number of coefficients."""
    level_rows: int
    """The rows of a factorisation that come before its normal equations."""
    work: Workspace


def work_rows(regression: Regression) -> int:
    """The size of the array that `linear_model` divides."""
    width = regression.columns.shape[1] + 1
    factorisation = regression.levels * (regression.level_columns.shape[1] + 1) + width * width
    return 2 * factorisation + width * width + 5 * (regression.levels + width) + 2 * len(regression.level)


@inline
def linear_model(regression: Regression, two_groups: bool, scratch: NDArray) -> LinearModel:
    libraries, columns = regression.columns.shape
    width = columns + 1  # The normal equations' last column is for the observations.
    level_rows = regression.levels * (regression.level_columns.shape[1] + 1)
    factorisation = level_rows + width * width
    size = regression.levels + columns
    room = size + 1  # Normals are drawn in pairs.
    vectors = skip(rows_of(scratch), 2 * factorisation + width * width)
    work = Workspace(
        rows_of(scratch),
        skip(rows_of(scratch), factorisation),
        skip(rows_of(scratch), 2 * factorisation),
        vectors,
        skip(vectors, room),
        skip(vectors, 2 * room),
        skip(vectors, 3 * room),
        skip(vectors, 4 * room),
        skip(vectors, 5 * room),
        skip(vectors, 5 * room + libraries),
    )
    return LinearModel(
        regression.level,
        regression.columns,
        regression.level_columns,
        regression.levels,
        regression.hidden,
        regression.tested,
        regression.paired,
        REGRESSION_COUNT_ROWS,
        two_groups,
        regression.random,
        regression.ratio_mean,
        regression.ratio_sd**-2,
        columns - 1 - regression.tested,
        size,
        level_rows,
        work,
    )


@inline
def coefficients(b: Group) -> Rows:
    return count_of(b, b.size)


@inline
def gamma_rows(model: LinearModel, values: Rows) -> Rows:
    return skip(values, model.levels + model.mu + 1)


@inline
def size_of(model: LinearModel, gamma: Rows) -> Floats:
    """One coefficient itself, or the root mean square of several."""
    if model.tested == 1:
        return gamma[0]
    squares = splat(0.0)
    for index in range(model.tested):
        squares += gamma[index] * gamma[index]
    return sqrt(squares * (1 / model.tested))


@inline
def random_rows(b: Group, model: LinearModel) -> Rows:
    return skip(coefficients(b), 2 * model.size)


class LevelPrior(NamedTuple):
    """Each level's effect, plus `shift`, is N(0, 1/precision)."""

    shift: Floats
    precision: Floats


@inline
def random_level_prior(beta: Floats) -> LevelPrior:
    return LevelPrior(splat(0.0), precision_of(beta))


@inline
def level_prior(stream: Rows, b: Group, model: LinearModel) -> LevelPrior:
    """Fixed effects are independent once their mean, which μ has absorbed, is drawn again from its prior."""
    if model.random:
        return random_level_prior(random_rows(b, model)[BETA])
    shift = (BLOCK_SD / model.levels**0.5) * normal(stream) if model.levels else splat(0.0)
    return LevelPrior(shift, splat(EFFECT_PRECISION))


@inline
def library(a: Group, point: Point, p_a: Floats, p_b: Floats, i: int) -> tuple[Rows, Floats, Floats]:
    """Library i's count, its group's mean, and its precision of λ. Group B's counts follow A's."""
    if i < a.size:
        return count_of(a, i), point.mu, library_precision(a, i, p_a)
    return count_of(a, i), point.mu + point.gamma, library_precision(a, i, p_b)


@inline
def level_value(model: LinearModel, values: Rows, i: int) -> Floats:
    """That of library i's level."""
    return values[model.level[i]] if model.levels else splat(0.0)


@subroutine
def residual_after(a: Group, model: LinearModel, point: Point, steps: Rows) -> Floats:
    """With the α of `point`, and every coefficient a step away from it."""
    p_a, p_b = precisions_of(point)
    result = splat(0.0)
    for i in range(len(model.level)):
        count, mean, p = library(a, point, p_a, p_b, i)
        step = level_value(model, steps, i)
        for entry in range(model.level_columns.shape[1] - 1):
            column = model.level_columns[model.level[i], entry]
            step += model.columns[i, column] * steps[model.levels + column]
        centre, spread = delta_given(count, mean + step, p)
        result += count_residual(count, centre + spread * count[NOISE])
    return result


@inline
def adopt_point(tile: Rows, b: Group, model: LinearModel) -> None:
    """After moves that changed only the usual rows of μ and γ."""
    coefficients(b)[model.levels + model.mu] = tile[MU]
    if model.two_groups:
        gamma_rows(model, coefficients(b))[0] = tile[GAMMA]


@inline
def _centre_levels(model: LinearModel, values: Rows) -> None:
    """Hand their mean over to μ."""
    mean = splat(0.0)
    for level in range(model.levels):
        mean += values[level] * (1 / model.levels)
    for level in range(model.levels):
        values[level] -= mean
    values[model.levels + model.mu] += mean


@subroutine
def adopt_coefficients(tile: Rows, a: Group, b: Group, model: LinearModel) -> None:
    """After the coefficients changed: fill the usual rows and the shifts."""
    values = coefficients(b)
    if not model.random:
        _centre_levels(model, values)
    tile[MU] = values[model.levels + model.mu]
    tile[GAMMA] = size_of(model, gamma_rows(model, values))
    shifting_columns = model.mu if model.two_groups else model.columns.shape[1]
    for i in range(len(model.level)):
        shift = level_value(model, values, i)
        for entry in range(model.level_columns.shape[1] - 1):
            column = model.level_columns[model.level[i], entry]
            if column < shifting_columns and column != model.mu:
                shift += model.columns[i, column] * values[model.levels + column]
        count = count_of(a, i)
        count[SHIFT] = shift
        count[OBSERVED] = count[UNSHIFTED] - shift
