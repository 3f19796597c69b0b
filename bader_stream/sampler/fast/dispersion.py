"""The prior of a gene's two α, and the guide from which they are proposed."""

import math
from typing import NamedTuple

from bader_stream.base.jit import inline, subroutine
from bader_stream.model import messages as m
from bader_stream.sampler.fast.layout import ALPHA_CURVATURE, ALPHA_SLOPE, Group, Point
from bader_stream.sampler.vector.lanes import Floats, Rows, sqrt
from bader_stream.sampler.vector.maths import LOG_2, log, log_add


class AlphaHyper(NamedTuple):
    """u = (α_A + α_B)/2 and d = (α_A − α_B)/2 are independent, with these precisions."""

    trended: bool
    psi0: float
    trend: tuple[float, float, float]
    tau: float
    rho: float
    u_precision: float
    d_precision: float
    log_scale: float


class AlphaPrior(NamedTuple):
    """The prior for the genes of one tile."""

    hyper: AlphaHyper
    mean: Floats


class AlphaApproximation(NamedTuple):
    """A normal that resembles the posterior of the two α: the prior times the tuned likelihoods.

    α_A = centre_a + sd_a·z_A, and α_B = centre_b + lean·z_A + sd_b·z_B.
    """

    centre_a: Floats
    centre_b: Floats
    sd_a: Floats
    sd_b: Floats
    loading: Floats


@inline
def alpha_hyper(broadcast: m.Broadcast, first: int) -> AlphaHyper:
    tau, rho = broadcast[first + m.TAU], broadcast[first + m.RHO]
    trend = broadcast[first + m.TREND], broadcast[first + m.TREND + 1], broadcast[first + m.TREND + 2]
    u, d = 2 / (tau**2 * (1 + rho)), 2 / (tau**2 * (1 - rho))
    return AlphaHyper(
        broadcast[m.TRENDED] > 0, broadcast[first + m.PSI0], trend, tau, rho, u, d, math.log(u * d / 4) / 2
    )


@inline
def alpha_prior(hyper: AlphaHyper, x: Floats) -> AlphaPrior:
    return AlphaPrior(hyper, hyper.psi0 + x * (hyper.trend[0] + x * (hyper.trend[1] + x * hyper.trend[2])))


@inline
def log_prior_alphas(prior: AlphaPrior, alpha_a: Floats, alpha_b: Floats) -> Floats:
    gap, d = 0.5 * (alpha_a + alpha_b) - prior.mean, 0.5 * (alpha_a - alpha_b)
    return prior.hyper.log_scale - 0.5 * (prior.hyper.u_precision * gap * gap + prior.hyper.d_precision * d * d)


@inline
def single_approximation(group: Group, prior: AlphaPrior) -> tuple[Floats, Floats]:
    """The guide's mean and sd for one α, where the two are independent."""
    precision = 1 / prior.hyper.tau**2
    variance = 1.0 / (group.rows[ALPHA_CURVATURE] + precision)
    return (group.rows[ALPHA_SLOPE] + prior.mean * precision) * variance, sqrt(variance)


@subroutine
def joint_approximation(a: Group, b: Group, prior: AlphaPrior) -> AlphaApproximation:
    own = (prior.hyper.u_precision + prior.hyper.d_precision) / 4
    shared = (prior.hyper.d_precision - prior.hyper.u_precision) / 4
    pull_a = a.rows[ALPHA_SLOPE] - a.rows[ALPHA_CURVATURE] * prior.mean
    pull_b = b.rows[ALPHA_SLOPE] - b.rows[ALPHA_CURVATURE] * prior.mean
    variance_b = 1.0 / (b.rows[ALPHA_CURVATURE] + own)
    follow = shared * variance_b
    variance_a = 1.0 / (a.rows[ALPHA_CURVATURE] + own - shared * follow)
    gap_a, sd_a = (pull_a + follow * pull_b) * variance_a, sqrt(variance_a)
    gap_b = pull_b * variance_b + follow * gap_a
    return AlphaApproximation(prior.mean + gap_a, prior.mean + gap_b, sd_a, sqrt(variance_b), follow * sd_a)


@inline
def whiten_alphas(approximation: AlphaApproximation, alpha_a: Floats, alpha_b: Floats) -> tuple[Floats, Floats]:
    z_a = (alpha_a - approximation.centre_a) / approximation.sd_a
    return z_a, (alpha_b - approximation.centre_b - approximation.loading * z_a) / approximation.sd_b


@inline
def alphas_at(approximation: AlphaApproximation, z_a: Floats, z_b: Floats) -> tuple[Floats, Floats]:
    return (
        approximation.centre_a + approximation.sd_a * z_a,
        approximation.centre_b + approximation.loading * z_a + approximation.sd_b * z_b,
    )


@inline
def transport_alpha(group: Group, alpha: Floats, prior: AlphaPrior, proposal: AlphaPrior) -> tuple[Floats, Floats]:
    (centre, sd), (new_centre, new_sd) = single_approximation(group, prior), single_approximation(group, proposal)
    return new_centre + (alpha - centre) * (new_sd / sd), new_sd / sd


@inline
def transport_alphas(
    a: Group, b: Group, old: Point, prior: AlphaPrior, proposal: AlphaPrior
) -> tuple[Floats, Floats, Floats]:
    """The two α that keep their place under the guide as the prior changes, and the log Jacobian."""
    if not prior.hyper.trended:
        alpha_a, stretch_a = transport_alpha(a, old.alpha_a, prior, proposal)
        alpha_b, stretch_b = transport_alpha(b, old.alpha_b, prior, proposal)
        return alpha_a, alpha_b, log(stretch_a * stretch_b)
    approximation, new_approximation = joint_approximation(a, b, prior), joint_approximation(a, b, proposal)
    z_a, z_b = whiten_alphas(approximation, old.alpha_a, old.alpha_b)
    alpha_a, alpha_b = alphas_at(new_approximation, z_a, z_b)
    return (
        alpha_a,
        alpha_b,
        log(new_approximation.sd_a * new_approximation.sd_b / (approximation.sd_a * approximation.sd_b)),
    )


@inline
def paired_approximation(a: Group, b: Group, prior: AlphaPrior, d: Floats) -> tuple[Floats, Floats]:
    """u's mean and sd given d, if the likelihood knows only the log of the mean variance, u + log cosh d."""
    curvature = a.rows[ALPHA_CURVATURE] + b.rows[ALPHA_CURVATURE]
    pull = a.rows[ALPHA_SLOPE] + b.rows[ALPHA_SLOPE] - curvature * (prior.mean + log_add(d, -d) - LOG_2)
    variance = 1.0 / (curvature + prior.hyper.u_precision)
    return prior.mean + pull * variance, sqrt(variance)


@subroutine
def transport_paired_alphas(
    a: Group, b: Group, old: Point, prior: AlphaPrior, proposal: AlphaPrior
) -> tuple[Floats, Floats, Floats]:
    """The same for pairs, which say next to nothing about d. It keeps its place under its prior."""
    scale = math.sqrt(prior.hyper.d_precision / proposal.hyper.d_precision)
    u, d = 0.5 * (old.alpha_a + old.alpha_b), 0.5 * (old.alpha_a - old.alpha_b)
    centre, sd = paired_approximation(a, b, prior, d)
    new_centre, new_sd = paired_approximation(a, b, proposal, scale * d)
    new_u = new_centre + (u - centre) * (new_sd / sd)
    return new_u + scale * d, new_u - scale * d, log(scale * new_sd / sd)


@subroutine
def add_trend_statistics(
    sums: Rows, real: Floats, x: Floats, alpha_a: Floats, alpha_b: Floats, prior: AlphaPrior
) -> None:
    """Add to the sums that `model.trend` needs."""
    gap, d = 0.5 * (alpha_a + alpha_b) - prior.mean, 0.5 * (alpha_a - alpha_b)
    term = real
    sums[m.ALPHA_SQUARES] += term * gap * gap
    sums[m.DIFFERENCE_SQUARES] += real * d * d
    for power in range(7):
        sums[m.POSITION_POWERS + power] += term
        if power < 4:
            sums[m.GAP_POWERS + power] += term * gap
        term *= x
