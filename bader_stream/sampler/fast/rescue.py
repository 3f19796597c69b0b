"""Moves that do not rely on the Gaussian model, for genes where it is a poor approximation.

A gene that is off in one group is the usual case. Its posterior can have three modes: a large γ, or a
large α in either group.
"""

import math

from bader_stream.jit.decorators import inline, subroutine
from bader_stream.sampler.fast.dispersion import AlphaPrior, log_prior_alphas
from bader_stream.sampler.fast.likelihood import precision_of
from bader_stream.sampler.fast.noise import walk_noise
from bader_stream.sampler.fast.prior import Prior, SlabPrior, log_normal, log_prior_gamma
from bader_stream.sampler.fast.rows import CRUDE_GAMMA, POINT
from bader_stream.sampler.fast.tile import Group, Point, choose_point, load_point, store_point
from bader_stream.sampler.fast.zeros import convert, log_likelihood
from bader_stream.sampler.vector.lanes import Floats, Mask, Rows, first_lane, splat, where
from bader_stream.sampler.vector.maths import exp, log, log_add
from bader_stream.sampler.vector.random import log_uniform, normal, normal_pair, uniform

_SMALLEST_STEP, _LARGEST_STEP = 0.1, 3.0
"""From the width of a well-counted gene's posterior to the distance between modes."""
_JUMP_GAMMA_SD, _JUMP_ALPHA_SD = 1.5, 1.2
"""About the modes' widths in a gene that is off in one group. An independent proposal must not be narrower."""


@subroutine
def _log_posterior(a: Group, b: Group, point: Point, prior: Prior) -> Floats:
    return (
        log_likelihood(a, point.mu, point.alpha_a)
        + log_likelihood(b, point.mu + point.gamma, point.alpha_b)
        + log_prior_alphas(prior.alpha, point.alpha_a, point.alpha_b)
        + log_prior_gamma(prior.slabs, point.gamma)
    )


@inline
def _convert(a: Group, b: Group, point: Point, to_noise: bool) -> None:
    convert(a, point.mu, point.alpha_a, to_noise)
    convert(b, point.mu + point.gamma, point.alpha_b, to_noise)


@inline
def _move_group(point: Point, move_a: Mask, gamma: Floats, alpha: Floats, rho: float) -> Point:
    """Give one group a new α, and the mean that makes the fold change `gamma`.

    The other group keeps its mean, and its α follows as far as the two are correlated.
    """
    follow = rho * (alpha - where(move_a, point.alpha_a, point.alpha_b))
    return Point(
        gamma,
        where(move_a, point.mu + (point.gamma - gamma), point.mu),
        where(move_a, alpha, point.alpha_a + follow),
        where(move_a, point.alpha_b + follow, alpha),
    )


@inline
def random_step(stream: Rows) -> Floats:
    """A normal step whose scale is log-uniform."""
    return _SMALLEST_STEP * exp(uniform(stream) * math.log(_LARGEST_STEP / _SMALLEST_STEP)) * normal(stream)


@subroutine
def _walk(stream: Rows, point: Point, rho: float, libraries: int) -> tuple[Point, Floats]:
    """A random walk on one group's mean and α together. Without DE, or one time in four, both means move.

    Many libraries pin the means too closely for any such step, so α then often walks alone.
    """
    move_a = uniform(stream) < 0.5
    step = where(uniform(stream) < libraries / (1.5 * libraries + 60), 0.0, random_step(stream))
    together = (point.gamma == 0.0) | (uniform(stream) < 0.25)
    alpha = where(move_a, point.alpha_a, point.alpha_b) + random_step(stream)
    new = _move_group(point, move_a, where(together, point.gamma, point.gamma + step), alpha, rho)
    return Point(new.gamma, where(together, point.mu + step, new.mu), new.alpha_a, new.alpha_b), splat(0.0)


@subroutine
def _switch(stream: Rows, point: Point, slabs: SlabPrior) -> tuple[Point, Floats]:
    """Death of γ, or its birth from the first slab."""
    move_a = uniform(stream) < 0.5
    birth = point.gamma == 0.0
    gamma = where(birth, slabs.first_sd * normal(stream), 0.0)
    density = log_normal(gamma + point.gamma, 0.0, slabs.first_sd)
    alpha = where(move_a, point.alpha_a, point.alpha_b)
    return _move_group(point, move_a, gamma, alpha, 0.0), where(birth, -density, density)


@subroutine
def _swap(tile: Rows, point: Point) -> tuple[Point, Floats]:
    """Let the other group's α explain the gap: exchange the two α, and carry both means across it."""
    across = where(uniform(tile) < 0.5, tile[CRUDE_GAMMA], -tile[CRUDE_GAMMA])
    nudge_a, nudge_b = normal_pair(tile)
    mu = point.mu + across + random_step(tile)
    return Point(point.gamma, mu, point.alpha_b + 0.5 * nudge_b, point.alpha_a + 0.5 * nudge_a), splat(0.0)


@subroutine
def _log_jump_density(gamma: Floats, alpha: Floats, crude: Floats, slabs: SlabPrior, prior: AlphaPrior) -> Floats:
    large_gamma = log_normal(gamma, crude, _JUMP_GAMMA_SD) + log_normal(alpha, prior.mean, prior.hyper.tau)
    large_alpha = log_normal(alpha, log(0.5 + 0.5 * crude * crude), _JUMP_ALPHA_SD) - math.log(2)
    either = log_add(large_gamma, large_alpha + log_normal(gamma, 0.0, slabs.first_sd))
    return where(gamma == 0.0, large_alpha, either)


@subroutine
def _jump(tile: Rows, point: Point, slabs: SlabPrior, prior: AlphaPrior) -> tuple[Point, Floats]:
    """An independent (γ, α) for one group, from either mode with equal chance.

    Large γ: γ near the counts' own log ratio, α from its prior.
    Large α: γ zero or from the first slab, and a variance that spans the gap between the groups.
    """
    crude = tile[CRUDE_GAMMA]
    move_a = uniform(tile) < where(crude > 0.0, 0.8, 0.2)
    z_gamma, z_alpha = normal_pair(tile)
    mode = uniform(tile)
    gamma = where(mode < 0.5, crude + _JUMP_GAMMA_SD * z_gamma, where(mode < 0.75, 0.0, slabs.first_sd * z_gamma))
    large_alpha = log(0.5 + 0.5 * crude * crude) + _JUMP_ALPHA_SD * z_alpha
    alpha = where(mode < 0.5, prior.mean + prior.hyper.tau * z_alpha, large_alpha)
    back = _log_jump_density(point.gamma, where(move_a, point.alpha_a, point.alpha_b), crude, slabs, prior)
    new = _move_group(point, move_a, gamma, alpha, prior.hyper.rho)
    return new, back - _log_jump_density(gamma, alpha, crude, slabs, prior)


@subroutine
def rescue_round(tile: Rows, a: Group, b: Group, prior: Prior) -> None:
    """Walk e; then a jump, a walk, a switch, and a swap or a walk, each a Metropolis step on the whole posterior."""
    point = load_point(tile, POINT)
    walk_noise(tile, a, point.mu, precision_of(point.alpha_a))
    walk_noise(tile, b, point.mu + point.gamma, precision_of(point.alpha_b))
    _convert(a, b, point, False)
    now = _log_posterior(a, b, point, prior)
    for move in range(4):
        if move == 0:
            proposal, hastings = _jump(tile, point, prior.slabs, prior.alpha)
        elif move == 2:
            proposal, hastings = _switch(tile, point, prior.slabs)
        elif move == 3 and not prior.alpha.hyper.shared and first_lane(uniform(tile)) < 0.5:
            proposal, hastings = _swap(tile, point)
        else:
            proposal, hastings = _walk(tile, point, prior.alpha.hyper.rho, a.size + b.size)
        if prior.alpha.hyper.shared:
            # They differ by rounding at most.
            proposal = Point(proposal.gamma, proposal.mu, proposal.alpha_a, proposal.alpha_a)
        new = _log_posterior(a, b, proposal, prior)
        accept = log_uniform(tile) < new - now + hastings
        point = choose_point(accept, proposal, point)
        now = where(accept, new, now)
    _convert(a, b, point, True)
    store_point(tile, POINT, point)
