"""The main move for two groups: new α_A, α_B, I, μ and γ at once, with e held fixed.

It takes a reversible step in the Gaussian model, where (I, μ, γ) can be integrated out while α moves (a collapsed
sampler, Liu 1994). The whole step is then accepted with exp(change of residual).
"""

from typing import NamedTuple

from bader_stream.jit.decorators import inline, subroutine
from bader_stream.model.priors import SPIKE
from bader_stream.sampler.fast import rows
from bader_stream.sampler.fast.alpha_moves import propose_alphas
from bader_stream.sampler.fast.antithetic import antithetic
from bader_stream.sampler.fast.closed_form import difference, evidence_of, means_at
from bader_stream.sampler.fast.dispersion import log_prior_alphas, single_approximation
from bader_stream.sampler.fast.likelihood import (
    Fit,
    Gaussian,
    choose_fit,
    choose_gaussian,
    gaussian_part,
    gaussian_parts,
    gene_residual,
    precision_of,
)
from bader_stream.sampler.fast.prior import (
    Evidence,
    Prior,
    SlabPrior,
    component_after,
    new_evidence_rows,
    slab_at,
    update_evidence,
)
from bader_stream.sampler.fast.rao_blackwell import add_expectations, add_rejection
from bader_stream.sampler.fast.tile import Group, Point, choose_point, load_point, store_point
from bader_stream.sampler.vector.lanes import Floats, Mask, Rows, first_lane, prefetch, skip, where
from bader_stream.sampler.vector.maths import exp, log, minimum
from bader_stream.sampler.vector.random import normal_pair, uniform

_ANTITHETIC_SHARE = 0.9
"""Of the most by which DE could flip more often than by chance. At 1, a gene at P(DE) = ½ would only alternate."""


@subroutine
def _step_alpha(
    stream: Rows, group: Group, alpha: Floats, part: Gaussian, other: Gaussian, now: Evidence, prior: Prior
) -> tuple[Floats, Gaussian, Evidence]:
    """Metropolis-Hastings for one group's α, whose Gaussian part is `part`."""
    centre, sd = single_approximation(group, prior.alpha)
    for row in (rows.ALPHA_CURVATURE, rows.ALPHA_SLOPE):
        prefetch(skip(group.rows, group.height + row))
    z, density = antithetic(stream, (alpha - centre) / sd)
    proposal = centre + sd * z

    new_part = gaussian_part(group, precision_of(proposal), part.centre)
    new = evidence_of(new_part, other, prior.slabs, new_evidence_rows())
    prior_change = (-0.5 / prior.alpha.hyper.tau**2) * (proposal - alpha) * (proposal + alpha - 2.0 * prior.alpha.mean)
    accept = log(uniform(stream) * density) < new.log_likelihood - now.log_likelihood + prior_change
    return (
        where(accept, proposal, alpha),
        choose_gaussian(accept, new_part, part),
        update_evidence(prior.slabs, accept, new, now),
    )


@inline
def _step_both_alphas(
    stream: Rows, a: Group, b: Group, old: Point, fit: Fit, now: Evidence, prior: Prior
) -> tuple[Floats, Floats, Gaussian, Gaussian, Evidence]:
    """The same for one shared α, or for correlated ones, which would hold each other still if they moved in turn."""
    proposal, density = propose_alphas(stream, a, b, old, prior.alpha, False)
    alpha_a, alpha_b = proposal.alpha_a, proposal.alpha_b
    new_a, new_b = gaussian_parts(a, b, proposal)
    new = evidence_of(new_a, new_b, prior.slabs, new_evidence_rows())
    change = log_prior_alphas(prior.alpha, alpha_a, alpha_b) - log_prior_alphas(prior.alpha, old.alpha_a, old.alpha_b)
    accept = log(uniform(stream) * density) < new.log_likelihood - now.log_likelihood + change
    return (
        where(accept, alpha_a, old.alpha_a),
        where(accept, alpha_b, old.alpha_b),
        choose_gaussian(accept, new_a, fit.a),
        choose_gaussian(accept, new_b, fit.b),
        update_evidence(prior.slabs, accept, new, now),
    )


class ComponentStep(NamedTuple):
    component: Floats
    slab: Floats
    """The same if that is a slab, and otherwise a draw from the slabs."""
    spike: Floats
    de: Floats
    """Control variates for [I is the spike] and [I is a slab]. Each is the indicator less a multiple of its surprise,
    so it has the indicator's mean. With this multiple, the noise of successive iterations cancels."""


@inline
def step_component(stream: Rows, prior: SlabPrior, was_de: Mask, before: Evidence, after: Evidence) -> ComponentStep:
    """Propose I so that DE flips more often than by chance, which lets π move further."""
    overrelaxation = _ANTITHETIC_SHARE * minimum(after.de / before.spike, after.spike / before.de)
    shift = overrelaxation * where(was_de, before.spike, -before.de)
    chance = after.de - shift
    u = uniform(stream)
    de = u < chance
    # On either side of `chance`, u is uniform again.
    within = where(de, u, 1.0 - u) / where(de, chance, 1.0 - chance)
    slab = slab_at(prior, after, within * after.de)
    scale = 1.0 / (1.0 + overrelaxation)
    return ComponentStep(
        where(de, slab, SPIKE),
        slab,
        scale * (after.spike + shift + where(de, 0.0, overrelaxation)),
        scale * (chance + where(de, overrelaxation, 0.0)),
    )


@inline
def observe_move(tile: Rows, de_change: Floats, old_gamma: Floats, new_gamma: Floats, chance: Floats) -> None:
    """In warm-up: how often the move is rejected, and how noisy it makes P(DE). These decide the gene's effort."""
    jump = de_change + where((old_gamma == 0.0) ^ (new_gamma == 0.0), 1.0 - chance, 0.0)
    tile[rows.JUMPS] += jump * jump
    tile[rows.REJECTIONS] += 1.0 - chance
    tile[rows.MOVES] += 1.0


@inline
def collapsed_move(tile: Rows, a: Group, b: Group, fit: Fit, prior: Prior, weight: float) -> tuple[Fit, Floats]:
    """Takes the gene's fit, and returns its fit and component afterwards. `weight` is its share in the estimates."""
    old = load_point(tile, rows.POINT)
    for row in range(rows.BUSY_ROWS):
        prefetch(skip(tile, a.height + row))
    before = evidence_of(fit.a, fit.b, prior.slabs, new_evidence_rows())
    if prior.alpha.hyper.shared or prior.alpha.hyper.trended:
        alpha_a, alpha_b, new_a, new_b, after = _step_both_alphas(tile, a, b, old, fit, before, prior)
    # In a fixed order, the two steps together would not be reversible.
    elif first_lane(uniform(tile)) < 0.5:
        alpha_a, new_a, after = _step_alpha(tile, a, old.alpha_a, fit.a, fit.b, before, prior)
        alpha_b, new_b, after = _step_alpha(tile, b, old.alpha_b, fit.b, new_a, after, prior)
    else:
        alpha_b, new_b, after = _step_alpha(tile, b, old.alpha_b, fit.b, fit.a, before, prior)
        alpha_a, new_a, after = _step_alpha(tile, a, old.alpha_a, fit.a, new_b, after, prior)

    step = step_component(tile, prior.slabs, old.gamma != 0.0, before, after)
    z_gamma, z_mu = normal_pair(tile)
    gamma, mu = means_at(new_a, new_b, step.component, prior.slabs, z_gamma, z_mu)
    new = Point(gamma, mu, alpha_a, alpha_b)

    residual = gene_residual(a, b, new)
    chance = exp(minimum(0.0, residual - fit.residual))
    accept = uniform(tile) < chance
    if weight:
        observed, precision = difference(new_a, new_b)
        add_expectations(tile, observed, precision, after, prior.slabs, step.spike, step.de, weight)
        add_rejection(tile, old.gamma, gamma, weight * (1.0 - chance))
    else:
        observe_move(tile, after.de - before.de, old.gamma, gamma, chance)
    store_point(tile, rows.POINT, choose_point(accept, new, old))
    return choose_fit(accept, Fit(new_a, new_b, residual), fit), component_after(accept, step.component, old.gamma)
