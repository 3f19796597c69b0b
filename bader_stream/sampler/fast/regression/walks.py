"""Random walks of a regression that do not rely on the Gaussian model."""

from bader_stream.jit.decorators import inline, subroutine
from bader_stream.sampler.fast.dispersion import AlphaPrior, log_prior_alphas
from bader_stream.sampler.fast.likelihood import (
    count_residual,
    delta_given,
    observed_precision,
    precision_of,
    precisions_of,
)
from bader_stream.sampler.fast.noise import walk_noise
from bader_stream.sampler.fast.regression.random_intercept import log_prior_beta
from bader_stream.sampler.fast.regression.terms import (
    LinearModel,
    adopt_coefficients,
    coefficients,
    level_prior,
    library,
    random_rows,
)
from bader_stream.sampler.fast.rescue import random_step
from bader_stream.sampler.fast.rows import BETA, NOISE, OBSERVED, POINT
from bader_stream.sampler.fast.tile import Group, Point, choose_point, load_point, store_point
from bader_stream.sampler.fast.zeros import convert, first_read_at, log_likelihood
from bader_stream.sampler.vector.lanes import Floats, Rows, sqrt, where
from bader_stream.sampler.vector.maths import exp, log
from bader_stream.sampler.vector.random import log_uniform, student_t4, uniform

_WALK_SCALE = 1.8
"""In sds of the Gaussian model. Under the 2.4 that suits a normal step, since Student's t is wider."""
_STRETCH_SCALE = 0.3
"""Of `random_step`: stretches from 3%, which suits a hundred libraries, to over twofold."""


@inline
def _gain(count: Rows, mean: Floats, p: Floats, step: Floats) -> Floats:
    """The change of the library's log-likelihood when its mean moves by `step`."""
    centre, spread = delta_given(count, mean, p)
    delta = centre + spread * count[NOISE]
    residual = count_residual(count, delta + p * spread * spread * step) - count_residual(count, delta)
    return observed_precision(count, p) * step * (count[OBSERVED] - mean - 0.5 * step) + residual


@subroutine
def walk_levels(tile: Rows, a: Group, b: Group, model: LinearModel) -> None:
    """Each level's effect alone. With many levels of few reads, they cannot all move far at once."""
    point = load_point(tile, POINT)
    values = coefficients(b)
    levels = level_prior(tile, b, model)
    p_a, p_b = precisions_of(point)
    precisions, steps, gains = model.work.vector, model.work.steps, model.work.new_steps
    for level in range(model.levels):
        precisions[level] = levels.precision
    for i in range(len(model.level)):
        count, _, p = library(a, point, p_a, p_b, i)
        precisions[model.level[i]] += observed_precision(count, p)
    for level in range(model.levels):
        steps[level] = _WALK_SCALE * student_t4(tile) / sqrt(precisions[level])
        gains[level] = -levels.precision * steps[level] * (values[level] + levels.shift + 0.5 * steps[level])
    for i in range(len(model.level)):
        count, group_mean, p = library(a, point, p_a, p_b, i)
        gains[model.level[i]] += _gain(count, group_mean, p, steps[model.level[i]])
    for level in range(model.levels):
        values[level] += where(log_uniform(tile) < gains[level], steps[level], 0.0)
    adopt_coefficients(tile, a, b, model)


@inline
def _log_prior(b: Group, model: LinearModel, prior: AlphaPrior, alpha: Floats) -> Floats:
    density = log_prior_alphas(prior, alpha, alpha)
    if model.random:
        density += log_prior_beta(model, random_rows(b, model)[BETA], alpha)
    return density


@inline
def _scale_levels(tile: Rows, a: Group, b: Group, model: LinearModel, factor: Floats) -> None:
    """Multiply a random intercept's effects by `factor`, and their variance with them."""
    for level in range(model.levels):
        coefficients(b)[level] *= factor
    random_rows(b, model)[BETA] += 2.0 * log(factor)
    adopt_coefficients(tile, a, b, model)


@subroutine
def _stretch(
    tile: Rows, a: Group, b: Group, model: LinearModel, prior: AlphaPrior, point: Point, now: Floats
) -> tuple[Point, Floats]:
    """Stretch λ's distribution about the level at which reads begin to show. `now` is the log posterior at `point`.

    Counts that are mostly zeros pin the share of λ above that level, and little else. So μ, α and a random intercept
    can move far only together, as in a probit model (Liu and Wu 1999). The levels' prior cancels their Jacobian.
    """
    log_factor = _STRETCH_SCALE * random_step(tile)
    factor = exp(log_factor)
    pivot = first_read_at(a)
    alpha = point.alpha_a + 2.0 * log_factor
    proposal = Point(point.gamma, pivot + factor * (point.mu - pivot), alpha, alpha)
    if model.random:
        _scale_levels(tile, a, b, model, factor)
    new = log_likelihood(a, proposal.mu, alpha) + _log_prior(b, model, prior, alpha)
    accept = log_uniform(tile) < new - now + log_factor
    if model.random:
        _scale_levels(tile, a, b, model, where(accept, 1.0, 1.0 / factor))
    return choose_point(accept, proposal, point), where(accept, new, now)


@subroutine
def walk_dispersion(tile: Rows, a: Group, b: Group, model: LinearModel, prior: AlphaPrior) -> None:
    """A design's rescue round: walk e; then, with zeros whitened as in `zeros`, walk α and μ, and stretch."""
    point = load_point(tile, POINT)
    walk_noise(tile, a, point.mu, precision_of(point.alpha_a))
    convert(a, point.mu, point.alpha_a, False)
    now = log_likelihood(a, point.mu, point.alpha_a) + _log_prior(b, model, prior, point.alpha_a)
    for _ in range(2):
        alpha = point.alpha_a + random_step(tile)
        mu = point.mu + where(uniform(tile) < 0.5, 0.0, random_step(tile))
        proposal = Point(point.gamma, mu, alpha, alpha)
        new = log_likelihood(a, mu, alpha) + _log_prior(b, model, prior, alpha)
        accept = log_uniform(tile) < new - now
        point = choose_point(accept, proposal, point)
        now = where(accept, new, now)
    point, now = _stretch(tile, a, b, model, prior, point, now)
    convert(a, point.mu, point.alpha_a, True)
    store_point(tile, POINT, point)
