"""A regression's α: one for a design, two for two groups, and in pairs two of which the data know only the sum."""

import math

from bader_stream.base.jit import inline, subroutine
from bader_stream.sampler.fast.antithetic import antithetic
from bader_stream.sampler.fast.dispersion import (
    AlphaPrior,
    alphas_at,
    joint_approximation,
    log_prior_alphas,
    paired_approximation,
    single_approximation,
    transport_alpha,
    transport_alphas,
    transport_paired_alphas,
    whiten_alphas,
)
from bader_stream.sampler.fast.layout import Group, Point
from bader_stream.sampler.fast.regression.terms import Model
from bader_stream.sampler.vector.lanes import Floats, Rows
from bader_stream.sampler.vector.maths import log


@inline
def log_prior(model: Model, prior: AlphaPrior, point: Point) -> Floats:
    if model.two_groups:
        return log_prior_alphas(prior, point.alpha_a, point.alpha_b)
    gap = point.alpha_a - prior.mean
    return (-0.5 / prior.hyper.tau**2) * gap * gap - math.log(prior.hyper.tau)


@subroutine
def propose(stream: Rows, a: Group, b: Group, model: Model, old: Point, prior: AlphaPrior) -> tuple[Point, Floats]:
    """New α from the far side of their guide, and the log of the guide's density there over here."""
    if not model.two_groups:
        centre, sd = single_approximation(a, prior)
        z, density = antithetic(stream, (old.alpha_a - centre) / sd)
        return Point(old.gamma, old.mu, centre + sd * z, centre + sd * z), log(density)
    if model.paired:
        u, d, d_sd = 0.5 * (old.alpha_a + old.alpha_b), 0.5 * (old.alpha_a - old.alpha_b), prior.hyper.d_precision**-0.5
        centre, sd = paired_approximation(a, b, prior, d)
        (z, density), (z_d, other_density) = antithetic(stream, (u - centre) / sd), antithetic(stream, d * (1 / d_sd))
        u = paired_approximation(a, b, prior, d_sd * z_d)[0] + sd * z
        return Point(old.gamma, old.mu, u + d_sd * z_d, u - d_sd * z_d), log(density) + log(other_density)
    approximation = joint_approximation(a, b, prior)
    z_a, z_b = whiten_alphas(approximation, old.alpha_a, old.alpha_b)
    (z_a, density), (z_b, other_density) = antithetic(stream, z_a), antithetic(stream, z_b)
    alpha_a, alpha_b = alphas_at(approximation, z_a, z_b)
    return Point(old.gamma, old.mu, alpha_a, alpha_b), log(density) + log(other_density)


@inline
def transport(
    a: Group, b: Group, model: Model, old: Point, prior: AlphaPrior, proposal: AlphaPrior
) -> tuple[Point, Floats]:
    """The α that keep their place under the guide as the prior changes, and the log Jacobian."""
    if not model.two_groups:
        alpha, stretch = transport_alpha(a, old.alpha_a, prior, proposal)
        return Point(old.gamma, old.mu, alpha, alpha), log(stretch)
    if model.paired:
        alpha_a, alpha_b, stretch = transport_paired_alphas(a, b, old, prior, proposal)
    else:
        alpha_a, alpha_b, stretch = transport_alphas(a, b, old, prior, proposal)
    return Point(old.gamma, old.mu, alpha_a, alpha_b), stretch
