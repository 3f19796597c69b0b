"""The prior of γ in one iteration, and the weighing of its components.

The kernels know only how many slabs there are, and each one's probability and sd. A gene's *component* is 0 for the
spike, or its slab's number from 1; rows for the slabs are indexed from 0.
"""

import math
from typing import NamedTuple

from bader_stream.jit.decorators import inline, subroutine
from bader_stream.model import messages as m
from bader_stream.model.priors import MOST_SLABS, SPIKE, WIDEST_SD
from bader_stream.sampler.fast.dispersion import AlphaPrior
from bader_stream.sampler.fast.rows import LOG_SLAB_SCALE, SLAB_SCALE
from bader_stream.sampler.vector.lanes import Floats, Mask, Rows, skip, splat, stack_rows, where
from bader_stream.sampler.vector.maths import exp, log, maximum, minimum
from bader_stream.sampler.vector.random import uniform

LOG_ROOT_2PI = math.log(2 * math.pi) / 2
IMPOSSIBLE = -1e30
SOME_SLAB = -1.0
"""In place of a component: the gene is DE, and its slab has not been drawn."""

_LEAST_LOG_WEIGHT = -55.0
"""No component is given less beside the likeliest, so that products of weights stay normal numbers in float32."""


class SlabPrior(NamedTuple):
    length: int
    """The number of slabs."""
    log_spike: float
    log_probabilities: Rows
    odds: Rows
    """Each slab's probability over the spike's."""
    variances: Rows
    precisions: Rows
    log_sds: Rows
    first_sd: float
    """Moves that give birth to a small γ propose it with this sd."""


class Prior(NamedTuple):
    slabs: SlabPrior
    alpha: AlphaPrior


new_prior_rows = stack_rows(5 * MOST_SLABS)


@inline
def slab_prior(broadcast: m.Broadcast, first: int, rows: Rows) -> SlabPrior:
    """From the set of numbers that starts at `first`. It is kept in `rows`, from `new_prior_rows`."""
    spike = broadcast[first + m.PROBABILITIES]
    prior = SlabPrior(
        int(broadcast[m.SLABS]),
        math.log(spike),
        rows,
        skip(rows, MOST_SLABS),
        skip(rows, 2 * MOST_SLABS),
        skip(rows, 3 * MOST_SLABS),
        skip(rows, 4 * MOST_SLABS),
        broadcast[first + m.SLAB_SDS],
    )
    for slab in range(prior.length):
        probability = broadcast[first + m.PROBABILITIES + 1 + slab]
        sd = broadcast[first + m.SLAB_SDS + slab]
        prior.log_probabilities[slab] = math.log(probability)
        prior.odds[slab] = probability / spike
        prior.variances[slab] = sd**2
        prior.precisions[slab] = sd**-2
        prior.log_sds[slab] = math.log(sd)
    return prior


@inline
def widened(prior: SlabPrior, tile: Rows, rows: Rows) -> SlabPrior:
    """For one tile's genes, each with its own scale. It is kept in `rows`, from `new_prior_rows`."""
    variances, precisions, log_sds = rows, skip(rows, MOST_SLABS), skip(rows, 2 * MOST_SLABS)
    inverse = 1.0 / tile[SLAB_SCALE]
    for slab in range(prior.length):
        variances[slab] = minimum(prior.variances[slab] * tile[SLAB_SCALE], WIDEST_SD**2)
        precisions[slab] = maximum(prior.precisions[slab] * inverse, WIDEST_SD**-2)
        log_sds[slab] = minimum(prior.log_sds[slab] + 0.5 * tile[LOG_SLAB_SCALE], math.log(WIDEST_SD))
    return SlabPrior(
        prior.length,
        prior.log_spike,
        prior.log_probabilities,
        prior.odds,
        variances,
        precisions,
        log_sds,
        prior.first_sd,
    )


@inline
def first_slabs(prior: SlabPrior, count: int) -> SlabPrior:
    """The spike and so many slabs, with their probabilities unchanged."""
    return SlabPrior(
        count,
        prior.log_spike,
        prior.log_probabilities,
        prior.odds,
        prior.variances,
        prior.precisions,
        prior.log_sds,
        prior.first_sd,
    )


class Evidence(NamedTuple):
    """The log-likelihood with the component summed out, and the posterior probabilities of the components."""

    log_likelihood: Floats
    spike: Floats
    de: Floats
    """Of all slabs together."""
    slabs: Rows


new_evidence_rows = stack_rows(2 * MOST_SLABS)


@inline
def set_likelihood(rows: Rows, slab: int, exponent: Floats, factor: Floats) -> None:
    """For `weigh`: this slab's likelihood is factor·exp(exponent). A factor near 1 saves taking its log."""
    rows[slab] = exponent
    rows[MOST_SLABS + slab] = factor


@inline
def weigh(prior: SlabPrior, in_spike: Floats, rows: Rows, common_exponent: Floats, common_factor: Floats) -> Evidence:
    """Bayes's rule over the components, for every kernel.

    `in_spike` is the spike's log-likelihood. `rows`, from `new_evidence_rows`, has the slabs' from `set_likelihood`,
    and is left with their probabilities. All share a further common_factor·exp(common_exponent).
    """
    log_spike = prior.log_spike + in_spike
    top = log_spike
    for slab in range(prior.length):
        rows[slab] += prior.log_probabilities[slab]
        top = maximum(top, rows[slab])
    spike = exp(maximum(log_spike - top, _LEAST_LOG_WEIGHT))
    de = splat(0.0)
    for slab in range(prior.length):
        rows[slab] = exp(maximum(rows[slab] - top, _LEAST_LOG_WEIGHT)) * rows[MOST_SLABS + slab]
        de += rows[slab]
    scale = 1.0 / (spike + de)
    for slab in range(prior.length):
        rows[slab] *= scale
    return Evidence(common_exponent + top + log((spike + de) * common_factor), spike * scale, de * scale, rows)


@inline
def update_evidence(prior: SlabPrior, accept: Mask, new: Evidence, old: Evidence) -> Evidence:
    """`new` where it is accepted. This overwrites the old slabs' rows."""
    for slab in range(prior.length):
        old.slabs[slab] = where(accept, new.slabs[slab], old.slabs[slab])
    return Evidence(
        where(accept, new.log_likelihood, old.log_likelihood),
        where(accept, new.spike, old.spike),
        where(accept, new.de, old.de),
        old.slabs,
    )


@inline
def slab_at(prior: SlabPrior, evidence: Evidence, u: Floats) -> Floats:
    """The component in which u lies, if the slabs' probabilities are laid end to end from zero. The last is open."""
    component = splat(1.0)
    end = splat(0.0)
    for slab in range(prior.length - 1):
        end += evidence.slabs[slab]
        component += where(u > end, 1.0, 0.0)
    return component


@inline
def component_at(prior: SlabPrior, evidence: Evidence, u: Floats) -> Floats:
    """The same with the spike after the slabs, so that a uniform u gives a draw."""
    return where(u < evidence.de, slab_at(prior, evidence, u), SPIKE)


@inline
def uniform_behind(stream: Rows, prior: SlabPrior, evidence: Evidence, component: Floats) -> Floats:
    """Draw the u of `component_at`, given the component."""
    fresh = uniform(stream)
    u = evidence.de + evidence.spike * fresh
    start = splat(0.0)
    for slab in range(prior.length):
        u = where(component == slab + 1, start + evidence.slabs[slab] * fresh, u)
        start += evidence.slabs[slab]
    return u


@inline
def slab_precision(prior: SlabPrior, component: Floats) -> Floats:
    """Of each gene's slab. A gene in the spike gets the first's."""
    precision = prior.precisions[0]
    for slab in range(1, prior.length):
        precision = where(component == slab + 1, prior.precisions[slab], precision)
    return precision


@inline
def log_normal(x: Floats, mean: Floats, sd: float) -> Floats:
    return (-0.5 / sd**2) * (x - mean) * (x - mean) - (math.log(sd) + LOG_ROOT_2PI)


@inline
def _log_slab_density(prior: SlabPrior, slab: int, gamma: Floats, tested: int) -> Floats:
    """Of `tested` coefficients whose root mean square is γ."""
    return -tested * (prior.log_sds[slab] + LOG_ROOT_2PI + 0.5 * prior.precisions[slab] * gamma * gamma)


@inline
def _weigh_given_gamma(prior: SlabPrior, gamma: Floats, tested: int, rows: Rows) -> Evidence:
    """For a γ that is not zero."""
    for slab in range(prior.length):
        set_likelihood(rows, slab, _log_slab_density(prior, slab, gamma, tested), splat(1.0))
    return weigh(prior, splat(IMPOSSIBLE), rows, splat(0.0), splat(1.0))


@subroutine
def log_prior_gamma(prior: SlabPrior, gamma: Floats) -> Floats:
    """The spike's log probability where γ = 0, and the slabs' log density elsewhere."""
    return where(gamma == 0.0, prior.log_spike, _weigh_given_gamma(prior, gamma, 1, new_evidence_rows()).log_likelihood)


@subroutine
def draw_component(stream: Rows, prior: SlabPrior, gamma: Floats, tested: int) -> Floats:
    """The state does not say which slab a DE gene is in; draw that given γ."""
    evidence = _weigh_given_gamma(prior, gamma, tested, new_evidence_rows())
    return where(gamma == 0.0, SPIKE, slab_at(prior, evidence, uniform(stream)))


@inline
def component_after(accept: Mask, proposed: Floats, old_gamma: Floats) -> Floats:
    """As far as a move shows it, which proposed a component."""
    return where(accept, proposed, where(old_gamma == 0.0, SPIKE, SOME_SLAB))


@inline
def log_prior_given_component(prior: SlabPrior, gamma: Floats, component: Floats, tested: int) -> Floats:
    """The log of the component's probability times γ's density in it."""
    result = splat(prior.log_spike)
    for slab in range(prior.length):
        in_slab = prior.log_probabilities[slab] + _log_slab_density(prior, slab, gamma, tested)
        result = where(component == slab + 1, in_slab, result)
    return result
