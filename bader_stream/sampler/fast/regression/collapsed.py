"""The main move of a regression: new α, I and coefficients at once, with e held fixed.

As for two groups, it takes a reversible step in the Gaussian model, and accepts it with exp(change of residual). Where
many effects rest on few reads, their whitened coordinates are refreshed only in part, so that α and γ still move.
"""

from typing import NamedTuple

from bader_stream.jit.decorators import inline, subroutine
from bader_stream.model import tallies as t
from bader_stream.model.priors import SPIKE
from bader_stream.sampler.fast import rows
from bader_stream.sampler.fast.alpha_moves import propose_alphas
from bader_stream.sampler.fast.collapsed import ComponentStep, observe_move, step_component
from bader_stream.sampler.fast.dispersion import log_prior_alphas
from bader_stream.sampler.fast.prior import (
    Evidence,
    Prior,
    SlabPrior,
    component_after,
    draw_component,
    new_evidence_rows,
    slab_precision,
    update_evidence,
)
from bader_stream.sampler.fast.rao_blackwell import add_expectations, add_rejection
from bader_stream.sampler.fast.regression import gaussian
from bader_stream.sampler.fast.regression.random_intercept import log_prior_beta, observe_beta, propose_beta
from bader_stream.sampler.fast.regression.terms import (
    LevelPrior,
    LinearModel,
    adopt_coefficients,
    coefficients,
    level_prior,
    random_level_prior,
    random_rows,
    residual_after,
)
from bader_stream.sampler.fast.tile import Group, Point, choose_point, load_point, store_point
from bader_stream.sampler.vector.lanes import Floats, Rows, any_of, skip, splat, sqrt, where
from bader_stream.sampler.vector.maths import clip, exp, log, minimum
from bader_stream.sampler.vector.random import log_uniform, normal_pair, student_t4, uniform

_TARGET_REJECTION_RATE = 0.15
"""Warm-up refreshes the effects less until so few moves are rejected. It stays under the 0.2 that buys rescue moves."""
_GAIN = 0.5
_WALK_SCALE = 1.5
"""In sds of the Gaussian model. Steps are Student's t, so some are far longer."""


@inline
def _propose_walk(stream: Rows, model: LinearModel, gamma: Floats) -> Floats:
    """Move a few coordinates, but no level's. Returns the change of their log density."""
    work = model.work
    gain = splat(0.0)
    for level in range(model.levels):
        work.new_whitened[level] = work.whitened[level]
    for index in range(model.levels, model.size):
        tested = index > model.levels + model.mu
        share = 0.8 / model.tested**0.5 if tested else min(0.4, 1.5 / (model.mu + 1))
        step = where(uniform(stream) < share, _WALK_SCALE * student_t4(stream), 0.0)
        if tested:
            step = where(gamma == 0.0, 0.0, step)
        work.new_whitened[index] = work.whitened[index] + step
        gain -= step * (work.whitened[index] + 0.5 * step)
    return gain


@subroutine
def _walk_whitened(
    tile: Rows, a: Group, b: Group, model: LinearModel, levels: LevelPrior, slabs: SlabPrior, walks: int
) -> Floats:
    """Random walks, which reach and leave the long tails that zeros give. Returns γ's size afterwards.

    The workspace's coordinates and steps follow, and so does the tile's residual.
    """
    work = model.work
    point = load_point(tile, rows.POINT)
    gamma = point.gamma
    de = gamma != 0.0
    precision = slab_precision(slabs, draw_component(tile, slabs, gamma, model.tested))
    gaussian.whiten_gamma(b, model, work.current, precision, work.whitened)
    for _ in range(walks):
        gain = _propose_walk(tile, model, point.gamma)
        size = gaussian.find_steps(b, model, work.current, levels, precision, de, work.new_whitened, work.new_steps)
        residual = residual_after(a, model, point, work.new_steps)
        accept = log_uniform(tile) < gain + residual - tile[rows.RESIDUAL]
        for index in range(model.size):
            work.whitened[index] = where(accept, work.new_whitened[index], work.whitened[index])
            work.steps[index] = where(accept, work.new_steps[index], work.steps[index])
        gamma = where(accept & de, size, gamma)
        tile[rows.RESIDUAL] = where(accept, residual, tile[rows.RESIDUAL])
    return gamma


class Variances(NamedTuple):
    """A gene's α, and any β, after their step."""

    point: Point
    beta: Floats
    levels: LevelPrior
    evidence: Evidence


@inline
def _step_variances(
    tile: Rows, a: Group, b: Group, model: LinearModel, old: Point, levels: LevelPrior, before: Evidence, prior: Prior
) -> Variances:
    """Metropolis-Hastings in the Gaussian model. The workspace's `proposed` gets the outcome's factorisation."""
    work = model.work
    new, density = propose_alphas(tile, a, b, old, prior.alpha, model.paired)
    old_beta = new_beta = change = splat(0.0)
    new_levels = levels
    if model.random:
        old_beta = random_rows(b, model)[rows.BETA]
        new, new_beta, density = propose_beta(tile, b, model, old, new, density)
        new_levels = random_level_prior(new_beta)
        change = log_prior_beta(model, new_beta, new.alpha_a) - log_prior_beta(model, old_beta, old.alpha_a)
    change += log_prior_alphas(prior.alpha, new.alpha_a, new.alpha_b)
    change -= log_prior_alphas(prior.alpha, old.alpha_a, old.alpha_b)

    log_determinants = gaussian.factorise(tile, a, b, model, new, new_levels, work.proposed)
    after = gaussian.evidence_of(b, model, work.proposed, log_determinants, prior.slabs, new_evidence_rows())
    accept = log(uniform(tile) * density) < after.log_likelihood - before.log_likelihood + change
    gaussian.keep_where(model, accept, work.proposed, work.current)
    return Variances(
        choose_point(accept, new, old),
        where(accept, new_beta, old_beta),
        LevelPrior(levels.shift, where(accept, new_levels.precision, levels.precision)),
        update_evidence(prior.slabs, accept, after, before),
    )


@inline
def _refresh_whitened(tile: Rows, model: LinearModel) -> None:
    """Each coordinate but γ's keeps part of its value, as in preconditioned Crank-Nicolson (Cotter et al. 2013)."""
    work = model.work
    fresh, kept = sqrt(tile[rows.REFRESH]), sqrt(1.0 - tile[rows.REFRESH])
    for index in range(0, model.size, 2):
        work.new_whitened[index], work.new_whitened[index + 1] = normal_pair(tile)
    for index in range(model.levels + model.mu + 1):
        work.new_whitened[index] = kept * work.whitened[index] + fresh * work.new_whitened[index]


@subroutine
def _add_estimates(
    tile: Rows,
    b: Group,
    model: LinearModel,
    evidence: Evidence,
    slabs: SlabPrior,
    step: ComponentStep,
    size: Floats,
    weight: float,
) -> None:
    """The first term of `rao_blackwell`. The size of several coefficients has no closed form, so a draw stands in."""
    if model.tested == 1:
        observed, precision = gaussian.observed_gamma(b, model, model.work.proposed)
        add_expectations(tile, observed, precision, evidence, slabs, step.spike, step.de, weight)
        return
    sums = skip(tile, rows.RECENT)
    gap = size - tile[rows.CRUDE_GAMMA]
    sums[t.ZERO] += weight * step.spike
    sums[t.UP] += weight * step.de
    sums[t.GAMMA_SUM] += weight * step.de * gap
    sums[t.GAMMA_SQUARES] += weight * step.de * gap * gap
    sums[t.APPROXIMATE_DE] += weight * evidence.de
    sums[t.APPROXIMATE_GAMMA_SUM] += weight * evidence.de * gap
    sums[t.APPROXIMATE_GAMMA_SQUARES] += weight * evidence.de * gap * gap


@inline
def _adapt_refresh(tile: Rows, model: LinearModel, chance: Floats) -> None:
    wanted = tile[rows.REFRESH] * exp(_GAIN * (_TARGET_REJECTION_RATE - 1.0 + chance))
    tile[rows.REFRESH] = clip(wanted, 1 / (model.levels + model.mu + 1), 1.0)


@subroutine
def collapsed_move(
    tile: Rows, a: Group, b: Group, model: LinearModel, prior: Prior, walks: int, weight: float
) -> Floats:
    """So many random walks come first. `weight` is the move's share in the estimates. Returns the component."""
    work = model.work
    old = load_point(tile, rows.POINT)
    levels = level_prior(tile, b, model)
    log_determinants = gaussian.factorise(tile, a, b, model, old, levels, work.current)
    before = gaussian.evidence_of(b, model, work.current, log_determinants, prior.slabs, new_evidence_rows())
    for index in range(model.size):
        work.steps[index] = 0.0
        work.whitened[index] = 0.0
    if walks or any_of(tile[rows.REFRESH] < 1.0):
        gaussian.whiten(b, model, work.current, levels, work.whitened)
    gamma = old.gamma
    if walks:
        gamma = _walk_whitened(tile, a, b, model, levels, prior.slabs, walks)

    new, beta, new_levels, after = _step_variances(tile, a, b, model, old, levels, before, prior)
    step = step_component(tile, prior.slabs, gamma != 0.0, before, after)
    de = step.component != SPIKE
    _refresh_whitened(tile, model)
    # The estimates want a γ from the slabs even where the spike is chosen.
    precision = slab_precision(prior.slabs, step.slab)
    size = gaussian.find_steps(b, model, work.proposed, new_levels, precision, de, work.new_whitened, work.new_steps)
    new_gamma = where(de, size, 0.0)

    residual = residual_after(a, model, new, work.new_steps)
    is_number = residual == residual
    chance = where(is_number, exp(minimum(0.0, residual - tile[rows.RESIDUAL])), 0.0)
    accept = uniform(tile) < chance
    if weight:
        _add_estimates(tile, b, model, after, prior.slabs, step, size, weight)
        add_rejection(tile, gamma, new_gamma, weight * (1.0 - chance))
    else:
        observe_move(tile, after.de - before.de, gamma, new_gamma, chance)
        _adapt_refresh(tile, model, chance)
        if model.random:
            observe_beta(b, model, work.current)

    store_point(tile, rows.POINT, choose_point(accept, new, old))
    tile[rows.RESIDUAL] = where(accept, residual, tile[rows.RESIDUAL])
    if model.random:
        random_rows(b, model)[rows.BETA] = where(accept, beta, random_rows(b, model)[rows.BETA])
    for index in range(model.size):
        coefficients(b)[index] += where(accept, work.new_steps[index], work.steps[index])
    adopt_coefficients(tile, a, b, model)
    return component_after(accept, step.component, gamma)
