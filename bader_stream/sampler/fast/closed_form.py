"""(I, μ, γ) given the α, in the Gaussian model that is left when the residuals are set aside.

These are the formulas of section 2.2 of the paper, with each group's mean at its own precision.
"""

from typing import NamedTuple

from bader_stream.base.jit import inline, subroutine
from bader_stream.model.priors import WIDE_SD
from bader_stream.sampler.fast.likelihood import Gaussian
from bader_stream.sampler.fast.prior import SPIKE, WIDE, SlabPrior
from bader_stream.sampler.vector.lanes import Floats, Mask, Rows, sqrt, where
from bader_stream.sampler.vector.maths import exp, log, maximum, minimum
from bader_stream.sampler.vector.random import uniform


class Evidence(NamedTuple):
    """The log-likelihood with (I, μ, γ) integrated out, and P(the spike), P(either slab) and P(the wide slab)."""

    log_likelihood: Floats
    spike: Floats
    de: Floats
    wide: Floats


@inline
def choose_evidence(mask: Mask, yes: Evidence, no: Evidence) -> Evidence:
    return Evidence(
        where(mask, yes.log_likelihood, no.log_likelihood),
        where(mask, yes.spike, no.spike),
        where(mask, yes.de, no.de),
        where(mask, yes.wide, no.wide),
    )


@inline
def difference(a: Gaussian, b: Gaussian) -> tuple[Floats, Floats]:
    """The observed γ and its precision, once μ is integrated out."""
    return b.centre - a.centre, a.precision * (b.precision / (a.precision + b.precision))


@subroutine
def evidence_of(a: Gaussian, b: Gaussian, prior: SlabPrior) -> Evidence:
    """A part of γ's prior with variance σ² weighs  its probability × N(observed γ | 0, 1/precision + σ²)."""
    observed, precision = difference(a, b)
    misfit = -0.5 * precision * observed * observed
    narrow_share = 1.0 / (1.0 + precision * prior.sd**2)
    wide_share = 1.0 / (1.0 + precision * WIDE_SD**2)
    log_spike = prior.log_spike + misfit
    log_narrow = prior.log_narrow + misfit * narrow_share
    log_wide = prior.log_wide + misfit * wide_share
    # The larger slab sets the scale. The spike cannot lie further above it than their prior odds.
    top, gap = maximum(log_narrow, log_wide), log_wide - log_narrow
    lesser = where(gap > -60.0, exp(minimum(gap, -gap)), 0.0)
    narrow = where(gap > 0.0, lesser, 1.0) * sqrt(narrow_share)
    wide = where(gap > 0.0, 1.0, lesser) * sqrt(wide_share)
    spike = exp(maximum(log_spike - top, -60.0))
    whole = spike + narrow + wide
    log_likelihood = a.peak + b.peak + top + log(whole / sqrt(a.precision + b.precision))
    scale = 1.0 / whole
    return Evidence(log_likelihood, spike * scale, (narrow + wide) * scale, wide * scale)


@inline
def uniform_behind(stream: Rows, de: Mask, probability: Floats) -> Floats:
    """Write DE as [u < probability], and draw that uniform u given DE."""
    fresh = uniform(stream)
    return where(de, probability * fresh, probability + (1.0 - probability) * fresh)


@inline
def gamma_given(a: Gaussian, b: Gaussian, slab: Floats, prior: SlabPrior) -> tuple[Floats, Floats]:
    """γ's mean and sd in a slab, with μ integrated out."""
    observed, precision = difference(a, b)
    variance = 1.0 / (precision + where(slab == WIDE, WIDE_SD**-2, 1 / prior.sd**2))
    return observed * precision * variance, sqrt(variance)


@inline
def mu_given(a: Gaussian, b: Gaussian, gamma: Floats) -> tuple[Floats, Floats]:
    """μ's mean and sd."""
    variance = 1.0 / (a.precision + b.precision)
    return a.centre + (b.centre - a.centre - gamma) * b.precision * variance, sqrt(variance)


@inline
def means_at(
    a: Gaussian, b: Gaussian, slab: Floats, prior: SlabPrior, z_gamma: Floats, z_mu: Floats
) -> tuple[Floats, Floats]:
    """γ and μ as functions of two standard normals."""
    centre, sd = gamma_given(a, b, slab, prior)
    gamma = where(slab == SPIKE, 0.0, centre + sd * z_gamma)
    centre, sd = mu_given(a, b, gamma)
    return gamma, centre + sd * z_mu
