"""The main move of a regression: new α, I and coefficients at once, with e held fixed.

As in `collapsed`, it takes a reversible step in the Gaussian model, and accepts it with exp(change of residual). Where
many effects rest on few reads, their places are refreshed only in part, so that α and γ still move.
"""

from bader_stream.base.jit import inline, subroutine
from bader_stream.model import tallies as t
from bader_stream.sampler.fast import layout as rows
from bader_stream.sampler.fast.closed_form import Evidence, choose_evidence
from bader_stream.sampler.fast.collapsed import step_slab
from bader_stream.sampler.fast.layout import GAMMA, REFRESH, Group, choose_point, load_point, store_point
from bader_stream.sampler.fast.likelihood import Gaussian
from bader_stream.sampler.fast.prior import NARROW, SPIKE, WIDE, Prior, SlabPrior, draw_slab
from bader_stream.sampler.fast.rao_blackwell import add_expectations, add_rejection, add_statistic
from bader_stream.sampler.fast.regression import alphas, gaussian
from bader_stream.sampler.fast.regression.terms import (
    Model,
    coefficients,
    fit_rows,
    mean_effect,
    residual_after,
    settle,
)
from bader_stream.sampler.vector.lanes import Floats, Rows, any_of, skip, splat, sqrt, where
from bader_stream.sampler.vector.maths import clip, exp, minimum
from bader_stream.sampler.vector.random import log_uniform, normal_pair, student_t4, uniform

_TARGET_REJECTION_RATE, _GAIN = 0.15, 0.5
_WALK_SCALE = 1.5


@subroutine
def _walk_whitened(
    tile: Rows, a: Group, b: Group, model: Model, mean: Floats, slabs: SlabPrior, residual: Floats, walks: int
) -> tuple[Floats, Floats]:
    """Random walks on a few places at a time, which reach and leave the long tails that zeros give.

    `model.whitened` and `model.steps` follow. Returns γ's size and the residual afterwards.
    """
    point = load_point(tile, GAMMA)
    gamma, de = point.gamma, point.gamma != 0.0
    precision = gaussian.slab_precision(draw_slab(tile, slabs, gamma, model.tested), slabs)
    gaussian.whiten_gamma(b, model, model.here, precision, model.whitened)
    for _ in range(walks):
        gain = splat(0.0)
        for index in range(model.size):
            new = old = model.whitened[index]
            if index >= model.levels:
                tested = index > model.levels + model.mu
                share = 0.8 / model.tested**0.5 if tested else min(0.4, 1.5 / (model.mu + 1))
                step = where(uniform(tile) < share, _WALK_SCALE * student_t4(tile), 0.0)
                new = old + (where(de, step, 0.0) if tested else step)
                gain += 0.5 * (old - new) * (old + new)
            model.new_whitened[index] = new
        size = gaussian.find_steps(b, model, model.here, mean, precision, de, model.new_whitened, model.new_steps)
        new_residual = residual_after(a, model, point, model.new_steps)
        accept = log_uniform(tile) < gain + new_residual - residual
        for index in range(model.size):
            model.whitened[index] = where(accept, model.new_whitened[index], model.whitened[index])
            model.steps[index] = where(accept, model.new_steps[index], model.steps[index])
        gamma, residual = where(accept & de, size, gamma), where(accept, new_residual, residual)
    return gamma, residual


@inline
def _refresh_whitened(tile: Rows, model: Model) -> None:
    """Each but γ's keeps part of its value (Crank and Nicolson's step)."""
    fresh, kept = sqrt(tile[REFRESH]), sqrt(1.0 - tile[REFRESH])
    for index in range(0, model.size, 2):
        model.new_whitened[index], model.new_whitened[index + 1] = normal_pair(tile)
    for index in range(model.levels + model.mu + 1):
        model.new_whitened[index] = kept * model.whitened[index] + fresh * model.new_whitened[index]


@subroutine
def _add_estimates(
    tile: Rows,
    b: Group,
    model: Model,
    evidence: Evidence,
    slabs: SlabPrior,
    shares: tuple[Floats, Floats],
    size: Floats,
    weight: float,
) -> None:
    """The first term of `estimates`. The size of several coefficients has no closed form, so a draw stands in."""
    spike, de = shares
    if model.tested == 1:
        observed, precision = gaussian.observed_gamma(b, model, model.there)
        # The closed form of two groups serves, with A's mean known to be zero.
        zero, own = Gaussian(splat(0.0), splat(1e18), splat(0.0)), Gaussian(splat(0.0), precision, observed)
        add_expectations(tile, zero, own, evidence, slabs, spike, de, weight)
        add_statistic(tile, observed, precision, weight)
        return
    sums, gap = skip(tile, rows.RECENT), size - tile[rows.CRUDE_GAMMA]
    sums[t.ZERO] += weight * spike
    for first, moments, share in ((t.UP, t.GAMMA_SUM, de), (t.ROUGH_DE, t.ROUGH_GAMMA_SUM, evidence.de)):
        sums[first] += weight * share
        sums[moments] += weight * share * gap
        sums[moments + 1] += weight * share * gap * gap
    add_statistic(tile, splat(1.0), gaussian.chi_squared(b, model, model.there), weight)


@subroutine
def collapsed_move(
    tile: Rows, a: Group, b: Group, model: Model, prior: Prior, residual: Floats, walks: int, weight: float
) -> Floats:
    """Takes the residual before the move, and returns that after it. `weight` is its share in the estimates."""
    old, mean = load_point(tile, GAMMA), mean_effect(tile, model)
    before = gaussian.weigh(
        b, model, model.here, gaussian.factorise(tile, a, b, model, old, mean, model.here), prior.slabs
    )
    for index in range(model.size):
        model.steps[index], model.whitened[index] = 0.0, 0.0
    if walks or any_of(tile[REFRESH] < 1.0):
        gaussian.whiten(b, model, model.here, mean, model.whitened)
    gamma = old.gamma
    if walks:
        gamma, residual = _walk_whitened(tile, a, b, model, mean, prior.slabs, residual, walks)

    new, density = alphas.propose(tile, a, b, model, old, prior.alpha)
    after = gaussian.weigh(
        b, model, model.there, gaussian.factorise(tile, a, b, model, new, mean, model.there), prior.slabs
    )
    change = alphas.log_prior(model, prior.alpha, new) - alphas.log_prior(model, prior.alpha, old)
    moved = log_uniform(tile) + density < after.log_likelihood - before.log_likelihood + change
    new, after = choose_point(moved, new, old), choose_evidence(moved, after, before)
    for index in range(fit_rows(model)):
        model.there[index] = where(moved, model.there[index], model.here[index])

    slab, spike, de = step_slab(tile, gamma != 0.0, before, after)
    # The estimates want a γ from the slabs even where the spike is chosen.
    either = where(slab == SPIKE, where(uniform(tile) * after.de < after.wide, WIDE, NARROW), slab)
    _refresh_whitened(tile, model)
    precision = gaussian.slab_precision(either, prior.slabs)
    size = gaussian.find_steps(
        b, model, model.there, mean, precision, slab != SPIKE, model.new_whitened, model.new_steps
    )
    new_gamma, new_residual = where(slab == SPIKE, 0.0, size), residual_after(a, model, new, model.new_steps)
    chance = where(new_residual == new_residual, exp(minimum(0.0, new_residual - residual)), 0.0)
    accept = uniform(tile) < chance
    if weight:
        _add_estimates(tile, b, model, after, prior.slabs, (spike, de), size, weight)
        add_rejection(tile, gamma, new_gamma, weight * (1.0 - chance))
    else:
        jump = after.de - before.de + where((gamma == 0.0) ^ (new_gamma == 0.0), 1.0 - chance, 0.0)
        tile[rows.JUMPS] += jump * jump
        tile[rows.REJECTIONS] += 1.0 - chance
        tile[rows.MOVES] += 1.0
        wanted = tile[REFRESH] * exp(_GAIN * (_TARGET_REJECTION_RATE - 1.0 + chance))
        tile[REFRESH] = clip(wanted, 1 / (model.levels + model.mu + 1), 1.0)

    store_point(tile, GAMMA, choose_point(accept, new, old))
    for index in range(model.size):
        coefficients(b)[index] += where(accept, model.new_steps[index], model.steps[index])
    settle(tile, a, b, model)
    return where(accept, new_residual, residual)
