"""The non-centred update of a regression. A gene keeps the whitened coordinates of α, I and all coefficients."""

from bader_stream.jit.decorators import subroutine
from bader_stream.model.priors import SPIKE
from bader_stream.sampler.fast import rows
from bader_stream.sampler.fast.alpha_moves import transport_alphas
from bader_stream.sampler.fast.dispersion import log_prior_alphas
from bader_stream.sampler.fast.noncentred import Proposal, Transported, log_ratio_if_staying, stays
from bader_stream.sampler.fast.prior import (
    Evidence,
    SlabPrior,
    component_at,
    first_slabs,
    new_evidence_rows,
    slab_precision,
    uniform_behind,
)
from bader_stream.sampler.fast.regression import gaussian
from bader_stream.sampler.fast.regression.random_intercept import log_prior_beta, transport_beta
from bader_stream.sampler.fast.regression.terms import (
    LevelPrior,
    LinearModel,
    coefficients,
    gamma_rows,
    level_prior,
    random_level_prior,
    random_rows,
    residual_after,
)
from bader_stream.sampler.fast.tile import Group, Point, choose_point, load_point
from bader_stream.sampler.vector.lanes import Floats, Rows, where
from bader_stream.sampler.vector.random import normal


@subroutine
def whiten(
    tile: Rows, a: Group, b: Group, model: LinearModel, component: Floats, slabs: SlabPrior, evidence_rows: Rows
) -> tuple[Evidence, LevelPrior]:
    """The workspace gets the current factorisation and the whitened coordinates. In the spike, γ's are drawn."""
    work = model.work
    levels = level_prior(tile, b, model)
    log_determinants = gaussian.factorise(tile, a, b, model, load_point(tile, rows.POINT), levels, work.current)
    evidence = gaussian.evidence_of(b, model, work.current, log_determinants, slabs, evidence_rows)
    gaussian.whiten(b, model, work.current, levels, work.whitened)
    gaussian.whiten_gamma(b, model, work.current, slab_precision(slabs, component), work.whitened)
    whitened_gamma = gamma_rows(model, work.whitened)
    for index in range(model.tested):
        whitened_gamma[index] = where(component == SPIKE, normal(tile), whitened_gamma[index])
    return evidence, levels


@subroutine
def propose_coefficients(
    tile: Rows,
    a: Group,
    b: Group,
    model: LinearModel,
    point: Point,
    component: Floats,
    slabs: SlabPrior,
    levels: LevelPrior,
    factorisation: Rows,
) -> tuple[Point, Floats]:
    """Fill the proposal's rows from the whitened coordinates, under the α of `point`. Returns it, and its residual."""
    work = model.work
    de = component != SPIKE
    precision = slab_precision(slabs, component)
    size = gaussian.find_steps(b, model, factorisation, levels, precision, de, work.whitened, work.steps)
    values = coefficients(b)
    for index in range(model.size):
        values[model.size + index] = values[index] + work.steps[index]
    residual = residual_after(a, model, point, work.steps)
    tile[rows.PROPOSED_RESIDUAL] = residual
    return Point(where(de, size, 0.0), point.mu, point.alpha_a, point.alpha_b), residual


@subroutine
def noncentred_move(
    tile: Rows, a: Group, b: Group, model: LinearModel, component: Floats, proposal: Proposal
) -> Transported:
    """The gene's coefficients and residual under the proposal are left in their rows."""
    work = model.work
    old = load_point(tile, rows.POINT)
    old_slabs = first_slabs(proposal.old.slabs, proposal.slabs)
    new_slabs = first_slabs(proposal.new.slabs, proposal.slabs)

    # Whiten. What the state leaves open is drawn.
    before, levels = whiten(tile, a, b, model, component, old_slabs, new_evidence_rows())
    u = uniform_behind(tile, old_slabs, before, component)

    # The same coordinates under the new priors. `change` is the log Jacobian, and that of β's prior density.
    moved, change = transport_alphas(a, b, old, proposal.old.alpha, proposal.new.alpha, model.paired)
    if model.random:
        random = random_rows(b, model)
        beta = transport_beta(b, model, old.alpha_a, moved.alpha_a)
        levels = random_level_prior(beta)
        change += log_prior_beta(model, beta, moved.alpha_a) - log_prior_beta(model, random[rows.BETA], old.alpha_a)
        random[rows.PROPOSED_BETA] = beta
    log_determinants = gaussian.factorise(tile, a, b, model, moved, levels, work.proposed)
    after = gaussian.evidence_of(b, model, work.proposed, log_determinants, new_slabs, new_evidence_rows())
    new_component = component_at(new_slabs, after, u)
    moved, residual = propose_coefficients(tile, a, b, model, moved, new_component, new_slabs, levels, work.proposed)
    if_moved = (after.log_likelihood - before.log_likelihood) + (residual - tile[rows.RESIDUAL]) + change

    staying = stays(tile, component, proposal)
    new = choose_point(staying, old, moved)
    log_ratio = where(staying, log_ratio_if_staying(old.gamma, component, proposal, model.tested), if_moved)
    log_ratio += log_prior_alphas(proposal.new.alpha, new.alpha_a, new.alpha_b)
    log_ratio -= log_prior_alphas(proposal.old.alpha, old.alpha_a, old.alpha_b)
    return Transported(new, where(staying, component, new_component), log_ratio, ~staying)
