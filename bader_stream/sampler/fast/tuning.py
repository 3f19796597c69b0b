"""Warm-up: each count's expansion point, the guide for α, and each gene's effort.

None of these changes the posterior, and all are frozen before the first draw is kept.
"""

import functools

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.jit import inline, kernel, subroutine
from bader_stream.sampler import SEGMENT
from bader_stream.sampler.fast import layout as rows
from bader_stream.sampler.fast.layout import Group, count_of, groups_of
from bader_stream.sampler.fast.likelihood import precision_of
from bader_stream.sampler.vector.lanes import LANES, Floats, Rows, rows_of, skip, splat, where
from bader_stream.sampler.vector.maths import clip, exp, log, maximum, minimum

_NEWTON_STEPS = 6
_SMALLEST_WEIGHT = 1e-3
_FIRST_WINDOW = 4
_APPROXIMATION_INERTIA = 8.0
_MANY_LIBRARIES, _FAR = 16, 3.0
_NOISY = 0.035
"""The mean squared change of P(DE) in a move at which 1,000 moves leave an error of about 0.008."""


@functools.cache
def window_ends(warmup: int) -> tuple[int, ...]:
    """0, then the iterations after which to tune. Windows double, and a last tenth of warm-up runs frozen."""
    ends = []
    end = warmup - warmup // 10
    while end >= _FIRST_WINDOW:
        ends.append(end)
        end //= 2
    return (0, *reversed(ends))


@subroutine
def observe(group: Group, mean: Floats, own_alpha: Floats, alpha: Floats) -> None:
    """Add this iteration to the window's sums. The score is ∂/∂α of the Gaussian part's log-likelihood.

    `alpha` is what the guide is for: the group's own or, in pairs, the log of both groups' mean variance.
    """
    p = precision_of(own_alpha)
    score = splat(0.0)
    for library in range(group.size):
        count = count_of(group, library)
        share, gap = count[rows.WEIGHT] / (count[rows.WEIGHT] + p), count[rows.OBSERVED] - mean
        score += 0.5 * share * (share * p * gap * gap - 1.0)
        if group.stride == rows.REGRESSION_COUNT_ROWS:
            count[rows.SUM_SHIFT] += count[rows.SHIFT]
    group.rows[rows.SUM_MEAN] += mean
    group.rows[rows.SUM_ALPHA] += alpha
    group.rows[rows.SUM_ALPHA_SQUARED] += alpha * alpha
    group.rows[rows.SUM_SCORE] += score
    group.rows[rows.SUM_SCORE_ALPHA] += score * alpha


@subroutine
def _information(group: Group, p: Floats) -> Floats:
    information = splat(1e-6)
    for library in range(group.size):
        weight = count_of(group, library)[rows.WEIGHT]
        information += 0.5 * (weight / (weight + p)) * (weight / (weight + p))
    return information


@inline
def _fit_approximation(group: Group, p: Floats, window: int, free: float) -> None:
    """Regress the score on α. Where α hardly moved, the Fisher information stands in for the slope."""
    information = free * _information(group, p)
    alpha, score = group.rows[rows.SUM_ALPHA] / window, group.rows[rows.SUM_SCORE] / window
    variance = maximum(group.rows[rows.SUM_ALPHA_SQUARED] / window - alpha * alpha, 0.0)
    covariance = group.rows[rows.SUM_SCORE_ALPHA] / window - alpha * score
    inertia = (_APPROXIMATION_INERTIA / window) / (1.0 + information)
    curvature = clip((inertia * information - covariance) / (inertia + variance), 0.0, 2.0 + group.size)
    if group.size >= _MANY_LIBRARIES:
        # Far from the mode, a Newton step in α overshoots, and α would wait there. One in the variance does not.
        far = score * score > _FAR**2 * (information + 1.5)
        alpha += where(far, log(clip(1.0 + score / information, 0.15, 50.0)), 0.0)
        curvature, score = (
            where(far, 0.5 * free * _information(group, precision_of(alpha)), curvature),
            where(far, 0.0, score),
        )
    group.rows[rows.ALPHA_CURVATURE] = curvature
    group.rows[rows.ALPHA_SLOPE] = score + curvature * alpha


@inline
def _expand(group: Group, size_factors: NDArray[np.float64], own: Rows, offsets: bool, p: Floats, window: int) -> None:
    """Choose l and t so that the residual has no slope and no curvature on average over λ.

    That asks for w = E[s·exp(λ)] and t = w·v/2, so l solves  k − s·exp(l) − p·(l − v/2 − m) = 0.
    """
    blocked = group.stride == rows.REGRESSION_COUNT_ROWS
    for library in range(group.size):
        count, size = count_of(group, library), own[library] if offsets else splat(size_factors[library])
        k = count[rows.COUNT]
        mean = (group.rows[rows.SUM_MEAN] + (count[rows.SUM_SHIFT] if blocked else splat(0.0))) / window
        lowest = log(_SMALLEST_WEIGHT / size)
        point = ((k + 0.5) * log((k + 0.5) / size) + p * minimum(mean, log((k + 0.5 + 8.0 * p) / size))) / (k + 0.5 + p)
        for _ in range(_NEWTON_STEPS):
            w = size * exp(point)
            v = 1.0 / (w + p)
            step = v * (k - w - p * (point - minimum(0.5 * v, 1.0) - mean))
            point = maximum(point + minimum(step, 2.0), lowest)
        w = size * exp(point)
        count[rows.WEIGHT] = w
        count[rows.TILT] = w * minimum(0.5 / (w + p), 1.0)
        count[rows.OFFSET] = (k - w - count[rows.TILT]) / w
        count[rows.OBSERVED] = point + count[rows.OFFSET]
        if blocked:
            count[rows.UNSHIFTED], count[rows.SUM_SHIFT] = count[rows.OBSERVED], 0.0
            count[rows.OBSERVED] -= count[rows.SHIFT]


@inline
def _reads(group: Group) -> Floats:
    total = splat(0.0)
    for library in range(group.size):
        total += count_of(group, library)[rows.COUNT]
    return total


@inline
def _fewest_reads(a: Group, b: Group) -> Floats:
    """In a group. A design has none, and three libraries like its weakest stand in."""
    if b.size:
        return minimum(_reads(a), _reads(b))
    fewest = splat(1e9)
    for library in range(a.size):
        fewest = minimum(fewest, 3.0 * count_of(a, library)[rows.COUNT])
    return fewest


@subroutine
def _assign_effort(tile: Rows, a: Group, b: Group) -> None:
    moves = tile[rows.MOVES] + _FIRST_WINDOW
    rejected, noise = tile[rows.REJECTIONS] / moves, tile[rows.JUMPS] / moves
    effort = where(rejected > 0.045, rows.SOME_EFFORT, rows.LEAST_EFFORT)
    effort = where(noise > 2 * _NOISY, rows.THRICE_EFFORT, where(noise > _NOISY, rows.TWICE_EFFORT, effort))
    effort = where(rejected > 0.7, 2.0, where(rejected > 0.4, 1 / 2, where(rejected > 0.2, 1 / 4, effort)))
    # A mode or a tail that the chain has not met yet causes no refusals, so the counts are asked too.
    gap, fewest = maximum(tile[rows.CRUDE_GAMMA], -tile[rows.CRUDE_GAMMA]), _fewest_reads(a, b)
    off = where((fewest < 8.0) & (gap > 1.3), 1 / 4, where(gap > 2.3, 1 / 8, 0.0))
    off = where((fewest < 4.0) & (gap > 2.3), where(gap > 4.0, 1.0, 1 / 2), off)
    tile[rows.EFFORT] = maximum(effort, off) * tile[rows.REAL]
    tile[rows.SPLITS] = where((rejected > 0.07) | (off > 1 / 8), tile[rows.REAL], 0.0)
    tile[rows.REJECTIONS], tile[rows.JUMPS], tile[rows.MOVES] = 0.0, 0.0, 0.0


@inline
def _class_of(segment: NDArray[np.float32], gene: int) -> float:
    """Among genes of one effort, those that need split moves stay together too."""
    return segment[gene // LANES, rows.EFFORT, gene % LANES] + segment[gene // LANES, rows.SPLITS, gene % LANES] / 1024


@subroutine
def _sort_by_effort(segment: NDArray[np.float32]) -> None:
    """Hardest first, by exchanging the genes that lie outside their class's places. Few do, so few are moved.

    Rows are moved as bits, since the random streams are no numbers.
    """
    bits, first = segment.view(np.uint32), 0
    while first < SEGMENT:
        hardest = 0.0
        for gene in range(first, SEGMENT):
            hardest = max(hardest, _class_of(segment, gene))
        last = SEGMENT - 1
        while first <= last:
            if _class_of(segment, first) == hardest:
                first += 1
            elif _class_of(segment, last) != hardest:
                last -= 1
            else:
                for row in range(segment.shape[1]):
                    here, there = (first // LANES, row, first % LANES), (last // LANES, row, last % LANES)
                    bits[here], bits[there] = bits[there], bits[here]


@kernel
def tune(
    state: NDArray[np.float32],
    stride: int,
    n_a: int,
    size_factors: NDArray[np.float64],
    offsets: bool,
    free: float,
    window: int,
) -> None:
    """Tune `state` (blocks, tiles, rows, LANES) from the sums over `window` iterations, and clear the sums.

    `free` is the share of the libraries' information about α that effects leave. Each block is then sorted,
    since a tile works as hard as its first gene needs.
    """
    height = state.shape[2]
    for segment in range(len(state)):
        for index in range(rows.TILES):
            tile = skip(rows_of(state), (segment * rows.TILES + index) * height)
            a, b = groups_of(tile, height, stride, n_a, size_factors)
            for group, first in ((a, 0), (b, a.size)):
                p = precision_of(group.rows[rows.SUM_ALPHA] / window)
                _expand(group, size_factors[first:], skip(tile, height - len(size_factors) + first), offsets, p, window)
                _fit_approximation(group, p, window, free)
                for row in range(rows.SUM_MEAN, rows.GROUP_ROWS):
                    group.rows[row] = 0.0
            _assign_effort(tile, a, b)
        _sort_by_effort(state[segment])
