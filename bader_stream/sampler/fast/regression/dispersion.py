"""A regression's α: one for a design, two for two groups, and in pairs two of which the data know only the sum."""

import math

from bader_stream.base.jit import inline, subroutine
from bader_stream.sampler.fast.antithetic import antithetic
from bader_stream.sampler.fast.dispersion import (
    AlphaPrior,
    alphas_at,
    joint_approximation,
    log_prior_alphas,
    mean_and_half_difference,
    paired_approximation,
    single_approximation,
    transport_alpha,
    transport_alphas,
    transport_paired_alphas,
    whiten_alphas,
)
from bader_stream.sampler.fast.regression.terms import LinearModel
from bader_stream.sampler.fast.tile import Group, Point
from bader_stream.sampler.vector.lanes import Floats, Rows
from bader_stream.sampler.vector.maths import log


@inline
def log_prior(model: LinearModel, prior: AlphaPrior, point: Point) -> Floats:
    if model.dispersions == 2:
        return log_prior_alphas(prior, point.alpha_a, point.alpha_b)
    gap = point.alpha_a - prior.mean
    return (-0.5 / prior.hyper.tau**2) * gap * gap - math.log(prior.hyper.tau)


@inline
def _propose_paired(stream: Rows, a: Group, b: Group, old: Point, prior: AlphaPrior) -> tuple[Point, Floats]:
    old_u, old_d = mean_and_half_difference(old.alpha_a, old.alpha_b)
    d_sd = prior.hyper.d_precision**-0.5
    old_centre, u_sd = paired_approximation(a, b, prior, old_d)
    z_u, u_density = antithetic(stream, (old_u - old_centre) / u_sd)
    z_d, d_density = antithetic(stream, old_d * (1 / d_sd))
    d = d_sd * z_d
    centre, _ = paired_approximation(a, b, prior, d)
    u = centre + u_sd * z_u
    return Point(old.gamma, old.mu, u + d, u - d), log(u_density) + log(d_density)


@subroutine
def propose(
    stream: Rows, a: Group, b: Group, model: LinearModel, old: Point, prior: AlphaPrior
) -> tuple[Point, Floats]:
    """Antithetic α, and the log of the proposal density there over that here."""
    if model.dispersions == 1:
        centre, sd = single_approximation(a, prior)
        z, density = antithetic(stream, (old.alpha_a - centre) / sd)
        alpha = centre + sd * z
        return Point(old.gamma, old.mu, alpha, alpha), log(density)
    if model.paired:
        return _propose_paired(stream, a, b, old, prior)
    approximation = joint_approximation(a, b, prior)
    old_z_a, old_z_b = whiten_alphas(approximation, old.alpha_a, old.alpha_b)
    z_a, density_a = antithetic(stream, old_z_a)
    z_b, density_b = antithetic(stream, old_z_b)
    alpha_a, alpha_b = alphas_at(approximation, z_a, z_b)
    return Point(old.gamma, old.mu, alpha_a, alpha_b), log(density_a) + log(density_b)


@inline
def transport(
    a: Group, b: Group, model: LinearModel, old: Point, prior: AlphaPrior, new_prior: AlphaPrior
) -> tuple[Point, Floats]:
    """The α that keep their whitened coordinates as the prior changes, and the log Jacobian."""
    if model.dispersions == 1:
        alpha, jacobian = transport_alpha(a, old.alpha_a, prior, new_prior)
        return Point(old.gamma, old.mu, alpha, alpha), log(jacobian)
    if model.paired:
        alpha_a, alpha_b, log_jacobian = transport_paired_alphas(a, b, old, prior, new_prior)
    else:
        alpha_a, alpha_b, log_jacobian = transport_alphas(a, b, old, prior, new_prior)
    return Point(old.gamma, old.mu, alpha_a, alpha_b), log_jacobian
