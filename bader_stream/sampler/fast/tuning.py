"""Warm-up: each count's expansion point, the Gaussian approximation of α's likelihood, and each gene's effort.

None of these changes the posterior, and all are frozen before the first draw is kept.
"""

import functools

import numpy as np
from numpy.typing import NDArray

from bader_stream.jit.decorators import inline, kernel, subroutine
from bader_stream.sampler import SEGMENT
from bader_stream.sampler.fast import rows
from bader_stream.sampler.fast.effort import LEAST_EFFORT, SOME_EFFORT, THRICE_EFFORT, TWICE_EFFORT
from bader_stream.sampler.fast.likelihood import precision_of
from bader_stream.sampler.fast.tile import Group, Libraries, count_of, groups_of, library_precision
from bader_stream.sampler.vector.lanes import LANES, Floats, Rows, rows_of, skip, splat, where
from bader_stream.sampler.vector.maths import clip, exp, log, maximum, minimum

# These trade mixing against time. The exactness tests' awkward genes are the check on all of them.
_NEWTON_STEPS = 6
"""For an expansion point. One that has not converged costs only acceptances."""
_SMALLEST_WEIGHT = 1e-3
"""A zero's observation y lies 1/w from its expansion point, so a smaller w would cost float32 its digits."""
_FIRST_WINDOW = 4
"""Iterations. A shorter window's means are mostly noise."""
_APPROXIMATION_INERTIA = 8.0
"""What the Fisher information is worth, in iterations, beside the curvature that a window shows."""
_MANY_LIBRARIES = 16
_FAR = 3.0
"""In a group of so many libraries, α is far from its mode if its score is beyond so many sds."""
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
def observe(group: Group, mean: Floats, group_alpha: Floats, alpha: Floats) -> None:
    """Add this iteration to the window's sums. The score is ∂/∂α of the Gaussian part's log-likelihood.

    `alpha` is what is approximated: the group's α or, in pairs, the log of both groups' mean variance.
    """
    p = precision_of(group_alpha)
    score = splat(0.0)
    for library in range(group.size):
        count = count_of(group, library)
        p_here = library_precision(group, library, p)
        share = count[rows.WEIGHT] / (count[rows.WEIGHT] + p_here)
        gap = count[rows.OBSERVED] - mean
        score += 0.5 * share * (share * p_here * gap * gap - 1.0)
        if group.stride == rows.REGRESSION_COUNT_ROWS:
            count[rows.SUM_SHIFT] += count[rows.SHIFT]
    group.rows[rows.SUM_MEAN] += mean
    group.rows[rows.SUM_ALPHA] += alpha
    group.rows[rows.SUM_ALPHA_SQUARED] += alpha * alpha
    group.rows[rows.SUM_SCORE] += score
    group.rows[rows.SUM_SCORE_ALPHA] += score * alpha


@subroutine
def _information(group: Group, libraries: int, p: Floats) -> Floats:
    """Of so many libraries from the group's first on. Group B's follow A's."""
    information = splat(1e-6)
    for library in range(libraries):
        weight = count_of(group, library)[rows.WEIGHT]
        share = weight / (weight + library_precision(group, library, p))
        information += 0.5 * share * share
    return information


@inline
def curvature_from(variance: Floats, covariance: Floats, information: Floats, window: Floats, terms: int) -> Floats:
    """Regress the score on a log variance. Where that hardly moved, the Fisher information stands in for the slope.

    The likelihood has so many `terms`, which bounds its curvature.
    """
    inertia = _APPROXIMATION_INERTIA / (window * (1.0 + information))
    return clip((inertia * information - covariance) / (inertia + maximum(variance, 0.0)), 0.0, 2.0 + terms)


@subroutine
def _fit_approximation(group: Group, libraries: int, window: int, free: float) -> None:
    """For the α of so many libraries, from the group's sums."""
    p = precision_of(group.rows[rows.SUM_ALPHA] / window)
    information = free * _information(group, libraries, p)
    alpha = group.rows[rows.SUM_ALPHA] / window
    score = group.rows[rows.SUM_SCORE] / window
    variance = group.rows[rows.SUM_ALPHA_SQUARED] / window - alpha * alpha
    covariance = group.rows[rows.SUM_SCORE_ALPHA] / window - alpha * score
    curvature = curvature_from(variance, covariance, information, splat(window), libraries)
    if libraries >= _MANY_LIBRARIES:
        # Far from the mode, a Newton step in α overshoots, and α would wait there. One in the variance does not.
        far = score * score > _FAR**2 * (information + 1.5)
        step = where(far, log(clip(1.0 + score / information, 0.15, 50.0)), 0.0)
        # At the end of a long step down, counting hides α. With that curvature the prior would undo the step.
        halfway = precision_of(alpha + 0.5 * step)
        curvature = where(far, 0.5 * free * _information(group, libraries, halfway), curvature)
        alpha += step
        score = where(far, 0.0, score)
    group.rows[rows.ALPHA_CURVATURE] = curvature
    group.rows[rows.ALPHA_SLOPE] = score + curvature * alpha


@inline
def _fit_approximations(a: Group, b: Group, shared: bool, window: int, free: float) -> None:
    """Clears the sums. A `shared` α has its approximation in A's rows."""
    if shared:
        for row in (rows.SUM_SCORE, rows.SUM_SCORE_ALPHA):
            a.rows[row] += b.rows[row]
        _fit_approximation(a, a.size + b.size, window, free)
    else:
        _fit_approximation(a, a.size, window, free)
        _fit_approximation(b, b.size, window, free)
    for row in range(rows.SUM_MEAN, rows.GROUP_ROWS):
        a.rows[row], b.rows[row] = 0.0, 0.0


@inline
def _expansion_point(k: Floats, size: Floats, mean: Floats, p: Floats) -> Floats:
    """The l that solves  k − s·exp(l) − p·(l − v/2 − m) = 0, by Newton's method from a weighted mean."""
    lowest = log(_SMALLEST_WEIGHT / size)
    point = ((k + 0.5) * log((k + 0.5) / size) + p * minimum(mean, log((k + 0.5 + 8.0 * p) / size))) / (k + 0.5 + p)
    for _ in range(_NEWTON_STEPS):
        w = size * exp(point)
        v = 1.0 / (w + p)
        step = v * (k - w - p * (point - minimum(0.5 * v, 1.0) - mean))
        point = maximum(point + minimum(step, 2.0), lowest)
    return point


@inline
def _expand(
    group: Group, size_factors: NDArray[np.float64], count_sizes: Rows, offsets: bool, p: Floats, window: int
) -> None:
    """Choose l and t so that the residual has no slope and no curvature on average over λ.

    That asks for w = E[s·exp(λ)] and t = w·v/2. With offsets, s is in `count_sizes`.
    """
    regression = group.stride == rows.REGRESSION_COUNT_ROWS
    for library in range(group.size):
        count = count_of(group, library)
        k = count[rows.COUNT]
        size = count_sizes[library] if offsets else splat(size_factors[library])
        shift_sum = count[rows.SUM_SHIFT] if regression else splat(0.0)
        p_here = library_precision(group, library, p)
        point = _expansion_point(k, size, (group.rows[rows.SUM_MEAN] + shift_sum) / window, p_here)
        w = size * exp(point)
        count[rows.WEIGHT] = w
        count[rows.TILT] = w * minimum(0.5 / (w + p_here), 1.0)
        count[rows.OFFSET] = (k - w - count[rows.TILT]) / w
        count[rows.OBSERVED] = point + count[rows.OFFSET]
        if regression:
            count[rows.UNSHIFTED] = count[rows.OBSERVED]
            count[rows.OBSERVED] -= count[rows.SHIFT]
            count[rows.SUM_SHIFT] = 0.0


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
    """From how the window's collapsed moves went, and from the counts."""
    moves = tile[rows.MOVES] + _FIRST_WINDOW
    rejected = tile[rows.REJECTIONS] / moves
    noise = tile[rows.JUMPS] / moves
    effort = where(rejected > 0.045, SOME_EFFORT, LEAST_EFFORT)
    effort = where(noise > _NOISY, TWICE_EFFORT, effort)
    effort = where(noise > 2 * _NOISY, THRICE_EFFORT, effort)
    effort = where(rejected > 0.2, 1 / 4, effort)
    effort = where(rejected > 0.4, 1 / 2, effort)
    effort = where(rejected > 0.7, 2.0, effort)

    # A mode or a tail that the chain has not met yet causes no rejections. So a gene that is nearly off in one group,
    # with a large crude γ and few reads there, gets effort as well.
    change = maximum(tile[rows.CRUDE_GAMMA], -tile[rows.CRUDE_GAMMA])
    fewest = _fewest_reads(a, b)
    off_effort = where(change > 2.3, 1 / 8, 0.0)
    off_effort = where((fewest < 8.0) & (change > 1.3), 1 / 4, off_effort)
    off_effort = where((fewest < 4.0) & (change > 2.3), 1 / 2, off_effort)
    off_effort = where((fewest < 4.0) & (change > 4.0), 1.0, off_effort)

    tile[rows.EFFORT] = maximum(effort, off_effort) * tile[rows.REAL]
    tile[rows.SPLITS] = where((rejected > 0.07) | (off_effort > 1 / 8), tile[rows.REAL], 0.0)
    tile[rows.REJECTIONS], tile[rows.JUMPS], tile[rows.MOVES] = 0.0, 0.0, 0.0


@inline
def _class_of(segment: NDArray[np.float32], gene: int) -> float:
    """Among genes of one effort, those that need split moves stay together too."""
    tile, lane = divmod(gene, LANES)
    return segment[tile, rows.EFFORT, lane] + segment[tile, rows.SPLITS, lane] / 1024


@subroutine
def _sort_by_effort(segment: NDArray[np.float32]) -> None:
    """Hardest first, by exchanging the genes that lie outside their class's range. Few do, so few are moved.

    Rows are moved as bits, since the random streams are no numbers.
    """
    bits = segment.view(np.uint32)
    first = 0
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
                    here = (first // LANES, row, first % LANES)
                    there = (last // LANES, row, last % LANES)
                    bits[here], bits[there] = bits[there], bits[here]


@kernel
def tune(
    state: NDArray[np.float32], stride: int, libraries: Libraries, offsets: bool, shared: bool, free: float, window: int
) -> None:
    """Tune `state` (segments, tiles, rows, LANES) from the sums over `window` iterations, and clear the sums.

    `shared` says that a gene has one α. `free` is the share of the libraries' information about α that effects leave.
    Each segment is then sorted, since a tile works as hard as its first gene needs.
    """
    height = state.shape[2]
    size_factors = libraries.size_factors
    for segment in range(len(state)):
        for index in range(rows.TILES):
            tile = skip(rows_of(state), (segment * rows.TILES + index) * height)
            a, b = groups_of(tile, height, stride, libraries)
            for group, first in ((a, 0), (b, a.size)):
                p = precision_of(group.rows[rows.SUM_ALPHA] / window)
                count_sizes = skip(tile, height - len(size_factors) + first)
                _expand(group, size_factors[first:], count_sizes, offsets, p, window)
            _fit_approximations(a, b, shared, window, free)
            _assign_effort(tile, a, b)
        _sort_by_effort(state[segment])
