"""Rao-Blackwellised estimates of γ's posterior (Casella and Robert 1996), as a by-product of the collapsed move.

For any function f, the move's proposal γ' has a known expectation in the Gaussian model. If it is accepted with
probability a, then

    E[f(γ')] + (1 − a)·(f(γ before the move) − f(γ'))

has the same mean as f(γ after the move). The first term varies only with α, and the second is small where a is near 1.
"""

import numpy as np
from numpy.typing import NDArray

from bader_stream.jit.decorators import inline, kernel
from bader_stream.model import tallies as t
from bader_stream.sampler import SEGMENT
from bader_stream.sampler.fast.prior import Evidence, SlabPrior
from bader_stream.sampler.fast.rows import CRUDE_GAMMA, POSITION, RECENT, TILES
from bader_stream.sampler.fast.tile import Point
from bader_stream.sampler.vector.lanes import LANES, Floats, Rows, skip, splat, sqrt, where
from bader_stream.sampler.vector.maths import maximum, scaled_tail


@inline
def add_expectations(
    tile: Rows,
    observed: Floats,
    precision: Floats,
    evidence: Evidence,
    prior: SlabPrior,
    spike: Floats,
    de: Floats,
    weight: float,
) -> None:
    """The first term, given the observed γ. `spike` and `de` have the same means as the proposal's two indicators."""
    score = observed * precision
    wrong_sign = splat(0.0)
    first, second = splat(0.0), splat(0.0)  # Moments about CRUDE_GAMMA.
    for slab in range(prior.length):
        variance = 1.0 / (precision + prior.precisions[slab])
        # By the Savage-Dickey ratio, the slab's posterior density at zero follows from the spike's probability.
        at_zero = evidence.spike * prior.odds[slab] * sqrt(variance * prior.precisions[slab])
        wrong_sign += at_zero * scaled_tail(maximum(score, -score) * sqrt(variance))
        gap = score * variance - tile[CRUDE_GAMMA]
        first += evidence.slabs[slab] * gap
        second += evidence.slabs[slab] * (gap * gap + variance)

    sums = skip(tile, RECENT)
    scale = weight * de / evidence.de
    lesser = scale * wrong_sign
    greater = weight * de - lesser
    sums[t.ZERO] += weight * spike
    sums[t.UP] += where(score > 0.0, greater, lesser)
    sums[t.DOWN] += where(score > 0.0, lesser, greater)
    sums[t.GAMMA_SUM] += scale * first
    sums[t.GAMMA_SQUARES] += scale * second
    sums[t.APPROXIMATE_DE] += weight * evidence.de
    sums[t.APPROXIMATE_GAMMA_SUM] += weight * first
    sums[t.APPROXIMATE_GAMMA_SQUARES] += weight * second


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
def _about_zero(sums: NDArray[np.float64], gene: int, first: int, de: float, anchor: float) -> None:
    """Turn the two moments from row `first` on, which are about `anchor`, into moments about zero."""
    sums[first + 1, gene] += anchor * (2 * sums[first, gene] + anchor * de)
    sums[first, gene] += anchor * de


@kernel
def recent_sums(state: NDArray[np.float32], clear: bool) -> NDArray[np.float64]:
    """In the genes' order, and with γ's moments about zero."""
    result = np.empty((len(state), t.N_RECENT, SEGMENT))
    for segment in range(len(state)):
        sums = result[segment]
        for index in range(TILES):
            tile = state[segment, index]
            for lane in range(LANES):
                gene = int(tile[POSITION, lane])
                anchor = np.float64(tile[CRUDE_GAMMA, lane])
                for row in range(t.N_RECENT):
                    sums[row, gene] = tile[RECENT + row, lane]
                _about_zero(sums, gene, t.GAMMA_SUM, sums[t.UP, gene] + sums[t.DOWN, gene], anchor)
                _about_zero(sums, gene, t.APPROXIMATE_GAMMA_SUM, sums[t.APPROXIMATE_DE, gene], anchor)
            if clear:
                tile[RECENT : RECENT + t.N_RECENT] = 0
    return result
