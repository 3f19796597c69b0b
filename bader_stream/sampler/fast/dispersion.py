"""The prior of a gene's two α, and the guide from which they are proposed."""

import math
from typing import NamedTuple

from bader_stream.jit import inline, subroutine
from bader_stream.model import messages as m
from bader_stream.sampler.fast.layout import ALPHA_CURVATURE, ALPHA_SLOPE, Group
from bader_stream.sampler.vector.lanes import Floats, Rows, sqrt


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


class Guide(NamedTuple):
    """A normal that resembles the posterior of the two α: the prior times the tuned likelihoods.

    α_A = centre_a + sd_a·z_A, and α_B = centre_b + lean·z_A + sd_b·z_B.
    """

    centre_a: Floats
    centre_b: Floats
    sd_a: Floats
    sd_b: Floats
    lean: Floats


@inline
def alpha_hyper(orders: m.Orders, first: int) -> AlphaHyper:
    tau, rho = orders[first + m.TAU], orders[first + m.RHO]
    trend = orders[first + m.TREND], orders[first + m.TREND + 1], orders[first + m.TREND + 2]
    u, d = 2 / (tau**2 * (1 + rho)), 2 / (tau**2 * (1 - rho))
    return AlphaHyper(orders[m.TRENDED] > 0, orders[first + m.PSI0], trend, tau, rho, u, d, math.log(u * d / 4) / 2)


@inline
def alpha_prior(hyper: AlphaHyper, x: Floats) -> AlphaPrior:
    return AlphaPrior(hyper, hyper.psi0 + x * (hyper.trend[0] + x * (hyper.trend[1] + x * hyper.trend[2])))


@inline
def log_prior_alphas(prior: AlphaPrior, alpha_a: Floats, alpha_b: Floats) -> Floats:
    gap, d = 0.5 * (alpha_a + alpha_b) - prior.mean, 0.5 * (alpha_a - alpha_b)
    return prior.hyper.log_scale - 0.5 * (prior.hyper.u_precision * gap * gap + prior.hyper.d_precision * d * d)


@inline
def own_guide(group: Group, prior: AlphaPrior) -> tuple[Floats, Floats]:
    """The guide's mean and sd for one α, where the two are independent."""
    precision = 1 / prior.hyper.tau**2
    variance = 1.0 / (group.rows[ALPHA_CURVATURE] + precision)
    return (group.rows[ALPHA_SLOPE] + prior.mean * precision) * variance, sqrt(variance)


@subroutine
def joint_guide(a: Group, b: Group, prior: AlphaPrior) -> Guide:
    own = (prior.hyper.u_precision + prior.hyper.d_precision) / 4
    shared = (prior.hyper.d_precision - prior.hyper.u_precision) / 4
    pull_a = a.rows[ALPHA_SLOPE] - a.rows[ALPHA_CURVATURE] * prior.mean
    pull_b = b.rows[ALPHA_SLOPE] - b.rows[ALPHA_CURVATURE] * prior.mean
    variance_b = 1.0 / (b.rows[ALPHA_CURVATURE] + own)
    follow = shared * variance_b
    variance_a = 1.0 / (a.rows[ALPHA_CURVATURE] + own - shared * follow)
    gap_a, sd_a = (pull_a + follow * pull_b) * variance_a, sqrt(variance_a)
    gap_b = pull_b * variance_b + follow * gap_a
    return Guide(prior.mean + gap_a, prior.mean + gap_b, sd_a, sqrt(variance_b), follow * sd_a)


@inline
def place_under(guide: Guide, alpha_a: Floats, alpha_b: Floats) -> tuple[Floats, Floats]:
    z_a = (alpha_a - guide.centre_a) / guide.sd_a
    return z_a, (alpha_b - guide.centre_b - guide.lean * z_a) / guide.sd_b


@inline
def alphas_at(guide: Guide, z_a: Floats, z_b: Floats) -> tuple[Floats, Floats]:
    return guide.centre_a + guide.sd_a * z_a, guide.centre_b + guide.lean * z_a + guide.sd_b * z_b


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
