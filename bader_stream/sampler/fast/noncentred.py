"""The genes' side of the carried move: follow the hyperparameters to an offered set of values.

Each gene keeps its standardised place: α under its guide, I as a uniform, γ and μ as standard normals. The
hyperparameters then move almost as if the genes had been integrated out.
"""

from bader_stream.base.jit import inline, subroutine
from bader_stream.sampler.fast.closed_form import evidence_of, gamma_given, means_at, mu_given, uniform_behind
from bader_stream.sampler.fast.dispersion import log_prior_alphas, transport_alphas
from bader_stream.sampler.fast.layout import (
    EFFORT,
    GAMMA,
    HARD_EFFORT,
    PROPOSED_FIT,
    Group,
    Point,
    choose_point,
    load_point,
)
from bader_stream.sampler.fast.likelihood import Fit, Gaussian, choose_fit, gaussian_parts, gene_residual, store_fit
from bader_stream.sampler.fast.prior import NARROW, SPIKE, WIDE, Prior, SlabPrior, log_prior_given_slab, without_wide
from bader_stream.sampler.vector.lanes import Floats, Rows, where
from bader_stream.sampler.vector.random import normal


@inline
def standardise_gamma(
    stream: Rows, gamma: Floats, slab: Floats, a: Gaussian, b: Gaussian, de: Floats, slabs: SlabPrior
) -> tuple[Floats, Floats]:
    """The uniform and the normal that would give this (I, γ). What they leave open is drawn."""
    centre, sd = gamma_given(a, b, slab, slabs)
    z = where(slab == SPIKE, normal(stream), (gamma - centre) / sd)
    return uniform_behind(stream, slab != SPIKE, de), z


@subroutine
def noncentred_move(
    tile: Rows, a: Group, b: Group, slab: Floats, fit: Fit, prior: Prior, proposal: Prior
) -> tuple[Point, Floats, Floats]:
    """Returns the gene's values and its I under the offer, and its share of the log acceptance ratio.

    Its fit there is left in the rows OFFERED_FIT.
    """
    old = load_point(tile, GAMMA)
    before = evidence_of(fit.a, fit.b, without_wide(prior.slabs))
    u, z_gamma = standardise_gamma(tile, old.gamma, slab, fit.a, fit.b, before.de, prior.slabs)
    centre, sd = mu_given(fit.a, fit.b, old.gamma)
    z_mu = (old.mu - centre) / sd
    alpha_a, alpha_b, stretch = transport_alphas(a, b, old, prior.alpha, proposal.alpha)
    new_a, new_b = gaussian_parts(a, b, Point(old.gamma, old.mu, alpha_a, alpha_b))
    after = evidence_of(new_a, new_b, without_wide(proposal.slabs))
    new_slab = where(u < after.de, NARROW, SPIKE)
    gamma, mu = means_at(new_a, new_b, new_slab, proposal.slabs, z_gamma, z_mu)
    residual = gene_residual(a, b, Point(gamma, mu, alpha_a, alpha_b))
    carried = (after.log_likelihood - before.log_likelihood) + (residual - fit.residual) + stretch

    # A hard gene, or one in the wide slab, stays where it is: its residual would veto most offers.
    hard = (tile[EFFORT] > HARD_EFFORT) | (slab == WIDE)
    stayed = log_prior_given_slab(proposal.slabs, old.gamma, slab, 1) - log_prior_given_slab(
        prior.slabs, old.gamma, slab, 1
    )
    new = choose_point(hard, old, Point(gamma, mu, alpha_a, alpha_b))
    store_fit(tile, PROPOSED_FIT, choose_fit(hard, fit, Fit(new_a, new_b, residual)))
    alpha_change = log_prior_alphas(proposal.alpha, new.alpha_a, new.alpha_b)
    alpha_change -= log_prior_alphas(prior.alpha, old.alpha_a, old.alpha_b)
    return new, where(hard, slab, new_slab), where(hard, stayed, carried) + alpha_change
