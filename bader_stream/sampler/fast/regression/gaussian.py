"""The coefficients given α, in the Gaussian model: a weighted regression with normal priors.

The unknowns are steps from the gene's present coefficients, so that all sums are small and float32 serves. Each is
integrated out in turn, by Gaussian elimination, which leaves its conditional given the later ones. Its *whitened
coordinate* is its value standardised under that conditional; in the Gaussian model, these are independent N(0, 1).

A factorisation has, for each level, the weighted means of its columns and of the observations' gaps, and its weight.
Then come the normal equations, as the upper half of a square matrix whose last column is for the gaps.
"""

from bader_stream.jit.decorators import inline, subroutine
from bader_stream.sampler.fast.closed_form import weigh_observed
from bader_stream.sampler.fast.likelihood import precisions_of
from bader_stream.sampler.fast.prior import Evidence, SlabPrior, set_likelihood, weigh
from bader_stream.sampler.fast.regression.terms import (
    EFFECT_PRECISION,
    LevelPrior,
    LinearModel,
    coefficients,
    gamma_rows,
    library,
    size_of,
)
from bader_stream.sampler.fast.rows import HIDDEN_PRECISION, OBSERVED, WEIGHT
from bader_stream.sampler.fast.tile import Group, Point
from bader_stream.sampler.vector.lanes import Floats, Mask, Rows, any_of, skip, splat, sqrt, where
from bader_stream.sampler.vector.maths import LOG_2, log, maximum, split_exponent

_LEAST_PRECISION = 1e-12
"""Rounding may leave a pivot below zero."""


@inline
def _matrix_of(model: LinearModel, factorisation: Rows) -> tuple[Rows, int]:
    """The normal equations, and their width."""
    width = model.columns.shape[1] + 1
    return skip(factorisation, model.level_rows), width


@inline
def _level_of(model: LinearModel, factorisation: Rows, level: int) -> Rows:
    """A mean for each of the level's entries in `level_columns`, and then the weight."""
    return skip(factorisation, level * (model.level_columns.shape[1] + 1))


@inline
def level_evidence(model: LinearModel, factorisation: Rows, level: int) -> tuple[Floats, Floats]:
    """The level's weight, and the mean gap of its observations from their present means."""
    entries = model.level_columns.shape[1]
    means = _level_of(model, factorisation, level)
    return means[entries], means[entries - 1]


@inline
def _add_outer(model: LinearModel, level: int, matrix: Rows, width: int, vector: Rows, weight: Floats) -> None:
    """Add weight·v·vᵀ, where `vector` has v's values at the level's entries in `level_columns`."""
    entries = model.level_columns.shape[1]
    for entry in range(entries):
        # About a level's mean, a column that is constant in the level is zero.
        if any_of(vector[entry] != 0.0):
            scaled = weight * vector[entry]
            row = skip(matrix, model.level_columns[level, entry] * width)
            for other in range(entry, entries):
                row[model.level_columns[level, other]] += scaled * vector[other]


@inline
def _integrate(matrix: Rows, width: int, pivot: int, precision: Floats, value: Floats, stop: int) -> Floats:
    """Give one unknown its prior, N(−value, 1/precision), and integrate it out of the rows before `stop`.

    Returns its conditional precision.
    """
    row = skip(matrix, pivot * width)
    last = width - 1
    row[pivot] = maximum(row[pivot], _LEAST_PRECISION) + precision
    row[last] -= precision * value
    matrix[last * width + last] += precision * value * value
    inverse = 1.0 / row[pivot]
    for other in range(pivot + 1, stop):
        factor = row[other] * inverse
        if any_of(factor != 0.0):
            for column in range(other, width):
                matrix[other * width + column] -= factor * row[column]
    return row[pivot]


@subroutine
def _integrate_four(matrix: Rows, width: int, first: int) -> None:
    """Integrate four unknowns, from `first` on, out of all later rows, once `_integrate` has done their own rows.

    The equations of a hundred columns outgrow the cache, and this passes over them once for all four.
    """
    a = skip(matrix, first * width)
    b, c, d = skip(a, width), skip(a, 2 * width), skip(a, 3 * width)
    inverse_a, inverse_b = 1.0 / a[first], 1.0 / b[first + 1]
    inverse_c, inverse_d = 1.0 / c[first + 2], 1.0 / d[first + 3]
    for other in range(first + 4, width):
        if any_of((a[other] != 0.0) | (b[other] != 0.0) | (c[other] != 0.0) | (d[other] != 0.0)):
            of_a, of_b = a[other] * inverse_a, b[other] * inverse_b
            of_c, of_d = c[other] * inverse_c, d[other] * inverse_d
            row = skip(matrix, other * width)
            for column in range(other, width):
                row[column] = row[column] - of_a * a[column] - of_b * b[column] - of_c * c[column] - of_d * d[column]


@subroutine
def _add_products(model: LinearModel, matrix: Rows, width: int) -> None:
    """Without levels: Σ u·x·xᵀ over the libraries, three entries at a time so that the sums stay in registers."""
    x, weights, gaps = model.columns, model.work.weights, model.work.gaps
    last = width - 1
    for row in range(last):
        entries = skip(matrix, row * width)
        for first in range(row, last, 3):
            second, third = min(first + 1, last - 1), min(first + 2, last - 1)
            one, two, three, score = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
            for i in range(len(x)):
                scaled = weights[i] * x[i, row]
                one += scaled * x[i, first]
                two += scaled * x[i, second]
                three += scaled * x[i, third]
                if first == row:
                    score += scaled * gaps[i]
            entries[third], entries[second], entries[first] = three, two, one
            entries[last] += score
    squares = splat(0.0)
    for i in range(len(x)):
        squares += weights[i] * gaps[i] * gaps[i]
    matrix[width * width - 1] = squares


@subroutine
def _add_within_levels(model: LinearModel, factorisation: Rows, matrix: Rows, width: int) -> None:
    """The same about each level's running mean (West 1979), which spares float32 a cancellation."""
    vector = model.work.vector
    entries = model.level_columns.shape[1]
    last = entries - 1
    for i in range(len(model.level)):
        level = model.level[i]
        means = _level_of(model, factorisation, level)
        weight_before = means[entries]
        means[entries] += model.work.weights[i]
        share = model.work.weights[i] / means[entries]
        for entry in range(last):
            vector[entry] = model.columns[i, model.level_columns[level, entry]] - means[entry]
            means[entry] += share * vector[entry]
        vector[last] = model.work.gaps[i] - means[last]
        means[last] += share * vector[last]
        if any_of(weight_before > 0.0):
            _add_outer(model, level, matrix, width, vector, share * weight_before)


@inline
def _prior_precision(tile: Rows, model: LinearModel, column: int) -> Floats:
    if column < model.hidden:
        return tile[HIDDEN_PRECISION]
    return splat(0.0 if column == model.mu else EFFECT_PRECISION)


@subroutine
def factorise(
    tile: Rows, a: Group, b: Group, model: LinearModel, point: Point, levels: LevelPrior, factorisation: Rows
) -> Floats:
    """Integrate out all but γ, under the α of `point`. Returns the log of the determinants' part of the likelihood.

    The last corner of the normal equations is left with γ's.
    """
    matrix, width = _matrix_of(model, factorisation)
    values, vector = coefficients(b), model.work.vector
    entries = model.level_columns.shape[1]
    last = entries - 1
    for row in range(model.level_rows):
        factorisation[row] = 0.0
    for row in range(width):
        for column in range(row, width):
            matrix[row * width + column] = 0.0
    p_a, p_b = precisions_of(point)
    product, exponent = splat(1.0), splat(0.0)
    for i in range(len(model.level)):
        count, mean, p = library(a, point, p_a, p_b, i)
        shrink = p / (count[WEIGHT] + p)
        model.work.weights[i] = count[WEIGHT] * shrink
        model.work.gaps[i] = count[OBSERVED] - mean
        product, carry = split_exponent(product * shrink)
        exponent += carry
    if model.levels:
        _add_within_levels(model, factorisation, matrix, width)
    else:
        _add_products(model, matrix, width)

    for level in range(model.levels):
        means = _level_of(model, factorisation, level)
        for entry in range(last):
            vector[entry] = means[entry]
        vector[last] = means[last] + (values[level] + levels.shift)
        shrinkage = levels.precision / (means[entries] + levels.precision)
        _add_outer(model, level, matrix, width, vector, means[entries] * shrinkage)
        product, carry = split_exponent(product * shrinkage)
        exponent += carry
    for column in range(model.mu + 1):
        prior_precision = _prior_precision(tile, model, column)
        first = column - column % 4
        is_among_four = first + 3 <= model.mu
        stop = first + 4 if is_among_four else width
        precision = _integrate(matrix, width, column, prior_precision, values[model.levels + column], stop)
        if column == first + 3:
            _integrate_four(matrix, width, first)
        product, carry = split_exponent(product / precision)
        exponent += carry
    return 0.5 * (log(product) + LOG_2 * exponent)


@inline
def keep_where(model: LinearModel, keeps: Mask, factorisation: Rows, otherwise: Rows) -> None:
    """Where `keeps` is false, `factorisation` becomes a copy of `otherwise`."""
    for index in range(model.level_rows):
        factorisation[index] = where(keeps, factorisation[index], otherwise[index])
    width = model.columns.shape[1] + 1
    for row in range(width):
        start = model.level_rows + row * width
        for index in range(start + row, start + width):
            factorisation[index] = where(keeps, factorisation[index], otherwise[index])


@subroutine
def _in_slab(b: Group, model: LinearModel, factorisation: Rows, precision: Floats) -> tuple[Floats, Floats]:
    """Integrate out γ too, in the workspace's corner. Returns the squares that remain, and the slab's log factor."""
    matrix, width = _matrix_of(model, factorisation)
    gamma, corner = gamma_rows(model, coefficients(b)), model.work.corner
    size = model.tested + 1
    for row in range(size):
        for column in range(row, size):
            corner[row * size + column] = matrix[(model.mu + 1 + row) * width + model.mu + 1 + column]
    product, exponent = splat(1.0), splat(0.0)
    for index in range(model.tested):
        shrinkage = precision / _integrate(corner, size, index, precision, gamma[index], size)
        product, carry = split_exponent(product * shrinkage)
        exponent += carry
    return corner[size * size - 1], 0.5 * (log(product) + LOG_2 * exponent)


@inline
def _squares_at_zero(b: Group, model: LinearModel, factorisation: Rows) -> Floats:
    matrix, width = _matrix_of(model, factorisation)
    gamma = gamma_rows(model, coefficients(b))
    squares = matrix[width * width - 1]
    for index in range(model.tested):
        row = skip(matrix, (model.mu + 1 + index) * width + model.mu + 1)
        slope = row[model.tested] + 0.5 * row[index] * gamma[index]
        for other in range(index + 1, model.tested):
            slope += row[other] * gamma[other]
        squares += 2.0 * gamma[index] * slope
    return squares


@inline
def _single_gamma(model: LinearModel, factorisation: Rows) -> tuple[Floats, Floats, Floats]:
    """For a γ of one coefficient: the step to its least squares, its precision, and the squares that remain there."""
    matrix, width = _matrix_of(model, factorisation)
    row = skip(matrix, (width - 2) * (width + 1))
    precision = maximum(row[0], 1e-6)
    step = row[1] / precision
    return step, precision, matrix[width * width - 1] - step * row[1]


@inline
def observed_gamma(b: Group, model: LinearModel, factorisation: Rows) -> tuple[Floats, Floats]:
    """What the counts alone say of a single γ, and its precision."""
    step, precision, _ = _single_gamma(model, factorisation)
    return gamma_rows(model, coefficients(b))[0] + step, precision


@subroutine
def evidence_of(
    b: Group, model: LinearModel, factorisation: Rows, log_determinants: Floats, prior: SlabPrior, rows: Rows
) -> Evidence:
    """With I and all coefficients integrated out."""
    if model.tested == 1:
        observed, precision = observed_gamma(b, model, factorisation)
        _, _, squares = _single_gamma(model, factorisation)
        return weigh_observed(prior, observed, precision, rows, log_determinants - 0.5 * squares, splat(1.0))
    for slab in range(prior.length):
        squares, log_factor = _in_slab(b, model, factorisation, prior.precisions[slab])
        set_likelihood(rows, slab, log_factor - 0.5 * squares, splat(1.0))
    return weigh(prior, -0.5 * _squares_at_zero(b, model, factorisation), rows, log_determinants, splat(1.0))


@subroutine
def whiten(b: Group, model: LinearModel, factorisation: Rows, levels: LevelPrior, whitened: Rows) -> None:
    """The present coefficients but γ."""
    matrix, width = _matrix_of(model, factorisation)
    for level in range(model.levels):
        weight, gap = level_evidence(model, factorisation, level)
        score = weight * gap - levels.precision * (coefficients(b)[level] + levels.shift)
        whitened[level] = -score / sqrt(weight + levels.precision)
    for row in range(model.mu + 1):
        whitened[model.levels + row] = -matrix[row * width + width - 1] / sqrt(matrix[row * (width + 1)])


@subroutine
def whiten_gamma(b: Group, model: LinearModel, factorisation: Rows, precision: Floats, whitened: Rows) -> None:
    """The present γ, in the slab of this precision."""
    _in_slab(b, model, factorisation, precision)
    corner = model.work.corner
    size = model.tested + 1
    for row in range(model.tested):
        gamma_rows(model, whitened)[row] = -corner[row * size + size - 1] / sqrt(corner[row * (size + 1)])


@inline
def _back_substitute(matrix: Rows, width: int, unknowns: int, whitened: Rows, steps: Rows) -> None:
    """The steps of the first `unknowns`, given any later ones."""
    for row in range(unknowns - 1, -1, -1):
        score = matrix[row * width + width - 1]
        precision = matrix[row * (width + 1)]
        for column in range(row + 1, width - 1):
            score -= matrix[row * width + column] * steps[column]
        steps[row] = (score + sqrt(precision) * whitened[row]) / precision


@subroutine
def find_steps(
    b: Group,
    model: LinearModel,
    factorisation: Rows,
    levels: LevelPrior,
    precision: Floats,
    de: Mask,
    whitened: Rows,
    steps: Rows,
) -> Floats:
    """The steps to these coordinates, with γ in the slab of this precision or at zero. Returns its size in the slab."""
    matrix, width = _matrix_of(model, factorisation)
    values, in_slab = coefficients(b), model.work.vector
    gamma, gamma_steps = gamma_rows(model, values), gamma_rows(model, steps)
    _in_slab(b, model, factorisation, precision)
    _back_substitute(model.work.corner, model.tested + 1, model.tested, gamma_rows(model, whitened), gamma_steps)
    for index in range(model.tested):
        in_slab[index] = gamma[index] + gamma_steps[index]
        gamma_steps[index] = where(de, gamma_steps[index], -gamma[index])
    _back_substitute(matrix, width, model.mu + 1, skip(whitened, model.levels), skip(steps, model.levels))
    for level in range(model.levels):
        means = _level_of(model, factorisation, level)
        weight, gap = level_evidence(model, factorisation, level)
        for entry in range(model.level_columns.shape[1] - 1):
            gap -= means[entry] * steps[model.levels + model.level_columns[level, entry]]
        score = weight * gap - levels.precision * (values[level] + levels.shift)
        level_precision = weight + levels.precision
        steps[level] = (score + sqrt(level_precision) * whitened[level]) / level_precision
    return size_of(model, in_slab)
