"""The genes' side of the carried move: follow the hyperparameters to an offered set of values.

Each gene keeps its standardised place: α under its guide, I as a uniform, γ and μ as standard normals. The
hyperparameters then move almost as if the genes had been integrated out.
"""

from bader_stream.jit import inline, subroutine
from bader_stream.sampler.fast.closed_form import evidence_of, gamma_given, means_at, mu_given, uniform_behind
from bader_stream.sampler.fast.dispersion import alphas_at, joint_guide, log_prior_alphas, place_under
from bader_stream.sampler.fast.layout import EFFORT, GAMMA, HARD_EFFORT, Group, Point, choose_point, load_point
from bader_stream.sampler.fast.likelihood import Fit, gaussian_parts, gene_residual
from bader_stream.sampler.fast.prior import NARROW, SPIKE, WIDE, Prior, log_prior_given_slab, without_wide
from bader_stream.sampler.vector.lanes import Floats, Rows, where
from bader_stream.sampler.vector.maths import log
from bader_stream.sampler.vector.random import normal


@inline
def _standardise(
    stream: Rows, point: Point, slab: Floats, fit: Fit, de: Floats, prior: Prior
) -> tuple[Floats, Floats, Floats]:
    """The uniform and the two normals that would give this (I, γ, μ). What they leave open is drawn."""
    centre, sd = gamma_given(fit.a, fit.b, slab, prior.slabs)
    z_gamma = where(slab == SPIKE, normal(stream), (point.gamma - centre) / sd)
    centre, sd = mu_given(fit.a, fit.b, point.gamma)
    return uniform_behind(stream, slab != SPIKE, de), z_gamma, (point.mu - centre) / sd


@subroutine
def carried_move(
    tile: Rows, a: Group, b: Group, slab: Floats, fit: Fit, prior: Prior, offer: Prior
) -> tuple[Point, Floats, Floats]:
    """Returns the gene's values and its I under the offer, and its share of the log acceptance ratio."""
    old = load_point(tile, GAMMA)
    before = evidence_of(fit.a, fit.b, without_wide(prior.slabs))
    u, z_gamma, z_mu = _standardise(tile, old, slab, fit, before.de, prior)
    guide, new_guide = joint_guide(a, b, prior.alpha), joint_guide(a, b, offer.alpha)
    z_a, z_b = place_under(guide, old.alpha_a, old.alpha_b)
    alpha_a, alpha_b = alphas_at(new_guide, z_a, z_b)
    new_a, new_b = gaussian_parts(a, b, Point(old.gamma, old.mu, alpha_a, alpha_b))
    after = evidence_of(new_a, new_b, without_wide(offer.slabs))
    new_slab = where(u < after.de, NARROW, SPIKE)
    gamma, mu = means_at(new_a, new_b, new_slab, offer.slabs, z_gamma, z_mu)
    carried = (
        (after.log_likelihood - before.log_likelihood)
        + (gene_residual(a, b, Point(gamma, mu, alpha_a, alpha_b)) - fit.residual)
        + log(new_guide.sd_a * new_guide.sd_b / (guide.sd_a * guide.sd_b))
    )

    # A hard gene, or one in the wide slab, stays where it is: its residual would veto most offers.
    hard = (tile[EFFORT] > HARD_EFFORT) | (slab == WIDE)
    stayed = log_prior_given_slab(offer.slabs, old.gamma, slab) - log_prior_given_slab(prior.slabs, old.gamma, slab)
    new = choose_point(hard, old, Point(gamma, mu, alpha_a, alpha_b))
    alpha_change = log_prior_alphas(offer.alpha, new.alpha_a, new.alpha_b)
    alpha_change -= log_prior_alphas(prior.alpha, old.alpha_a, old.alpha_b)
    return new, where(hard, slab, new_slab), where(hard, stayed, carried) + alpha_change
