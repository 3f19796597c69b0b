"""The main move: new α_A, α_B, I, μ and γ at once, with e held fixed.

It takes a reversible step in the Gaussian model, where (I, μ, γ) can be integrated out while α moves, and
accepts the whole step with exp(change of residual).
"""

from bader_stream.base.jit import inline, subroutine
from bader_stream.sampler.fast.antithetic import antithetic
from bader_stream.sampler.fast.closed_form import Evidence, choose_evidence, evidence_of, means_at
from bader_stream.sampler.fast.dispersion import (
    alphas_at,
    joint_approximation,
    log_prior_alphas,
    single_approximation,
    whiten_alphas,
)
from bader_stream.sampler.fast.layout import (
    ALPHA_CURVATURE,
    ALPHA_SLOPE,
    BUSY_ROWS,
    GAMMA,
    JUMPS,
    MOVES,
    REJECTIONS,
    Group,
    Point,
    choose_point,
    load_point,
    store_point,
)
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
from bader_stream.sampler.fast.prior import NARROW, SPIKE, WIDE, Prior
from bader_stream.sampler.fast.rao_blackwell import add_expectations, add_rejection
from bader_stream.sampler.vector.lanes import Floats, Mask, Rows, first_lane, prefetch, skip, where
from bader_stream.sampler.vector.maths import exp, log, minimum
from bader_stream.sampler.vector.random import normal_pair, uniform

_ANTITHETIC_SHARE = 0.9


@subroutine
def _step_alpha(
    stream: Rows, group: Group, alpha: Floats, own: Gaussian, other: Gaussian, now: Evidence, prior: Prior
) -> tuple[Floats, Gaussian, Evidence]:
    """Metropolis for one group's α, from a bell with the guide's centre and width."""
    centre, sd = single_approximation(group, prior.alpha)
    for row in (ALPHA_CURVATURE, ALPHA_SLOPE):
        prefetch(skip(group.rows, group.height + row))
    step, density = antithetic(stream, (alpha - centre) / sd)
    proposal = centre + sd * step

    new_own = gaussian_part(group, precision_of(proposal), own.centre)
    new = evidence_of(new_own, other, prior.slabs)
    prior_change = (-0.5 / prior.alpha.hyper.tau**2) * (proposal - alpha) * (proposal + alpha - 2.0 * prior.alpha.mean)
    accept = log(uniform(stream) * density) < new.log_likelihood - now.log_likelihood + prior_change
    return (where(accept, proposal, alpha), choose_gaussian(accept, new_own, own), choose_evidence(accept, new, now))


@subroutine
def _step_both_alphas(
    stream: Rows, a: Group, b: Group, old: Point, fit: Fit, now: Evidence, prior: Prior
) -> tuple[Floats, Floats, Gaussian, Gaussian, Evidence]:
    """The same for correlated α, which would hold each other in place if they moved in turn."""
    approximation = joint_approximation(a, b, prior.alpha)
    z_a, z_b = whiten_alphas(approximation, old.alpha_a, old.alpha_b)
    (z_a, density_a), (z_b, density_b) = antithetic(stream, z_a), antithetic(stream, z_b)
    alpha_a, alpha_b = alphas_at(approximation, z_a, z_b)

    new_a, new_b = gaussian_parts(a, b, Point(old.gamma, old.mu, alpha_a, alpha_b))
    new = evidence_of(new_a, new_b, prior.slabs)
    change = log_prior_alphas(prior.alpha, alpha_a, alpha_b) - log_prior_alphas(prior.alpha, old.alpha_a, old.alpha_b)
    accept = log(uniform(stream) * density_a) + log(density_b) < new.log_likelihood - now.log_likelihood + change
    return (
        where(accept, alpha_a, old.alpha_a),
        where(accept, alpha_b, old.alpha_b),
        choose_gaussian(accept, new_a, fit.a),
        choose_gaussian(accept, new_b, fit.b),
        choose_evidence(accept, new, now),
    )


@inline
def step_slab(stream: Rows, was_de: Mask, before: Evidence, after: Evidence) -> tuple[Floats, Floats, Floats]:
    """Propose I so that DE flips more often than by chance, which lets π move further.

    Returns I, and smooth stand-ins for [I is the spike] and [I is a slab]. Each is the indicator less a multiple of its
    own surprise, so it has the indicator's mean. With this multiple, the noise of successive iterations cancels.
    """
    overrelaxation = _ANTITHETIC_SHARE * minimum(after.de / before.spike, after.spike / before.de)
    shift = overrelaxation * where(was_de, before.spike, -before.de)
    chance, u = after.de - shift, uniform(stream)
    slab = where(u * after.de < chance * after.wide, WIDE, where(u < chance, NARROW, SPIKE))
    scale = 1.0 / (1.0 + overrelaxation)
    return (
        slab,
        scale * (after.spike + shift + where(slab == SPIKE, overrelaxation, 0.0)),
        scale * (chance + where(slab == SPIKE, 0.0, overrelaxation)),
    )


@subroutine
def collapsed_move(tile: Rows, a: Group, b: Group, fit: Fit, prior: Prior, weight: float) -> Fit:
    """Takes the gene's fit before the move, and returns that after it. `weight` is its share in the estimates."""
    old = load_point(tile, GAMMA)
    old_a, old_b, residual = fit
    for row in range(BUSY_ROWS):
        prefetch(skip(tile, a.height + row))
    before = evidence_of(old_a, old_b, prior.slabs)
    if prior.alpha.hyper.trended:
        alpha_a, alpha_b, new_a, new_b, after = _step_both_alphas(tile, a, b, old, fit, before, prior)
    # In a fixed order, the two steps together would not be reversible.
    elif first_lane(uniform(tile)) < 0.5:
        alpha_a, new_a, after = _step_alpha(tile, a, old.alpha_a, old_a, old_b, before, prior)
        alpha_b, new_b, after = _step_alpha(tile, b, old.alpha_b, old_b, new_a, after, prior)
    else:
        alpha_b, new_b, after = _step_alpha(tile, b, old.alpha_b, old_b, old_a, before, prior)
        alpha_a, new_a, after = _step_alpha(tile, a, old.alpha_a, old_a, new_b, after, prior)

    slab, spike, de = step_slab(tile, old.gamma != 0.0, before, after)
    z_gamma, z_mu = normal_pair(tile)
    gamma, mu = means_at(new_a, new_b, slab, prior.slabs, z_gamma, z_mu)
    new = Point(gamma, mu, alpha_a, alpha_b)

    new_residual = gene_residual(a, b, new)
    chance = exp(minimum(0.0, new_residual - residual))
    accept = uniform(tile) < chance
    if weight:
        add_expectations(tile, new_a, new_b, after, prior.slabs, spike, de, weight)
        add_rejection(tile, old.gamma, gamma, weight * (1.0 - chance))
    else:
        jump = after.de - before.de + where((old.gamma == 0.0) ^ (gamma == 0.0), 1.0 - chance, 0.0)
        tile[JUMPS] += jump * jump
        tile[REJECTIONS] += 1.0 - chance
        tile[MOVES] += 1.0
    store_point(tile, GAMMA, choose_point(accept, new, old))
    return choose_fit(accept, Fit(new_a, new_b, new_residual), fit)
