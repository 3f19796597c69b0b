"""The prior of γ, for one iteration's hyperparameters."""

import math
from typing import NamedTuple

from bader_stream.base.jit import inline
from bader_stream.model import messages as m
from bader_stream.model.priors import WIDE_SD
from bader_stream.sampler.fast.dispersion import AlphaPrior
from bader_stream.sampler.vector.lanes import Floats, Rows, where
from bader_stream.sampler.vector.maths import exp, log_add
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
    narrow_odds: float
    wide_odds: float
    """Each slab's probability over the spike's, and over its own sd."""


class Prior(NamedTuple):
    slabs: SlabPrior
    alpha: AlphaPrior


@inline
def slab_prior(broadcast: m.Broadcast, first: int) -> SlabPrior:
    """From the set of hyperparameters that starts at `first`."""
    pi, sd, wide = broadcast[first + m.PI], broadcast[first + m.SIGMA_GAMMA], broadcast[m.WIDE_SHARE]
    log_wide = math.log(pi * wide) if wide > 0 else IMPOSSIBLE
    narrow_odds, wide_odds = pi / (1 - pi) * (1 - wide) / sd, pi / (1 - pi) * wide / WIDE_SD
    return SlabPrior(math.log1p(-pi), math.log(pi * (1 - wide)), log_wide, sd, math.log(sd), narrow_odds, wide_odds)


@inline
def without_wide(prior: SlabPrior) -> SlabPrior:
    return SlabPrior(prior.log_spike, prior.log_narrow, IMPOSSIBLE, prior.sd, prior.log_sd, prior.narrow_odds, 0.0)


@inline
def log_normal(x: Floats, mean: Floats, sd: float) -> Floats:
    return (-0.5 / sd**2) * (x - mean) * (x - mean) - (math.log(sd) + LOG_ROOT_2PI)


@inline
def log_slabs(prior: SlabPrior, gamma: Floats, tested: int) -> tuple[Floats, Floats]:
    """log(probability × density) for the narrow slab and the wide one. Of several, γ is the root mean square."""
    narrow = (prior.log_narrow - tested * (prior.log_sd + LOG_ROOT_2PI)) - (0.5 * tested / prior.sd**2) * gamma * gamma
    wide = (prior.log_wide - tested * (math.log(WIDE_SD) + LOG_ROOT_2PI)) - (0.5 * tested / WIDE_SD**2) * gamma * gamma
    return narrow, wide


@inline
def log_prior_gamma(prior: SlabPrior, gamma: Floats) -> Floats:
    """The spike's log probability where γ = 0, and the slabs' log density elsewhere."""
    narrow, wide = log_slabs(prior, gamma, 1)
    return where(gamma == 0.0, prior.log_spike, log_add(narrow, wide))


@inline
def draw_slab(stream: Rows, prior: SlabPrior, gamma: Floats, tested: int) -> Floats:
    """The state does not say which slab a DE gene is in; draw that given γ."""
    narrow, wide = log_slabs(prior, gamma, tested)
    return where(gamma == 0.0, SPIKE, where(uniform(stream) * (1.0 + exp(wide - narrow)) < 1.0, NARROW, WIDE))


@inline
def log_prior_given_slab(prior: SlabPrior, gamma: Floats, slab: Floats, tested: int) -> Floats:
    narrow, wide = log_slabs(prior, gamma, tested)
    return where(slab == SPIKE, prior.log_spike, where(slab == NARROW, narrow, wide))
