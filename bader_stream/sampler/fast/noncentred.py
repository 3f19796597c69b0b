"""The genes' side of a non-centred update (Papaspiliopoulos, Roberts and Sköld 2007), for two groups.

The hyperparameters propose new values, and each gene keeps its whitened coordinates: α under its Gaussian
approximation, I as a uniform, γ and μ as standard normals. The hyperparameters then move almost as if the genes had
been integrated out.
"""

from typing import NamedTuple

from bader_stream.jit.decorators import inline
from bader_stream.model.priors import SPIKE
from bader_stream.sampler.fast.alpha_moves import transport_alphas
from bader_stream.sampler.fast.closed_form import evidence_of, gamma_given, means_at, mu_given
from bader_stream.sampler.fast.dispersion import log_prior_alphas
from bader_stream.sampler.fast.effort import HARD_EFFORT
from bader_stream.sampler.fast.likelihood import Fit, gaussian_parts, gene_residual, load_fit, store_fit
from bader_stream.sampler.fast.prior import (
    Prior,
    SlabPrior,
    component_at,
    first_slabs,
    log_prior_given_component,
    new_evidence_rows,
    uniform_behind,
)
from bader_stream.sampler.fast.rows import EFFORT, FIT, POINT, PROPOSED_FIT
from bader_stream.sampler.fast.tile import Group, Point, choose_point, load_point
from bader_stream.sampler.vector.lanes import Floats, Mask, Rows, where
from bader_stream.sampler.vector.random import normal


class Proposal(NamedTuple):
    """The priors of one tile's genes, before and after."""

    old: Prior
    new: Prior
    slabs: int
    """How many slabs exchange genes with the spike."""


class Transported(NamedTuple):
    """A gene as the proposal would leave it."""

    point: Point
    component: Floats
    log_ratio: Floats
    """Its share of the log acceptance ratio."""
    moves: Mask
    """Whether it would move at all."""


@inline
def stays(tile: Rows, component: Floats, proposal: Proposal) -> Mask:
    """A hard gene, or one in a wide slab, stays centred: the change of its residual would veto most proposals."""
    return (tile[EFFORT] > HARD_EFFORT) | (component > proposal.slabs)


@inline
def log_ratio_if_staying(gamma: Floats, component: Floats, proposal: Proposal, tested: int) -> Floats:
    new = log_prior_given_component(proposal.new.slabs, gamma, component, tested)
    return new - log_prior_given_component(proposal.old.slabs, gamma, component, tested)


@inline
def whiten_means(stream: Rows, fit: Fit, point: Point, component: Floats, slabs: SlabPrior) -> tuple[Floats, Floats]:
    """The whitened coordinates of γ and μ. In the spike, γ's is drawn."""
    gamma_mean, gamma_sd = gamma_given(fit.a, fit.b, component, slabs)
    z_gamma = where(component == SPIKE, normal(stream), (point.gamma - gamma_mean) / gamma_sd)
    mu_mean, mu_sd = mu_given(fit.a, fit.b, point.gamma)
    return z_gamma, (point.mu - mu_mean) / mu_sd


@inline
def noncentred_move(tile: Rows, a: Group, b: Group, component: Floats, proposal: Proposal) -> Transported:
    """The gene's fit under the proposal is left in the rows PROPOSED_FIT."""
    old = load_point(tile, POINT)
    fit = load_fit(tile, FIT)
    old_slabs = first_slabs(proposal.old.slabs, proposal.slabs)
    new_slabs = first_slabs(proposal.new.slabs, proposal.slabs)

    # Whiten. What the state leaves open is drawn.
    before = evidence_of(fit.a, fit.b, old_slabs, new_evidence_rows())
    u = uniform_behind(tile, old_slabs, before, component)
    z_gamma, z_mu = whiten_means(tile, fit, old, component, old_slabs)

    # The same coordinates under the new priors.
    moved, log_jacobian = transport_alphas(a, b, old, proposal.old.alpha, proposal.new.alpha, False)
    new_a, new_b = gaussian_parts(a, b, moved)
    after = evidence_of(new_a, new_b, new_slabs, new_evidence_rows())
    new_component = component_at(new_slabs, after, u)
    gamma, mu = means_at(new_a, new_b, new_component, new_slabs, z_gamma, z_mu)
    moved = Point(gamma, mu, moved.alpha_a, moved.alpha_b)
    residual = gene_residual(a, b, moved)
    if_moved = (after.log_likelihood - before.log_likelihood) + (residual - fit.residual) + log_jacobian

    staying = stays(tile, component, proposal)
    new = choose_point(staying, old, moved)
    store_fit(tile, PROPOSED_FIT, Fit(new_a, new_b, residual))
    log_ratio = where(staying, log_ratio_if_staying(old.gamma, component, proposal, 1), if_moved)
    log_ratio += log_prior_alphas(proposal.new.alpha, new.alpha_a, new.alpha_b)
    log_ratio -= log_prior_alphas(proposal.old.alpha, old.alpha_a, old.alpha_b)
    return Transported(new, where(staying, component, new_component), log_ratio, ~staying)
