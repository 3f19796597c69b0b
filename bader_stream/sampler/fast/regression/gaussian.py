"""The coefficients given α, in the Gaussian model: a weighted regression with normal priors.

The unknowns are steps from the gene's present coefficients, so that all sums are small and float32 serves. Each is
integrated out in turn, which leaves its conditional given the later ones. Its *place* is its value standardised under
that conditional; in the Gaussian model, places are independent N(0, 1).
"""

from bader_stream.base.jit import inline, subroutine
from bader_stream.model.priors import WIDE_SD
from bader_stream.sampler.fast.closed_form import Evidence
from bader_stream.sampler.fast.layout import HIDDEN_PRECISION, OBSERVED, WEIGHT, Group, Point
from bader_stream.sampler.fast.likelihood import precision_of
from bader_stream.sampler.fast.prior import IMPOSSIBLE, WIDE, SlabPrior
from bader_stream.sampler.fast.regression.terms import PRECISION, Model, coefficients, gamma_rows, library, size_of
from bader_stream.sampler.vector.lanes import Floats, Mask, Rows, any_of, skip, splat, sqrt, where
from bader_stream.sampler.vector.maths import LOG_2, exp, log, maximum, split_exponent


@inline
def _add_outer(matrix: Rows, width: int, vector: Rows, weight: Floats) -> None:
    for row in range(width):
        scaled = weight * vector[row]
        for column in range(row, width):
            matrix[row * width + column] += scaled * vector[column]


@inline
def _integrate(matrix: Rows, width: int, pivot: int, precision: Floats, value: Floats) -> Floats:
    """Give one unknown its prior, N(−value, 1/precision), and integrate it out. Returns its conditional precision."""
    row, last = skip(matrix, pivot * width), width - 1
    own = row[pivot] = maximum(row[pivot], 1e-12) + precision
    row[last] -= precision * value
    matrix[last * width + last] += precision * value * value
    inverse = 1.0 / own
    for other in range(pivot + 1, width):
        factor = row[other] * inverse
        for column in range(other, width):
            matrix[other * width + column] -= factor * row[column]
    return own


@inline
def _matrix_of(model: Model, fit: Rows) -> tuple[Rows, int]:
    width = model.columns.shape[1] + 1
    return skip(fit, model.levels * (width + 1)), width


@subroutine
def _add_products(model: Model, matrix: Rows, width: int) -> None:
    """Without levels: Σ u·x·xᵀ over the libraries, three entries at a time so that the sums stay in registers."""
    libraries, last, x = len(model.level), width - 1, model.columns
    weights, gaps, squares = model.each, skip(model.each, libraries), splat(0.0)
    for row in range(last):
        for first in range(row, last, 3):
            second, third = min(first + 1, last - 1), min(first + 2, last - 1)
            one, two, three, pull = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
            for i in range(libraries):
                scaled = weights[i] * x[i, row]
                one, two, three = one + scaled * x[i, first], two + scaled * x[i, second], three + scaled * x[i, third]
                if first == row:
                    pull += scaled * gaps[i]
            own = skip(matrix, row * width)
            own[third], own[second], own[first] = three, two, one
            own[last] += pull
    for i in range(libraries):
        squares += weights[i] * gaps[i] * gaps[i]
    matrix[width * width - 1] = squares


@subroutine
def _add_within_levels(model: Model, fit: Rows, matrix: Rows, width: int) -> None:
    """The same about each level's running mean, which spares float32 a cancellation."""
    libraries, last, vector = len(model.level), width - 1, model.vector
    for i in range(libraries):
        own = skip(fit, model.level[i] * (width + 1))
        u, before = model.each[i], own[width]
        share, own[width] = u / (before + u), before + u
        for column in range(last):
            vector[column] = model.columns[i, column] - own[column]
            own[column] += share * vector[column]
        vector[last] = model.each[libraries + i] - own[last]
        own[last] += share * vector[last]
        if any_of(before > 0.0):
            _add_outer(matrix, width, vector, share * before)


@subroutine
def factorise(tile: Rows, a: Group, b: Group, model: Model, point: Point, mean_effect: Floats, fit: Rows) -> Floats:
    """Integrate out all but γ, under the α of `point`. Returns the log-likelihood's factors so far.

    `fit` gets each level's weighted means of the columns and of the observations' gaps, and its weight. Then come the
    normal equations, whose last corner is left with γ's own.
    """
    (matrix, width), values, vector = _matrix_of(model, fit), coefficients(b), model.vector
    for index in range(model.levels * (width + 1) + width * width):
        fit[index] = 0.0
    p_a, p_b, last, libraries = precision_of(point.alpha_a), precision_of(point.alpha_b), width - 1, len(model.level)
    product, exponent = splat(1.0), splat(0.0)
    for i in range(libraries):
        count, mean, p = library(a, point, p_a, p_b, i)
        shrink = p / (count[WEIGHT] + p)
        model.each[i], model.each[libraries + i] = count[WEIGHT] * shrink, count[OBSERVED] - mean
        product, carry = split_exponent(product * shrink)
        exponent += carry
    if model.levels:
        _add_within_levels(model, fit, matrix, width)
    else:
        _add_products(model, matrix, width)
    for level in range(model.levels):
        own = skip(fit, level * (width + 1))
        for column in range(last):
            vector[column] = own[column]
        vector[last], variance = own[last] + (values[level] + mean_effect), 1.0 / (own[width] + PRECISION)
        _add_outer(matrix, width, vector, own[width] * PRECISION * variance)
        product, carry = split_exponent(product * variance)
        exponent += carry
    for column in range(model.mu + 1):
        precision = tile[HIDDEN_PRECISION] if column < model.hidden else splat(PRECISION * (column < model.mu))
        product, carry = split_exponent(
            product / _integrate(matrix, width, column, precision, values[model.levels + column])
        )
        exponent += carry
    return 0.5 * (log(product) + LOG_2 * exponent)


@subroutine
def _in_slab(b: Group, model: Model, fit: Rows, precision: Floats) -> tuple[Floats, Floats]:
    """Integrate out γ too, in `model.corner`. Returns the squares that remain, and the log of the slab's own factor."""
    (matrix, width), gamma, size = _matrix_of(model, fit), gamma_rows(model, coefficients(b)), model.tested + 1
    for row in range(size):
        for column in range(row, size):
            model.corner[row * size + column] = matrix[(model.mu + 1 + row) * width + model.mu + 1 + column]
    factor = splat(0.0)
    for index in range(model.tested):
        factor += 0.5 * log(precision / _integrate(model.corner, size, index, precision, gamma[index]))
    return model.corner[size * size - 1], factor


@subroutine
def weigh(b: Group, model: Model, fit: Rows, so_far: Floats, prior: SlabPrior) -> Evidence:
    spike = squares_at_zero(b, model, fit)
    narrow, factor = _in_slab(b, model, fit, splat(prior.sd**-2))
    log_spike, log_narrow, log_wide = (
        prior.log_spike - 0.5 * spike,
        prior.log_narrow + factor - 0.5 * narrow,
        splat(IMPOSSIBLE),
    )
    if prior.log_wide > IMPOSSIBLE:
        wide, factor = _in_slab(b, model, fit, splat(WIDE_SD**-2))
        log_wide = prior.log_wide + factor - 0.5 * wide
    top = maximum(maximum(log_narrow, log_wide), log_spike)
    spike, narrow = exp(maximum(log_spike - top, -60.0)), exp(maximum(log_narrow - top, -60.0))
    wide = where(log_wide - top > -60.0, exp(log_wide - top), 0.0)
    whole = spike + narrow + wide
    scale = 1.0 / whole
    return Evidence(so_far + top + log(whole), spike * scale, (narrow + wide) * scale, wide * scale)


@inline
def squares_at_zero(b: Group, model: Model, fit: Rows) -> Floats:
    (matrix, width), gamma = _matrix_of(model, fit), gamma_rows(model, coefficients(b))
    squares = matrix[width * width - 1]
    for index in range(model.tested):
        row = skip(matrix, (model.mu + 1 + index) * width + model.mu + 1)
        pull = row[model.tested] + 0.5 * row[index] * gamma[index]
        for other in range(index + 1, model.tested):
            pull += row[other] * gamma[other]
        squares += 2.0 * gamma[index] * pull
    return squares


@inline
def observed_gamma(b: Group, model: Model, fit: Rows) -> tuple[Floats, Floats]:
    """What the counts alone say of a single γ, and its precision."""
    matrix, width = _matrix_of(model, fit)
    precision = maximum(matrix[(width - 2) * (width + 1)], 1e-6)
    return gamma_rows(model, coefficients(b))[0] + matrix[(width - 2) * (width + 1) + 1] / precision, precision


@inline
def chi_squared(b: Group, model: Model, fit: Rows) -> Floats:
    """How much better the wide slab's γ fits than zero does."""
    return maximum(squares_at_zero(b, model, fit) - _in_slab(b, model, fit, splat(WIDE_SD**-2))[0], 0.0)


@inline
def slab_precision(slab: Floats, prior: SlabPrior) -> Floats:
    return where(slab == WIDE, WIDE_SD**-2, prior.sd**-2)


@subroutine
def whiten(b: Group, model: Model, fit: Rows, mean_effect: Floats, whitened: Rows) -> None:
    """Of the present coefficients but γ."""
    (matrix, width), values = _matrix_of(model, fit), coefficients(b)
    for level in range(model.levels):
        own = skip(fit, level * (width + 1))
        whitened[level] = (PRECISION * (values[level] + mean_effect) - own[width] * own[width - 1]) / sqrt(
            own[width] + PRECISION
        )
    for row in range(model.mu + 1):
        whitened[model.levels + row] = -matrix[row * width + width - 1] / sqrt(matrix[row * (width + 1)])


@subroutine
def whiten_gamma(b: Group, model: Model, fit: Rows, precision: Floats, whitened: Rows) -> None:
    """Of the present γ, in the slab of this precision."""
    _in_slab(b, model, fit, precision)
    size = model.tested + 1
    for row in range(model.tested):
        gamma_rows(model, whitened)[row] = -model.corner[row * size + size - 1] / sqrt(model.corner[row * (size + 1)])


@inline
def _solve(matrix: Rows, width: int, unknowns: int, whitened: Rows, steps: Rows) -> None:
    """The steps of the first `unknowns`, given any later ones."""
    for row in range(unknowns - 1, -1, -1):
        pull, own = matrix[row * width + width - 1], matrix[row * (width + 1)]
        for column in range(row + 1, width - 1):
            pull -= matrix[row * width + column] * steps[column]
        steps[row] = (pull + sqrt(own) * whitened[row]) / own


@subroutine
def find_steps(
    b: Group, model: Model, fit: Rows, mean_effect: Floats, precision: Floats, de: Mask, whitened: Rows, steps: Rows
) -> Floats:
    """The steps to these places, with γ in the slab of this precision or at zero. Returns its size in the slab."""
    (matrix, width), values = _matrix_of(model, fit), coefficients(b)
    gamma, gamma_steps = gamma_rows(model, values), gamma_rows(model, steps)
    _in_slab(b, model, fit, precision)
    _solve(model.corner, model.tested + 1, model.tested, gamma_rows(model, whitened), gamma_steps)
    for index in range(model.tested):
        model.vector[index] = gamma[index] + gamma_steps[index]
        gamma_steps[index] = where(de, gamma_steps[index], -gamma[index])
    _solve(matrix, width, model.mu + 1, skip(whitened, model.levels), skip(steps, model.levels))
    for level in range(model.levels):
        own = skip(fit, level * (width + 1))
        gap, own_precision = own[width - 1], own[width] + PRECISION
        for column in range(width - 1):
            gap -= own[column] * steps[model.levels + column]
        pull = gap * own[width] - PRECISION * (values[level] + mean_effect)
        steps[level] = (pull + sqrt(own_precision) * whitened[level]) / own_precision
    return size_of(model, model.vector)
