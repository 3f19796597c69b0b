"""Block effects: each library's mean is its group's plus a shift.

The row OBSERVED holds y less that shift, so every other move runs unchanged, given the effects. The factor with most
levels has one effect for each, which sum to zero. Any others come as orthonormal contrasts. All are N(0, BLOCK_SD²).
"""

from typing import NamedTuple

from numpy.typing import NDArray

from bader_stream.base.jit import inline, subroutine
from bader_stream.model.blocks import Blocks
from bader_stream.model.priors import BLOCK_SD
from bader_stream.sampler.fast.closed_form import evidence_of, gamma_given, slab_at
from bader_stream.sampler.fast.layout import (
    GAMMA,
    MU,
    NOISE,
    OBSERVED,
    SHIFT,
    UNSHIFTED,
    WEIGHT,
    Group,
    count_of,
    load_point,
)
from bader_stream.sampler.fast.likelihood import Gaussian, count_residual, delta_given, observed_precision, precision_of
from bader_stream.sampler.fast.prior import SPIKE, SlabPrior
from bader_stream.sampler.vector.lanes import Floats, Mask, Rows, skip, splat, sqrt, where
from bader_stream.sampler.vector.maths import maximum
from bader_stream.sampler.vector.random import log_uniform, normal, student_t4, uniform

PRECISION = BLOCK_SD**-2
_WALK_SCALE = 1.8


class Blocking(NamedTuple):
    """See `model.blocks.Blocks`. `work` has the rows that `work_rows` counts."""

    level: NDArray
    contrasts: NDArray
    paired: bool
    levels: int
    work: Rows


def work_rows(blocks: Blocks | None) -> int:
    """The joint move needs most: weights, the levels' means, the normal equations, and a solution."""
    if blocks is None:
        return 0
    libraries, width = len(blocks.level), blocks.contrasts.shape[1] + 3
    return libraries + (libraries + width) * (width + 2)


@inline
def _library(tile: Rows, a: Group, b: Group, p_a: Floats, p_b: Floats, i: int) -> tuple[Rows, Floats, Floats]:
    """Library i's count, and its group's mean and p. Group B's counts follow A's."""
    if i < a.size:
        return count_of(a, i), tile[MU], p_a
    return count_of(a, i), tile[MU] + tile[GAMMA], p_b


@inline
def _residual_change(count: Rows, mean: Floats, p: Floats, step: Floats) -> Floats:
    """When the library's mean moves by `step`."""
    centre, spread = delta_given(count, mean, p)
    delta = centre + spread * count[NOISE]
    return count_residual(count, delta + p * spread * spread * step) - count_residual(count, delta)


@inline
def _covariate(blocking: Blocking, a: Group, i: int, column: int) -> Floats:
    """The regression's columns are the contrasts, 1 for μ, [i in B] for γ, and last the observations."""
    beyond = column - blocking.contrasts.shape[1]
    if beyond == 2:
        return count_of(a, i)[UNSHIFTED]
    return splat(blocking.contrasts[i, column] if beyond < 0 else 1.0 * (beyond == 0 or i >= a.size))


@inline
def _shift_of(blocking: Blocking, effects: Rows, i: int) -> Floats:
    shift = effects[blocking.level[i]]
    for column in range(blocking.contrasts.shape[1]):
        shift += blocking.contrasts[i, column] * effects[blocking.levels + column]
    return shift


@subroutine
def settle(tile: Rows, a: Group, blocking: Blocking, effects: Rows) -> None:
    """Hand the levels' mean over to μ, and work out each library's shift afresh."""
    mean = splat(0.0)
    for level in range(blocking.levels):
        mean += effects[level] * (1 / blocking.levels)
    tile[MU] += mean
    for level in range(blocking.levels):
        effects[level] -= mean
    for i in range(len(blocking.level)):
        count = count_of(a, i)
        count[SHIFT] = _shift_of(blocking, effects, i)
        count[OBSERVED] = count[UNSHIFTED] - count[SHIFT]


@inline
def _add_outer(matrix: Rows, width: int, vector: Rows, weight: Floats) -> None:
    for row in range(width):
        scaled = weight * vector[row]
        for column in range(row, width):
            matrix[row * width + column] += scaled * vector[column]


@subroutine
def _normal_equations(a: Group, blocking: Blocking, u: Rows, means: Rows, matrix: Rows, vector: Rows) -> None:
    """With the levels' effects integrated out: scatter within levels, plus the levels' means at a small weight.

    `means` gets each level's weighted mean of each column, and then its total weight.
    """
    width, libraries = blocking.contrasts.shape[1] + 3, len(blocking.level)
    for place in range(blocking.levels * (width + 1)):
        means[place] = 0.0
    for place in range(width * width):
        matrix[place] = PRECISION * (place % (width + 1) == 0 and place // width < width - 3)
    for i in range(libraries):
        own = skip(means, blocking.level[i] * (width + 1))
        own[width] += u[i]
        share = u[i] / own[width]
        for column in range(width):
            vector[column] = _covariate(blocking, a, i, column) - own[column]
            own[column] += share * vector[column]
        _add_outer(matrix, width, vector, share * (own[width] - u[i]))
    for level in range(blocking.levels):
        own = skip(means, level * (width + 1))
        _add_outer(matrix, width, own, own[width] * PRECISION / (own[width] + PRECISION))


@inline
def _eliminate(matrix: Rows, width: int) -> None:
    """Integrate out the contrasts and μ in turn. Each row is left as that unknown's conditional given later ones."""
    for pivot in range(width - 2):
        for row in range(pivot + 1, width - 1):
            factor = matrix[pivot * width + row] / matrix[pivot * (width + 1)]
            for column in range(row, width):
                matrix[row * width + column] -= factor * matrix[pivot * width + column]


@inline
def as_two_groups(precision: Floats, observed: Floats) -> tuple[Gaussian, Gaussian]:
    """For an observation of γ alone, the closed form of two groups serves, with A's mean known to be zero."""
    return Gaussian(splat(0.0), splat(1e18), splat(0.0)), Gaussian(splat(0.0), precision, observed)


@inline
def _draw_gamma(stream: Rows, precision: Floats, observed: Floats, slabs: SlabPrior) -> Floats:
    a, b = as_two_groups(precision, observed)
    slab = slab_at(evidence_of(a, b, slabs), uniform(stream))
    centre, sd = gamma_given(a, b, slab, slabs)
    return where(slab == SPIKE, 0.0, centre + sd * normal(stream))


@subroutine
def joint_move(
    tile: Rows, a: Group, b: Group, effects: Rows, blocking: Blocking, slabs: SlabPrior
) -> tuple[Floats, Floats]:
    """Draw I, γ, μ and all effects at once from the Gaussian model, and accept with exp(change of residual).

    Returns the observed γ and its precision, with μ and the effects integrated out.
    """
    libraries, contrasts = blocking.contrasts.shape
    width, point = contrasts + 3, load_point(tile, GAMMA)
    p_a, p_b = precision_of(point.alpha_a), precision_of(point.alpha_b)
    u = blocking.work
    means = skip(u, libraries)
    matrix = skip(means, blocking.levels * (width + 1))
    new = skip(matrix, width * width)
    solution = skip(new, blocking.levels)
    for i in range(libraries):
        count, _, p = _library(tile, a, b, p_a, p_b, i)
        u[i] = observed_precision(count, p)
    _normal_equations(a, blocking, u, means, matrix, solution)
    _eliminate(matrix, width)

    # The solution is the contrasts, μ and γ. It lies right after the levels, as the contrasts do in the state.
    last = (width - 2) * (width + 1)
    gamma_precision = maximum(matrix[last], 1e-12)
    observed = matrix[last + 1] / gamma_precision
    solution[width - 2] = _draw_gamma(tile, gamma_precision, observed, slabs)
    for row in range(width - 3, -1, -1):
        pull, own = matrix[row * width + width - 1], matrix[row * (width + 1)]
        for column in range(row + 1, width - 1):
            pull -= matrix[row * width + column] * solution[column]
        solution[row] = (pull + sqrt(own) * normal(tile)) / own
    for level in range(blocking.levels):
        own_means = skip(means, level * (width + 1))
        gap, precision = own_means[width - 1], own_means[width] + PRECISION
        for column in range(width - 1):
            gap -= own_means[column] * solution[column]
        new[level] = (gap * own_means[width] + sqrt(precision) * normal(tile)) / precision

    change = splat(0.0)
    for i in range(libraries):
        count, mean, p = _library(tile, a, b, p_a, p_b, i)
        target = solution[contrasts] + (i >= a.size) * 1.0 * solution[contrasts + 1] + _shift_of(blocking, new, i)
        change += _residual_change(count, mean, p, target - mean - count[SHIFT])
    accept = log_uniform(tile) < change
    tile[MU], tile[GAMMA] = (
        where(accept, solution[contrasts], point.mu),
        where(accept, solution[contrasts + 1], point.gamma),
    )
    for place in range(blocking.levels + contrasts):
        effects[place] = where(accept, new[place], effects[place])
    settle(tile, a, blocking, effects)
    return observed, gamma_precision


@inline
def _gain(count: Rows, mean: Floats, p: Floats, step: Floats) -> Floats:
    """The change of the library's log-likelihood when its mean moves by `step`."""
    u = observed_precision(count, p)
    return u * step * (count[OBSERVED] - mean - 0.5 * step) + _residual_change(count, mean, p, step)


@inline
def _accepted(stream: Rows, gain: Floats, effect: Floats, step: Floats) -> Mask:
    return log_uniform(stream) < gain - PRECISION * step * (effect + 0.5 * step)


@subroutine
def walk_effects(tile: Rows, a: Group, b: Group, effects: Rows, blocking: Blocking) -> None:
    """A random walk on each effect alone. With many levels of few reads, the joint move is seldom accepted."""
    libraries, contrasts = blocking.contrasts.shape
    point = load_point(tile, GAMMA)
    p_a, p_b = precision_of(point.alpha_a), precision_of(point.alpha_b)

    # The levels are independent once their mean, which μ has absorbed, is drawn again from its prior.
    steps, gains = blocking.work, skip(blocking.work, blocking.levels)
    mean_effect = (BLOCK_SD / blocking.levels**0.5) * normal(tile)
    for level in range(blocking.levels):
        steps[level], gains[level] = PRECISION, 0.0
    for i in range(libraries):
        count, _, p = _library(tile, a, b, p_a, p_b, i)
        steps[blocking.level[i]] += observed_precision(count, p)
    for level in range(blocking.levels):
        steps[level] = _WALK_SCALE * student_t4(tile) / sqrt(steps[level])
    for i in range(libraries):
        count, mean, p = _library(tile, a, b, p_a, p_b, i)
        gains[blocking.level[i]] += _gain(count, mean, p, steps[blocking.level[i]])
    for level in range(blocking.levels):
        effects[level] += where(
            _accepted(tile, gains[level], effects[level] + mean_effect, steps[level]), steps[level], 0.0
        )
    settle(tile, a, blocking, effects)

    for column in range(contrasts):
        precision, gain = splat(PRECISION), splat(0.0)
        for i in range(libraries):
            count, _, p = _library(tile, a, b, p_a, p_b, i)
            precision += blocking.contrasts[i, column] ** 2 * count[WEIGHT] * (p / (count[WEIGHT] + p))
        step, place = _WALK_SCALE * student_t4(tile) / sqrt(precision), blocking.levels + column
        for i in range(libraries):
            count, mean, p = _library(tile, a, b, p_a, p_b, i)
            gain += _gain(count, mean, p, blocking.contrasts[i, column] * step)
        effects[place] += where(_accepted(tile, gain, effects[place], step), step, 0.0)
        settle(tile, a, blocking, effects)
