"""The priors of γ and α, for one iteration's hyperparameters."""

import math
from typing import NamedTuple

from bader_stream.jit import inline
from bader_stream.model import messages as m
from bader_stream.model.priors import WIDE_SD
from bader_stream.sampler.fast.layout import ALPHA_CURVATURE, ALPHA_SLOPE, Group, Point
from bader_stream.sampler.vector.lanes import Floats, Rows, sqrt, where
from bader_stream.sampler.vector.maths import exp, log, maximum
from bader_stream.sampler.vector.random import uniform

LOG_ROOT_2PI = math.log(2 * math.pi) / 2
IMPOSSIBLE = -1e30

SPIKE, NARROW, WIDE = 0.0, 1.0, 2.0
"""The values of the indicator I."""


class SlabPrior(NamedTuple):
    """The log prior probabilities of the spike and the two slabs, and the narrow slab's scale."""

    log_spike: float
    log_narrow: float
    log_wide: float
    sd: float
    log_sd: float


class AlphaPrior(NamedTuple):
    mean: float
    precision: float
    log_sd: float


class Prior(NamedTuple):
    slabs: SlabPrior
    alpha: AlphaPrior


@inline
def prior_of(orders: m.Orders, first: int) -> Prior:
    """Read the set of hyperparameters that starts at `first`."""
    pi, sd, tau = orders[first + m.PI], orders[first + m.SIGMA_GAMMA], orders[first + m.TAU]
    wide = orders[m.WIDE_SHARE]
    log_wide = math.log(pi * wide) if wide > 0 else IMPOSSIBLE
    return Prior(
        SlabPrior(math.log1p(-pi), math.log(pi * (1 - wide)), log_wide, sd, math.log(sd)),
        AlphaPrior(orders[first + m.PSI0], 1 / (tau * tau), math.log(tau)),
    )


@inline
def without_wide(prior: SlabPrior) -> SlabPrior:
    return SlabPrior(prior.log_spike, prior.log_narrow, IMPOSSIBLE, prior.sd, prior.log_sd)


@inline
def log_prior_alpha(prior: AlphaPrior, alpha: Floats) -> Floats:
    return (-0.5 * prior.precision) * (alpha - prior.mean) * (alpha - prior.mean) - prior.log_sd


@inline
def log_slabs(prior: SlabPrior, gamma: Floats) -> tuple[Floats, Floats]:
    """log(probability × density at γ) for the narrow slab and the wide one."""
    narrow = (prior.log_narrow - prior.log_sd - LOG_ROOT_2PI) - (0.5 / prior.sd**2) * gamma * gamma
    return narrow, (prior.log_wide - math.log(WIDE_SD) - LOG_ROOT_2PI) - (0.5 / WIDE_SD**2) * gamma * gamma


@inline
def log_add(a: Floats, b: Floats) -> Floats:
    top = maximum(a, b)
    return top + log(1.0 + exp(where(a > b, b, a) - top))


@inline
def log_prior_gamma(prior: SlabPrior, gamma: Floats) -> Floats:
    """The spike's log probability where γ = 0, and the slabs' log density elsewhere."""
    narrow, wide = log_slabs(prior, gamma)
    return where(gamma == 0.0, prior.log_spike, log_add(narrow, wide))


@inline
def log_prior_alphas(prior: AlphaPrior, point: Point) -> Floats:
    return log_prior_alpha(prior, point.alpha_a) + log_prior_alpha(prior, point.alpha_b)


@inline
def draw_slab(stream: Rows, prior: SlabPrior, gamma: Floats) -> Floats:
    """The state does not say which slab a DE gene is in; draw that given γ."""
    narrow, wide = log_slabs(prior, gamma)
    return where(gamma == 0.0, SPIKE, where(uniform(stream) * (1.0 + exp(wide - narrow)) < 1.0, NARROW, WIDE))


@inline
def log_prior_given_slab(prior: SlabPrior, gamma: Floats, slab: Floats) -> Floats:
    narrow, wide = log_slabs(prior, gamma)
    return where(slab == SPIKE, prior.log_spike, where(slab == NARROW, narrow, wide))


@inline
def alpha_guide(group: Group, prior: AlphaPrior) -> tuple[Floats, Floats]:
    """The mean and sd of a normal that resembles α's posterior: the prior times the tuned likelihood."""
    variance = 1.0 / (group.rows[ALPHA_CURVATURE] + prior.precision)
    return (group.rows[ALPHA_SLOPE] + prior.mean * prior.precision) * variance, sqrt(variance)
