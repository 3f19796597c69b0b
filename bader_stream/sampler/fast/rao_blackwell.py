"""Smooth and exact estimates of γ's posterior, as a by-product of the collapsed move.

For any function f, the move's proposal γ' has a known expectation in the Gaussian model. If it is accepted with
probability a, then

    E[f(γ')] + (1 − a)·(f(γ before the move) − f(γ'))

has the same mean as f(γ after the move). The first term varies only with α, and the second is small where a is near 1.
"""

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.jit import inline, kernel, subroutine
from bader_stream.model import tallies as t
from bader_stream.model.priors import WIDE_SD
from bader_stream.sampler import SEGMENT
from bader_stream.sampler.fast.closed_form import Evidence, difference
from bader_stream.sampler.fast.layout import CRUDE_GAMMA, POSITION, RECENT, TILES, Point
from bader_stream.sampler.fast.likelihood import Gaussian
from bader_stream.sampler.fast.prior import SlabPrior
from bader_stream.sampler.vector.lanes import LANES, Floats, Rows, skip, sqrt, where
from bader_stream.sampler.vector.maths import maximum, scaled_tail


@inline
def _slab_terms(pull: Floats, variance: Floats, weight: Floats, at_zero: Floats, anchor: Floats) -> tuple[Floats, ...]:
    """A slab's probability of the less likely sign, and its share of two moments about `anchor`.

    Its density at zero is at_zero/√(2π), which saves an exp.
    """
    sd, gap = sqrt(variance), pull * variance - anchor
    return at_zero * sd * scaled_tail(maximum(pull, -pull) * sd), weight * gap, weight * (gap * gap + variance)


@subroutine
def add_expectations(
    tile: Rows, a: Gaussian, b: Gaussian, evidence: Evidence, prior: SlabPrior, spike: Floats, de: Floats, weight: float
) -> None:
    """The first term. `spike` and `de` have the same means as the proposal's two indicators."""
    sums, anchor = skip(tile, RECENT), tile[CRUDE_GAMMA]
    observed, precision = difference(a, b)
    pull, narrow = observed * precision, evidence.de - evidence.wide
    tail, first, second = _slab_terms(
        pull, 1.0 / (precision + 1 / prior.sd**2), narrow, evidence.spike * prior.narrow_odds, anchor
    )
    wide_tail, wide_first, wide_second = _slab_terms(
        pull, 1.0 / (precision + WIDE_SD**-2), evidence.wide, evidence.spike * prior.wide_odds, anchor
    )
    tail, first, second = tail + wide_tail, first + wide_first, second + wide_second
    de *= weight
    scale = de / evidence.de
    sums[t.ZERO] += weight * spike
    sums[t.UP] += where(pull > 0.0, de - scale * tail, scale * tail)
    sums[t.DOWN] += where(pull > 0.0, scale * tail, de - scale * tail)
    sums[t.GAMMA_SUM] += scale * first
    sums[t.GAMMA_SQUARES] += scale * second
    sums[t.ROUGH_DE] += weight * evidence.de
    sums[t.ROUGH_GAMMA_SUM] += weight * first
    sums[t.ROUGH_GAMMA_SQUARES] += weight * second


@inline
def add_rejection(tile: Rows, old: Floats, proposed: Floats, rejection: Floats) -> None:
    """The second term; `rejection` is 1 − a."""
    sums = skip(tile, RECENT)
    up = where(old > 0.0, rejection, 0.0) - where(proposed > 0.0, rejection, 0.0)
    down = where(old < 0.0, rejection, 0.0) - where(proposed < 0.0, rejection, 0.0)
    old_gap = where(old == 0.0, 0.0, old - tile[CRUDE_GAMMA])
    gap = where(proposed == 0.0, 0.0, proposed - tile[CRUDE_GAMMA])
    sums[t.ZERO] -= up + down
    sums[t.UP] += up
    sums[t.DOWN] += down
    sums[t.GAMMA_SUM] += rejection * (old_gap - gap)
    sums[t.GAMMA_SQUARES] += rejection * (old_gap - gap) * (old_gap + gap)


@inline
def add_point(tile: Rows, point: Point) -> None:
    sums = skip(tile, RECENT)
    sums[t.MU_SUM] += point.mu
    sums[t.ALPHA_A_SUM] += point.alpha_a
    sums[t.ALPHA_B_SUM] += point.alpha_b


@inline
def add_statistic(tile: Rows, observed: Floats, precision: Floats, iterations: float) -> None:
    """It stands for so many iterations."""
    tile[RECENT + t.STAT_SUM] += iterations * observed * sqrt(precision)


@kernel
def recent_sums(state: NDArray[np.float32], clear: bool) -> NDArray[np.float64]:
    """In the genes' own order, and with γ's moments about zero."""
    sums = np.empty((len(state), t.N_RECENT, SEGMENT))
    for segment in range(len(state)):
        for index in range(TILES):
            tile = state[segment, index]
            for lane in range(LANES):
                gene, anchor = np.uint32(tile[POSITION, lane]), np.float64(tile[CRUDE_GAMMA, lane])
                for row in range(t.N_RECENT):
                    sums[segment, row, gene] = tile[RECENT + row, lane]
                exact = sums[segment, t.UP, gene] + sums[segment, t.DOWN, gene]
                for first, de in ((t.GAMMA_SUM, exact), (t.ROUGH_GAMMA_SUM, sums[segment, t.ROUGH_DE, gene])):
                    sums[segment, first + 1, gene] += anchor * (2 * sums[segment, first, gene] + anchor * de)
                    sums[segment, first, gene] += anchor * de
            if clear:
                tile[RECENT : RECENT + t.N_RECENT] = 0
    return sums
