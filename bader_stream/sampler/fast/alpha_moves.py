"""New values for a gene's α: one that it shares, two, or in pairs two of which the data know only the sum."""

import math

from bader_stream.jit.decorators import inline, subroutine
from bader_stream.sampler.fast.antithetic import antithetic
from bader_stream.sampler.fast.dispersion import (
    AlphaPrior,
    alphas_at,
    joint_approximation,
    mean_and_half_difference,
    paired_approximation,
    single_approximation,
    whiten_alphas,
)
from bader_stream.sampler.fast.tile import Group, Point
from bader_stream.sampler.vector.lanes import Floats, Rows
from bader_stream.sampler.vector.maths import log, maximum


@inline
def _with_alphas(point: Point, alpha_a: Floats, alpha_b: Floats) -> Point:
    return Point(point.gamma, point.mu, alpha_a, alpha_b)


@subroutine
def _propose_two(stream: Rows, a: Group, b: Group, old: Point, prior: AlphaPrior, paired: bool) -> tuple[Point, Floats]:
    if paired:
        # Pairs say next to nothing about d, so it is whitened under its prior.
        old_u, old_d = mean_and_half_difference(old.alpha_a, old.alpha_b)
        d_sd = prior.hyper.d_precision**-0.5
        old_centre, u_sd = paired_approximation(a, b, prior, old_d)
        z_u, first_density = antithetic(stream, (old_u - old_centre) / u_sd)
        z_d, second_density = antithetic(stream, old_d * (1 / d_sd))
        d = d_sd * z_d
        centre, _ = paired_approximation(a, b, prior, d)
        alpha_a, alpha_b = centre + u_sd * z_u + d, centre + u_sd * z_u - d
    else:
        approximation = joint_approximation(a, b, prior)
        old_z_a, old_z_b = whiten_alphas(approximation, old.alpha_a, old.alpha_b)
        z_a, first_density = antithetic(stream, old_z_a)
        z_b, second_density = antithetic(stream, old_z_b)
        alpha_a, alpha_b = alphas_at(approximation, z_a, z_b)
    # The floor keeps the product a normal number after its caller multiplies it by a uniform.
    return _with_alphas(old, alpha_a, alpha_b), maximum(first_density * second_density, 1e-30)


@inline
def propose_alphas(
    stream: Rows, a: Group, b: Group, old: Point, prior: AlphaPrior, paired: bool
) -> tuple[Point, Floats]:
    """Antithetic α, and the proposal density there over that here."""
    if not prior.hyper.shared:
        return _propose_two(stream, a, b, old, prior, paired)
    centre, sd = single_approximation(a, prior)
    z, density = antithetic(stream, (old.alpha_a - centre) / sd)
    alpha = centre + sd * z
    return _with_alphas(old, alpha, alpha), density


@subroutine
def _transport_two(
    a: Group, b: Group, old: Point, prior: AlphaPrior, new_prior: AlphaPrior, paired: bool
) -> tuple[Point, Floats]:
    if paired:
        scale = math.sqrt(prior.hyper.d_precision / new_prior.hyper.d_precision)
        u, d = mean_and_half_difference(old.alpha_a, old.alpha_b)
        centre, sd = paired_approximation(a, b, prior, d)
        new_centre, new_sd = paired_approximation(a, b, new_prior, scale * d)
        new_u = new_centre + (u - centre) * (new_sd / sd)
        return _with_alphas(old, new_u + scale * d, new_u - scale * d), log(scale * new_sd / sd)
    before = joint_approximation(a, b, prior)
    after = joint_approximation(a, b, new_prior)
    z_a, z_b = whiten_alphas(before, old.alpha_a, old.alpha_b)
    alpha_a, alpha_b = alphas_at(after, z_a, z_b)
    return _with_alphas(old, alpha_a, alpha_b), log(after.sd_a * after.sd_b / (before.sd_a * before.sd_b))


@inline
def transport_alphas(
    a: Group, b: Group, old: Point, prior: AlphaPrior, new_prior: AlphaPrior, paired: bool
) -> tuple[Point, Floats]:
    """The α that keep their whitened coordinates as the prior changes, and the log Jacobian."""
    if not prior.hyper.shared:
        return _transport_two(a, b, old, prior, new_prior, paired)
    centre, sd = single_approximation(a, prior)
    new_centre, new_sd = single_approximation(a, new_prior)
    jacobian = new_sd / sd
    alpha = new_centre + (old.alpha_a - centre) * jacobian
    return _with_alphas(old, alpha, alpha), log(jacobian)
