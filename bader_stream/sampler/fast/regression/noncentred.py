"""The carried move of a regression. As in `carried`, a gene keeps the places of α, I and all coefficients."""

from bader_stream.base.jit import inline, subroutine
from bader_stream.sampler.fast.closed_form import uniform_behind
from bader_stream.sampler.fast.layout import (
    EFFORT,
    GAMMA,
    HARD_EFFORT,
    PROPOSED,
    Group,
    Point,
    choose_point,
    load_point,
    store_point,
)
from bader_stream.sampler.fast.prior import NARROW, SPIKE, WIDE, Prior, log_prior_given_slab, without_wide
from bader_stream.sampler.fast.regression import alphas, gaussian
from bader_stream.sampler.fast.regression.terms import (
    Model,
    coefficients,
    gamma_rows,
    mean_effect,
    residual_after,
    settle,
)
from bader_stream.sampler.vector.lanes import Floats, Rows, splat, where
from bader_stream.sampler.vector.random import normal


@subroutine
def noncentred_move(
    tile: Rows, a: Group, b: Group, model: Model, slab: Floats, residual: Floats, prior: Prior, proposal: Prior
) -> tuple[Point, Floats, Floats]:
    """Returns the gene's α and γ and its I under the offer, and its share of the log acceptance ratio."""
    old, mean, fit = load_point(tile, GAMMA), mean_effect(tile, model), model.here
    before = gaussian.weigh(
        b, model, fit, gaussian.factorise(tile, a, b, model, old, mean, fit), without_wide(prior.slabs)
    )
    gaussian.whiten(b, model, fit, mean, model.whitened)
    gaussian.whiten_gamma(b, model, fit, splat(prior.slabs.sd**-2), model.whitened)
    whitened_gamma = gamma_rows(model, model.whitened)
    for index in range(model.tested):
        whitened_gamma[index] = where(slab == SPIKE, normal(tile), whitened_gamma[index])

    new, stretch = alphas.transport(a, b, model, old, prior.alpha, proposal.alpha)
    after = gaussian.weigh(
        b, model, fit, gaussian.factorise(tile, a, b, model, new, mean, fit), without_wide(proposal.slabs)
    )
    de = uniform_behind(tile, slab != SPIKE, before.de) < after.de
    size = gaussian.find_steps(b, model, fit, mean, splat(proposal.slabs.sd**-2), de, model.whitened, model.steps)
    carried = (after.log_likelihood - before.log_likelihood) + (residual_after(a, model, new, model.steps) - residual)

    hard, values = (tile[EFFORT] > HARD_EFFORT) | (slab == WIDE), coefficients(b)
    stayed = log_prior_given_slab(proposal.slabs, old.gamma, slab, model.tested)
    stayed -= log_prior_given_slab(prior.slabs, old.gamma, slab, model.tested)
    for index in range(model.size):
        values[model.size + index] = values[index] + where(hard, 0.0, model.steps[index])
    new = choose_point(hard, old, Point(where(de, size, 0.0), old.mu, new.alpha_a, new.alpha_b))
    change = alphas.log_prior(model, proposal.alpha, new) - alphas.log_prior(model, prior.alpha, old)
    return new, where(hard, slab, where(de, NARROW, SPIKE)), where(hard, stayed, carried + stretch) + change


@inline
def take_proposal(tile: Rows, a: Group, b: Group, model: Model) -> None:
    values = coefficients(b)
    for index in range(model.size):
        values[index] = values[model.size + index]
    store_point(tile, GAMMA, load_point(tile, PROPOSED))
    settle(tile, a, b, model)
