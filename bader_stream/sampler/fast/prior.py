"""The priors of γ and α, for one iteration's hyperparameters."""

import math
from typing import NamedTuple

from bader_stream.jit import inline
from bader_stream.model import messages as m
from bader_stream.model.priors import WIDE_SD
from bader_stream.sampler.fast.layout import ALPHA_CURVATURE, ALPHA_SLOPE, Group
from bader_stream.sampler.vector.lanes import Floats, sqrt, where
from bader_stream.sampler.vector.maths import exp, log, maximum

LOG_ROOT_2PI = math.log(2 * math.pi) / 2
IMPOSSIBLE = -1e30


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


@inline
def slab_prior(orders: m.Orders) -> SlabPrior:
    pi, wide, sd = orders[m.PI], orders[m.WIDE], orders[m.SIGMA_GAMMA]
    log_wide = math.log(pi * wide) if wide > 0 else IMPOSSIBLE
    return SlabPrior(math.log1p(-pi), math.log(pi * (1 - wide)), log_wide, sd, math.log(sd))


@inline
def alpha_prior(psi0: float, tau: float) -> AlphaPrior:
    return AlphaPrior(psi0, 1 / (tau * tau), math.log(tau))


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
def alpha_guide(group: Group, prior: AlphaPrior) -> tuple[Floats, Floats]:
    """The mean and sd of a normal that resembles α's posterior: the prior times the tuned likelihood."""
    variance = 1.0 / (group.rows[ALPHA_CURVATURE] + prior.precision)
    return (group.rows[ALPHA_SLOPE] + prior.mean * prior.precision) * variance, sqrt(variance)
