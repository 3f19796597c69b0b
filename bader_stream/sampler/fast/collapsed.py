"""The main move: new α_A, α_B, I, μ and γ at once, with e held fixed.

Without the residuals the model is Gaussian, and (I, μ, γ) can be integrated out and drawn as in section 2.2
of the paper. The move takes a reversible step in that model and accepts it with exp(change of residual).
"""

from typing import NamedTuple

from bader_stream.jit import inline, subroutine
from bader_stream.model.priors import WIDE_SD
from bader_stream.sampler.fast.layout import ALPHA, GAMMA, MU, REFUSALS, Group, mean_b
from bader_stream.sampler.fast.likelihood import (
    Gaussian,
    choose_gaussian,
    gaussian_at,
    gaussian_part,
    precision_of,
    residual,
)
from bader_stream.sampler.fast.prior import AlphaPrior, SlabPrior, alpha_guide, log_prior_alpha
from bader_stream.sampler.vector.lanes import Floats, Mask, Rows, absolute, sqrt, where
from bader_stream.sampler.vector.maths import exp, log, maximum
from bader_stream.sampler.vector.random import log_uniform, logistic, normal_pair, uniform

_LOGISTIC_SCALE = 0.58
_ANTITHETIC_SHARE = 0.9


class Evidence(NamedTuple):
    """The Gaussian model with (I, μ, γ) integrated out: its log-likelihood, P(I ≠ 0) and P(wide slab)."""

    log_likelihood: Floats
    de: Floats
    wide: Floats


@inline
def _difference(a: Gaussian, b: Gaussian) -> tuple[Floats, Floats]:
    """The observed γ and its precision, once μ is integrated out."""
    return b.centre - a.centre, a.precision * (b.precision / (a.precision + b.precision))


@subroutine
def _evidence(a: Gaussian, b: Gaussian, prior: SlabPrior) -> Evidence:
    """Each part of γ's prior, of variance σ², has weight  prior probability × N(observed γ | 0, 1/precision + σ²)."""
    observed, precision = _difference(a, b)
    misfit = -0.5 * precision * observed * observed
    narrow_share = 1.0 / (1.0 + precision * prior.sd**2)
    wide_share = 1.0 / (1.0 + precision * WIDE_SD**2)
    log_spike = prior.log_spike + misfit
    log_narrow = prior.log_narrow + misfit * narrow_share
    log_wide = prior.log_wide + misfit * wide_share
    top = maximum(log_spike, maximum(log_narrow, log_wide))
    narrow = exp(log_narrow - top) * sqrt(narrow_share)
    wide = where(log_wide - top > -60.0, exp(log_wide - top) * sqrt(wide_share), 0.0)
    whole = exp(log_spike - top) + narrow + wide
    log_likelihood = a.peak + b.peak + top + log(whole / sqrt(a.precision + b.precision))
    return Evidence(log_likelihood, (narrow + wide) / whole, wide / whole)


@subroutine
def _step_alpha(
    stream: Rows, group: Group, own: Gaussian, other: Gaussian, now: Evidence, slabs: SlabPrior, prior: AlphaPrior
) -> tuple[Floats, Gaussian, Evidence]:
    """Independence Metropolis for one group's α, from a logistic with the guide's centre and width."""
    alpha = group.rows[ALPHA]
    centre, sd = alpha_guide(group, prior)
    scale = _LOGISTIC_SCALE * sd
    step, new_density = logistic(stream)
    proposal = centre + scale * step
    distance = absolute(alpha - centre) / scale
    tail = 1.0 + exp(-distance)
    hastings = -distance - log(tail * tail * new_density)

    new_own = gaussian_part(group, precision_of(proposal), own.centre)
    new = _evidence(new_own, other, slabs)
    change = new.log_likelihood - now.log_likelihood + log_prior_alpha(prior, proposal) - log_prior_alpha(prior, alpha)
    accept = log_uniform(stream) < change + hastings
    evidence = Evidence(
        where(accept, new.log_likelihood, now.log_likelihood),
        where(accept, new.de, now.de),
        where(accept, new.wide, now.wide),
    )
    return where(accept, proposal, alpha), choose_gaussian(accept, new_own, own), evidence


@inline
def _draw_indicator(stream: Rows, was_de: Mask, before: Evidence, after: Evidence) -> Mask:
    """Write I = [u < P(I ≠ 0)] and send u to 1 − u. I then flips more often than by chance, which cuts its error."""
    fresh = uniform(stream)
    u = where(was_de, before.de * fresh, before.de + (1.0 - before.de) * fresh)
    return where(uniform(stream) < _ANTITHETIC_SHARE, 1.0 - u, fresh) < after.de


@inline
def _draw_means(stream: Rows, a: Gaussian, b: Gaussian, variance: Floats) -> tuple[Floats, Floats]:
    """γ given its prior variance, with μ integrated out; then μ given γ."""
    observed, precision = _difference(a, b)
    z_gamma, z_mu = normal_pair(stream)
    gamma_variance = variance / (1.0 + precision * variance)
    gamma = where(variance > 0.0, observed * precision * gamma_variance + sqrt(gamma_variance) * z_gamma, 0.0)
    mu_variance = 1.0 / (a.precision + b.precision)
    return a.centre + ((observed - gamma) * b.precision * mu_variance + sqrt(mu_variance) * z_mu), gamma


@subroutine
def collapsed_move(
    tile: Rows, a: Group, b: Group, old_residual: Floats, slabs: SlabPrior, prior: AlphaPrior, a_first: bool
) -> Floats:
    """Returns the gene's log-likelihood afterwards. `a_first` must be a fair coin, or the step is not reversible."""
    part_a = gaussian_part(a, precision_of(a.rows[ALPHA]), tile[MU])
    part_b = gaussian_part(b, precision_of(b.rows[ALPHA]), mean_b(tile))
    old = gaussian_at(part_a, tile[MU]) + gaussian_at(part_b, mean_b(tile)) + old_residual
    before = _evidence(part_a, part_b, slabs)
    if a_first:
        alpha_a, part_a, after = _step_alpha(tile, a, part_a, part_b, before, slabs, prior)
        alpha_b, part_b, after = _step_alpha(tile, b, part_b, part_a, after, slabs, prior)
    else:
        alpha_b, part_b, after = _step_alpha(tile, b, part_b, part_a, before, slabs, prior)
        alpha_a, part_a, after = _step_alpha(tile, a, part_a, part_b, after, slabs, prior)

    de = _draw_indicator(tile, tile[GAMMA] != 0.0, before, after)
    wide = uniform(tile) * after.de < after.wide
    mu, gamma = _draw_means(tile, part_a, part_b, where(de, where(wide, WIDE_SD**2, slabs.sd**2), 0.0))

    new_residual = residual(a, mu, precision_of(alpha_a)) + residual(b, mu + gamma, precision_of(alpha_b))
    accept = log_uniform(tile) < new_residual - old_residual
    tile[MU] = where(accept, mu, tile[MU])
    tile[GAMMA] = where(accept, gamma, tile[GAMMA])
    a.rows[ALPHA] = where(accept, alpha_a, a.rows[ALPHA])
    b.rows[ALPHA] = where(accept, alpha_b, b.rows[ALPHA])
    tile[REFUSALS] += where(accept, 0.0, 1.0)
    return where(accept, gaussian_at(part_a, mu) + gaussian_at(part_b, mu + gamma) + new_residual, old)
