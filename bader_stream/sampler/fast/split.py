"""A cheap move for genes with few reads: divide the gene's expected total between the groups anew.

Poisson counts tell the total and its split apart, so the total can stay while γ changes freely. The true likelihood of
few reads has a longer tail than its Gaussian part, and the collapsed move alone would stay out there for long spells.
"""

from bader_stream.jit.decorators import inline, subroutine
from bader_stream.sampler.fast.likelihood import Fit, gaussian_at, gene_residual
from bader_stream.sampler.fast.prior import SlabPrior, log_normal, log_prior_gamma
from bader_stream.sampler.fast.rows import CRUDE_GAMMA, GAMMA, MU, POINT
from bader_stream.sampler.fast.tile import Group, Point, load_point
from bader_stream.sampler.vector.lanes import Floats, Rows, where
from bader_stream.sampler.vector.maths import exp, log, log_add
from bader_stream.sampler.vector.random import log_uniform, normal, uniform

_TAIL_SD = 1.5
"""Wider than the likelihood of a group with one read, whose log rate has an sd of 1.3."""


@inline
def _log_proposal(gamma: Floats, crude: Floats, slabs: SlabPrior) -> Floats:
    """Zero, the first slab, and a normal about the counts' own ratio are equally likely."""
    either = log_add(log_normal(gamma, 0.0, slabs.first_sd), log_normal(gamma, crude, _TAIL_SD))
    return where(gamma == 0.0, 0.0, either)


@subroutine
def _weight(a: Group, b: Group, gamma: Floats, crude: Floats, slabs: SlabPrior) -> tuple[Floats, Floats]:
    """The log of γ's prior over its proposal, and the log of the expected total less μ."""
    ratio = b.size / a.size * exp(gamma + (b.log_size - a.log_size))
    return log_prior_gamma(slabs, gamma) - _log_proposal(gamma, crude, slabs), log(1.0 + ratio)


@subroutine
def split_move(tile: Rows, a: Group, b: Group, fit: Fit, slabs: SlabPrior) -> Fit:
    """Independence Metropolis for γ. Takes the gene's fit before the move, and returns that after it."""
    old = load_point(tile, POINT)
    crude = tile[CRUDE_GAMMA]
    part = uniform(tile)
    z = normal(tile)
    gamma = where(part < 1 / 3, 0.0, where(part < 2 / 3, slabs.first_sd * z, crude + _TAIL_SD * z))
    old_weight, old_total = _weight(a, b, old.gamma, crude, slabs)
    weight, total = _weight(a, b, gamma, crude, slabs)
    mu = old.mu + (old_total - total)
    residual = gene_residual(a, b, Point(gamma, mu, old.alpha_a, old.alpha_b))
    gain = gaussian_at(fit.a, mu) - gaussian_at(fit.a, old.mu)
    gain += gaussian_at(fit.b, mu + gamma) - gaussian_at(fit.b, old.mu + old.gamma)
    accept = log_uniform(tile) < gain + (residual - fit.residual) + (weight - old_weight)
    tile[GAMMA] = where(accept, gamma, old.gamma)
    tile[MU] = where(accept, mu, old.mu)
    return Fit(fit.a, fit.b, where(accept, residual, fit.residual))
