"""(I, μ, γ) given the α, in the Gaussian model that is left when the residuals are set aside.

These are the formulas of section 2.2 of the paper, with each group's mean at its own precision. I is the component.
"""

from bader_stream.jit.decorators import inline
from bader_stream.model.priors import SPIKE
from bader_stream.sampler.fast.likelihood import Gaussian
from bader_stream.sampler.fast.prior import Evidence, SlabPrior, set_likelihood, slab_precision, weigh
from bader_stream.sampler.vector.lanes import Floats, Rows, sqrt, where


@inline
def difference(a: Gaussian, b: Gaussian) -> tuple[Floats, Floats]:
    """The observed γ and its precision, once μ is integrated out."""
    return b.centre - a.centre, a.precision * (b.precision / (a.precision + b.precision))


@inline
def weigh_observed(
    prior: SlabPrior, observed: Floats, precision: Floats, rows: Rows, common_exponent: Floats, common_factor: Floats
) -> Evidence:
    """A component with variance σ² has the likelihood N(observed γ | 0, 1/precision + σ²)."""
    misfit = -0.5 * precision * observed * observed
    for slab in range(prior.length):
        shrinkage = 1.0 / (1.0 + precision * prior.variances[slab])
        set_likelihood(rows, slab, misfit * shrinkage, sqrt(shrinkage))
    return weigh(prior, misfit, rows, common_exponent, common_factor)


@inline
def evidence_of(a: Gaussian, b: Gaussian, prior: SlabPrior, rows: Rows) -> Evidence:
    """With (I, μ, γ) integrated out."""
    observed, precision = difference(a, b)
    return weigh_observed(prior, observed, precision, rows, a.peak + b.peak, 1.0 / sqrt(a.precision + b.precision))


@inline
def gamma_given(a: Gaussian, b: Gaussian, component: Floats, prior: SlabPrior) -> tuple[Floats, Floats]:
    """γ's mean and sd in a slab, with μ integrated out."""
    observed, precision = difference(a, b)
    variance = 1.0 / (precision + slab_precision(prior, component))
    return observed * precision * variance, sqrt(variance)


@inline
def mu_given(a: Gaussian, b: Gaussian, gamma: Floats) -> tuple[Floats, Floats]:
    """μ's mean and sd."""
    variance = 1.0 / (a.precision + b.precision)
    return a.centre + (b.centre - a.centre - gamma) * b.precision * variance, sqrt(variance)


@inline
def means_at(
    a: Gaussian, b: Gaussian, component: Floats, prior: SlabPrior, z_gamma: Floats, z_mu: Floats
) -> tuple[Floats, Floats]:
    """γ and μ as functions of their whitened coordinates."""
    gamma_mean, gamma_sd = gamma_given(a, b, component, prior)
    gamma = where(component == SPIKE, 0.0, gamma_mean + gamma_sd * z_gamma)
    mu_mean, mu_sd = mu_given(a, b, gamma)
    return gamma, mu_mean + mu_sd * z_mu
