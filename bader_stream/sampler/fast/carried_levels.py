"""The carried move with blocks. A gene keeps the places of α, I and γ, and of its levels (see `levels`)."""

from bader_stream.base.jit import subroutine
from bader_stream.sampler.fast.carried import standardise_gamma
from bader_stream.sampler.fast.closed_form import evidence_of, gamma_given
from bader_stream.sampler.fast.dispersion import carry_alphas, carry_paired_alphas, log_prior_alphas
from bader_stream.sampler.fast.effects import Blocking, as_two_groups
from bader_stream.sampler.fast.layout import EFFORT, GAMMA, HARD_EFFORT, OFFERED, Group, Point, load_point, store_point
from bader_stream.sampler.fast.levels import add_up, anchor_of, log_likelihood_after, take_steps, to_places, to_steps
from bader_stream.sampler.fast.likelihood import Fit, gaussian_at
from bader_stream.sampler.fast.prior import NARROW, SPIKE, WIDE, Prior, log_prior_given_slab, without_wide
from bader_stream.sampler.vector.lanes import Floats, Rows, splat, where


@subroutine
def carried_move_with_levels(
    tile: Rows,
    a: Group,
    b: Group,
    effects: Rows,
    blocking: Blocking,
    slab: Floats,
    fit: Fit,
    prior: Prior,
    offer: Prior,
) -> tuple[Point, Floats, Floats]:
    """As `carried.carried_move`. μ is returned as it was; `follow_offer` moves it with the levels."""
    old, anchor = load_point(tile, GAMMA), anchor_of(a, blocking)
    hard = tile[EFFORT] > HARD_EFFORT
    if blocking.paired:
        alpha_a, alpha_b, stretch = carry_paired_alphas(a, b, old, prior.alpha, offer.alpha)
    else:
        alpha_a, alpha_b, stretch = carry_alphas(a, b, old, prior.alpha, offer.alpha)
    alpha_a, alpha_b = where(hard, old.alpha_a, alpha_a), where(hard, old.alpha_b, alpha_b)

    precision, observed, log_sd = add_up(a, effects, blocking, (old.alpha_a, old.alpha_b), anchor)
    to_places(effects, blocking, old.mu - anchor, old.gamma)
    zero, part = as_two_groups(precision, observed)
    before = evidence_of(zero, part, without_wide(prior.slabs))
    u, z = standardise_gamma(tile, old.gamma, slab, zero, part, before.de, prior.slabs)

    precision, observed, new_log_sd = add_up(a, effects, blocking, (alpha_a, alpha_b), anchor)
    zero, new_part = as_two_groups(precision, observed)
    after = evidence_of(zero, new_part, without_wide(offer.slabs))
    stays = hard | (slab == WIDE)
    new_slab = where(stays, slab, where(u < after.de, NARROW, SPIKE))
    centre, sd = gamma_given(zero, new_part, new_slab, offer.slabs)
    new = Point(where(stays, old.gamma, where(new_slab == SPIKE, 0.0, centre + sd * z)), old.mu, alpha_a, alpha_b)

    log_ratio = to_steps(effects, blocking, old.mu - anchor, new.gamma) + (new_log_sd - log_sd)
    now = gaussian_at(fit.a, old.mu) + gaussian_at(fit.b, old.mu + old.gamma) + fit.residual
    log_ratio += log_likelihood_after(a, blocking, new) - now
    # γ's prior over the density with which it is carried is the evidence over the stand-in's likelihood.
    carried = (after.log_likelihood - gaussian_at(new_part, new.gamma)) - (
        before.log_likelihood - gaussian_at(part, old.gamma)
    )
    stayed = log_prior_given_slab(offer.slabs, old.gamma, slab) - log_prior_given_slab(prior.slabs, old.gamma, slab)
    log_ratio = where(hard, stayed, log_ratio + stretch + where(stays, stayed, carried))
    log_ratio += log_prior_alphas(offer.alpha, alpha_a, alpha_b)
    return new, new_slab, log_ratio - log_prior_alphas(prior.alpha, old.alpha_a, old.alpha_b)


@subroutine
def follow_offer(tile: Rows, a: Group, effects: Rows, blocking: Blocking) -> None:
    """Move to the offer that was taken. The levels' steps are worked out again, so the state need not hold them."""
    old, new, anchor = load_point(tile, GAMMA), load_point(tile, OFFERED), anchor_of(a, blocking)
    add_up(a, effects, blocking, (old.alpha_a, old.alpha_b), anchor)
    to_places(effects, blocking, old.mu - anchor, old.gamma)
    add_up(a, effects, blocking, (new.alpha_a, new.alpha_b), anchor)
    to_steps(effects, blocking, old.mu - anchor, new.gamma)
    store_point(tile, GAMMA, new)
    take_steps(tile, a, effects, blocking, splat(0.0) == 0.0)
