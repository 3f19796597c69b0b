"""The prior of a gene's α, and the Gaussian approximations of their posterior from which they are proposed."""

import math
from typing import NamedTuple

from bader_stream.jit.decorators import inline, subroutine
from bader_stream.model import messages as m
from bader_stream.sampler.fast.rows import ALPHA_CURVATURE, ALPHA_SLOPE
from bader_stream.sampler.fast.tile import Group, Point
from bader_stream.sampler.vector.lanes import Floats, Rows, sqrt
from bader_stream.sampler.vector.maths import LOG_2, log_add


class AlphaHyper(NamedTuple):
    """Of two α, u = (α_A + α_B)/2 and d = (α_A − α_B)/2 are independent, with these precisions."""

    shared: bool
    """Whether a gene has one α, which then stands in both rows."""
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

    α_A = centre_a + sd_a·z_A, and α_B = centre_b + loading·z_A + sd_b·z_B.
    """

    centre_a: Floats
    centre_b: Floats
    sd_a: Floats
    sd_b: Floats
    loading: Floats


@inline
def alpha_hyper(broadcast: m.Broadcast, first: int) -> AlphaHyper:
    """From the set of numbers that starts at `first`."""
    psi0 = broadcast[first + m.PSI0]
    tau = broadcast[first + m.TAU]
    rho = broadcast[first + m.RHO]
    trend = broadcast[first + m.TREND], broadcast[first + m.TREND + 1], broadcast[first + m.TREND + 2]
    u_precision = 2 / (tau**2 * (1 + rho))
    d_precision = 2 / (tau**2 * (1 - rho))
    log_scale = math.log(u_precision * d_precision / 4) / 2
    shared = broadcast[m.DISPERSIONS] == 1
    if shared:
        rho = 1.0
        u_precision = tau**-2
        log_scale = -math.log(tau)
    return AlphaHyper(shared, broadcast[m.TRENDED] > 0, psi0, trend, tau, rho, u_precision, d_precision, log_scale)


@inline
def alpha_prior(hyper: AlphaHyper, x: Floats) -> AlphaPrior:
    return AlphaPrior(hyper, hyper.psi0 + x * (hyper.trend[0] + x * (hyper.trend[1] + x * hyper.trend[2])))


@inline
def mean_and_half_difference(alpha_a: Floats, alpha_b: Floats) -> tuple[Floats, Floats]:
    """u and d."""
    return 0.5 * (alpha_a + alpha_b), 0.5 * (alpha_a - alpha_b)


@inline
def log_prior_alphas(prior: AlphaPrior, alpha_a: Floats, alpha_b: Floats) -> Floats:
    u, d = mean_and_half_difference(alpha_a, alpha_b)
    gap = u - prior.mean
    return prior.hyper.log_scale - 0.5 * (prior.hyper.u_precision * gap * gap + prior.hyper.d_precision * d * d)


@inline
def single_approximation(group: Group, prior: AlphaPrior) -> tuple[Floats, Floats]:
    """The mean and sd for an α that is independent of any other. A gene's only α has its approximation in group A."""
    precision = 1 / prior.hyper.tau**2
    variance = 1.0 / (group.rows[ALPHA_CURVATURE] + precision)
    return (group.rows[ALPHA_SLOPE] + prior.mean * precision) * variance, sqrt(variance)


@subroutine
def joint_approximation(a: Group, b: Group, prior: AlphaPrior) -> AlphaApproximation:
    # The prior's precision matrix has `diagonal` on its diagonal, and −`coupling` off it.
    diagonal = (prior.hyper.u_precision + prior.hyper.d_precision) / 4
    coupling = (prior.hyper.d_precision - prior.hyper.u_precision) / 4
    score_a = a.rows[ALPHA_SLOPE] - a.rows[ALPHA_CURVATURE] * prior.mean
    score_b = b.rows[ALPHA_SLOPE] - b.rows[ALPHA_CURVATURE] * prior.mean
    variance_b = 1.0 / (b.rows[ALPHA_CURVATURE] + diagonal)
    slope = coupling * variance_b  # Of α_B on α_A.
    variance_a = 1.0 / (a.rows[ALPHA_CURVATURE] + diagonal - coupling * slope)
    gap_a = (score_a + slope * score_b) * variance_a
    gap_b = score_b * variance_b + slope * gap_a
    sd_a = sqrt(variance_a)
    return AlphaApproximation(prior.mean + gap_a, prior.mean + gap_b, sd_a, sqrt(variance_b), slope * sd_a)


@inline
def whiten_alphas(normal: AlphaApproximation, alpha_a: Floats, alpha_b: Floats) -> tuple[Floats, Floats]:
    z_a = (alpha_a - normal.centre_a) / normal.sd_a
    return z_a, (alpha_b - normal.centre_b - normal.loading * z_a) / normal.sd_b


@inline
def alphas_at(normal: AlphaApproximation, z_a: Floats, z_b: Floats) -> tuple[Floats, Floats]:
    return normal.centre_a + normal.sd_a * z_a, normal.centre_b + normal.loading * z_a + normal.sd_b * z_b


@inline
def paired_approximation(a: Group, b: Group, prior: AlphaPrior, d: Floats) -> tuple[Floats, Floats]:
    """u's mean and sd given d, if the likelihood knows only the log of the mean variance, u + log cosh d."""
    curvature = a.rows[ALPHA_CURVATURE] + b.rows[ALPHA_CURVATURE]
    score = a.rows[ALPHA_SLOPE] + b.rows[ALPHA_SLOPE] - curvature * (prior.mean + log_add(d, -d) - LOG_2)
    variance = 1.0 / (curvature + prior.hyper.u_precision)
    return prior.mean + score * variance, sqrt(variance)


@subroutine
def _add_trend_statistics(sums: Rows, real: Floats, x: Floats, gap: Floats, d: Floats) -> None:
    """The sums that `hyper.trend` needs."""
    sums[m.ALPHA_SQUARES] += real * gap * gap
    sums[m.DIFFERENCE_SQUARES] += real * d * d
    term = real
    for power in range(7):
        sums[m.POSITION_POWERS + power] += term
        if power < 4:
            sums[m.GAP_POWERS + power] += term * gap
        term *= x


@inline
def add_alpha_statistics(sums: Rows, real: Floats, x: Floats, point: Point, prior: AlphaPrior) -> None:
    if prior.hyper.trended:
        u, d = mean_and_half_difference(point.alpha_a, point.alpha_b)
        _add_trend_statistics(sums, real, x, u - prior.mean, d)
        return
    for group in range(1 if prior.hyper.shared else 2):
        gap = (point.alpha_b if group else point.alpha_a) - prior.mean
        sums[m.ALPHA_SUM] += real * gap
        sums[m.ALPHA_SQUARES] += real * gap * gap
