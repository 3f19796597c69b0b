"""A gene's coefficients, and the shift that they give each library's mean.

The row OBSERVED holds y less that shift, so moves that know only the groups' means run unchanged. With two groups, γ
is B's mean less A's. In a design, all libraries are in A and γ is part of the shift.

The coefficients follow the last count: the levels' effects, then one for each of `Regression.columns`. Their values
under the last offer come next. μ and γ are also in their usual rows, where a γ of several has its root mean square.
"""

from typing import NamedTuple

from numpy.typing import NDArray

from bader_stream.base.jit import inline, subroutine
from bader_stream.model.design import Regression
from bader_stream.model.priors import BLOCK_SD
from bader_stream.sampler.fast.layout import GAMMA, MU, NOISE, OBSERVED, SHIFT, UNSHIFTED, Group, Point, count_of
from bader_stream.sampler.fast.likelihood import count_residual, delta_given, precision_of
from bader_stream.sampler.vector.lanes import Floats, Rows, rows_of, skip, splat, sqrt
from bader_stream.sampler.vector.random import normal

PRECISION = BLOCK_SD**-2


class Model(NamedTuple):
    """A `Regression`, the places of its coefficients, and room to work."""

    level: NDArray
    columns: NDArray
    levels: int
    hidden: int
    tested: int
    paired: bool
    two_groups: bool
    mu: int
    """μ's place among the columns. γ follows it."""
    size: int
    """The number of coefficients."""
    here: Rows
    there: Rows
    """Two factorisations; see `gaussian.factorise`."""
    corner: Rows
    vector: Rows
    whitened: Rows
    new_whitened: Rows
    steps: Rows
    new_steps: Rows
    each: Rows
    """Each library's weight, then each one's gap from its present mean."""


@inline
def fit_rows(model: Model) -> int:
    width = model.columns.shape[1] + 1
    return model.levels * (width + 1) + width * width


def work_rows(regression: Regression) -> int:
    levels, width = regression.levels, regression.columns.shape[1] + 1
    return 2 * levels * (width + 1) + 3 * width * width + 5 * (levels + width) + 2 * len(regression.level)


@inline
def model_of(own: Regression, two_groups: bool, work: NDArray) -> Model:
    width = own.columns.shape[1] + 1
    fit, room = own.levels * (width + 1) + width * width, own.levels + width
    here, rest = rows_of(work), skip(rows_of(work), 2 * fit + width * width)
    return Model(
        own.level,
        own.columns,
        own.levels,
        own.hidden,
        own.tested,
        own.paired,
        two_groups,
        width - 2 - own.tested,
        room - 1,
        here,
        skip(here, fit),
        skip(here, 2 * fit),
        rest,
        skip(rest, room),
        skip(rest, 2 * room),
        skip(rest, 3 * room),
        skip(rest, 4 * room),
        skip(rest, 5 * room),
    )


@inline
def coefficients(b: Group) -> Rows:
    return count_of(b, b.size)


@inline
def gamma_rows(model: Model, values: Rows) -> Rows:
    return skip(values, model.levels + model.mu + 1)


@inline
def size_of(model: Model, gamma: Rows) -> Floats:
    """One coefficient itself, or the root mean square of several."""
    if model.tested == 1:
        return gamma[0]
    squares = splat(0.0)
    for index in range(model.tested):
        squares += gamma[index] * gamma[index]
    return sqrt(squares * (1 / model.tested))


@inline
def mean_effect(stream: Rows, model: Model) -> Floats:
    """The levels' effects are independent once their mean, which μ has absorbed, is drawn again from its prior."""
    return (BLOCK_SD / model.levels**0.5) * normal(stream) if model.levels else splat(0.0)


@inline
def library(a: Group, point: Point, p_a: Floats, p_b: Floats, i: int) -> tuple[Rows, Floats, Floats]:
    """Library i's count, and its group's mean and p. Group B's counts follow A's."""
    if i < a.size:
        return count_of(a, i), point.mu, p_a
    return count_of(a, i), point.mu + point.gamma, p_b


@subroutine
def residual_after(a: Group, model: Model, point: Point, steps: Rows) -> Floats:
    """With the α of `point`, and every coefficient a step away from it."""
    p_a, p_b, result = precision_of(point.alpha_a), precision_of(point.alpha_b), splat(0.0)
    for i in range(len(model.level)):
        count, mean, p = library(a, point, p_a, p_b, i)
        step = steps[model.level[i]] if model.levels else splat(0.0)
        for column in range(model.columns.shape[1]):
            step += model.columns[i, column] * steps[model.levels + column]
        centre, spread = delta_given(count, mean + step, p)
        result += count_residual(count, centre + spread * count[NOISE])
    return result


@inline
def adopt(tile: Rows, b: Group, model: Model) -> None:
    """After moves that changed only the usual rows."""
    coefficients(b)[model.levels + model.mu] = tile[MU]
    if model.two_groups:
        gamma_rows(model, coefficients(b))[0] = tile[GAMMA]


@subroutine
def settle(tile: Rows, a: Group, b: Group, model: Model) -> None:
    """After the coefficients changed: hand the levels' mean over to μ, and fill the usual rows and the shifts."""
    values, mean = coefficients(b), splat(0.0)
    for level in range(model.levels):
        mean += values[level] * (1 / model.levels)
    for level in range(model.levels):
        values[level] -= mean
    values[model.levels + model.mu] += mean
    tile[MU], tile[GAMMA] = values[model.levels + model.mu], size_of(model, gamma_rows(model, values))
    for i in range(len(model.level)):
        count, shift = count_of(a, i), values[model.level[i]] if model.levels else splat(0.0)
        for column in range(model.mu if model.two_groups else model.columns.shape[1]):
            shift += (model.columns[i, column] if column != model.mu else 0.0) * values[model.levels + column]
        count[SHIFT], count[OBSERVED] = shift, count[UNSHIFTED] - shift
