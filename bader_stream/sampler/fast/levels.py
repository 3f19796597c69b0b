"""Moves of α in which the levels of the largest blocking factor follow.

Held fixed, the levels pin each group's α, although pairs say only what the two variances add up to. Level l stands
at ν = μ + its effect. Under a stand-in prior, N(a fixed anchor, BLOCK_SD²) for each ν, the levels are independent
given γ and α. Each keeps its standardised place in that model, and the true posterior judges the move.
"""

from bader_stream.base.jit import inline, subroutine
from bader_stream.sampler.fast.dispersion import AlphaPrior
from bader_stream.sampler.fast.effects import PRECISION, Blocking, settle
from bader_stream.sampler.fast.layout import (
    GAMMA,
    NOISE,
    OBSERVED,
    OFFSET,
    UNSHIFTED,
    WEIGHT,
    Group,
    Point,
    choose_point,
    count_of,
    load_point,
    store_point,
)
from bader_stream.sampler.fast.likelihood import count_residual, delta_given, observed_precision, precision_of
from bader_stream.sampler.vector.lanes import Floats, Mask, Rows, skip, splat, sqrt, where
from bader_stream.sampler.vector.maths import log, log_add, maximum
from bader_stream.sampler.vector.random import log_uniform, normal

# The work rows of one level: for each group, Σu and Σu·y over its libraries, where A's includes the stand-in prior;
# and ν's place, or later its step.
_WEIGHT_A, _SUM_A, _WEIGHT_B, _SUM_B, _PLACE = range(5)
_LEVEL_ROWS = 5


@inline
def _level(blocking: Blocking, level: int) -> Rows:
    return skip(blocking.work, level * _LEVEL_ROWS)


@inline
def anchor_of(a: Group, blocking: Blocking) -> Floats:
    """The mean of the expansion points, which no move changes."""
    total = splat(0.0)
    for i in range(len(blocking.level)):
        total += count_of(a, i)[UNSHIFTED] - count_of(a, i)[OFFSET]
    return total * (1 / len(blocking.level))


@subroutine
def add_up(
    a: Group, effects: Rows, blocking: Blocking, alphas: tuple[Floats, Floats], anchor: Floats
) -> tuple[Floats, Floats, Floats]:
    """Fill the levels' sums for these α. Returns γ's precision, its observed value, and Σ log(ν's sd)."""
    p_a, p_b = precision_of(alphas[0]), precision_of(alphas[1])
    for level in range(blocking.levels):
        own = _level(blocking, level)
        own[_WEIGHT_A], own[_SUM_A], own[_WEIGHT_B], own[_SUM_B] = PRECISION, 0.0, 0.0, 0.0
    for i in range(len(blocking.level)):
        count, p = count_of(a, i), p_a if i < a.size else p_b
        own = skip(_level(blocking, blocking.level[i]), _WEIGHT_A if i < a.size else _WEIGHT_B)
        u = observed_precision(count, p)
        own[0] += u
        own[1] += u * (count[OBSERVED] + effects[blocking.level[i]] - anchor)
    precision, pull, log_sd = splat(0.0), splat(0.0), splat(0.0)
    for level in range(blocking.levels):
        own = _level(blocking, level)
        variance = 1.0 / (own[_WEIGHT_A] + own[_WEIGHT_B])
        share_a, share_b = own[_WEIGHT_A] * variance, own[_WEIGHT_B] * variance
        precision += own[_WEIGHT_B] * share_a
        pull += own[_SUM_B] * share_a - own[_SUM_A] * share_b
        log_sd += 0.5 * log(variance)
    precision = maximum(precision, 1e-12)
    return precision, pull / precision, log_sd


@inline
def _level_given(own: Rows, gamma: Floats) -> tuple[Floats, Floats]:
    """The mean of ν less the anchor, and its sd."""
    variance = 1.0 / (own[_WEIGHT_A] + own[_WEIGHT_B])
    return (own[_SUM_A] + own[_SUM_B] - own[_WEIGHT_B] * gamma) * variance, sqrt(variance)


@subroutine
def to_places(effects: Rows, blocking: Blocking, base: Floats, gamma: Floats) -> None:
    """`base` is μ less the anchor."""
    for level in range(blocking.levels):
        own = _level(blocking, level)
        centre, sd = _level_given(own, gamma)
        own[_PLACE] = (base + effects[level] - centre) / sd


@subroutine
def to_steps(effects: Rows, blocking: Blocking, base: Floats, gamma: Floats) -> Floats:
    """Turn each place into ν's step, under the new sums. Returns the change of the effects' true log prior."""
    total, squares = splat(0.0), splat(0.0)
    for level in range(blocking.levels):
        own = _level(blocking, level)
        centre, sd = _level_given(own, gamma)
        step = own[_PLACE] = centre + sd * own[_PLACE] - (base + effects[level])
        total += step
        squares += step * (2.0 * effects[level] + step)
    return -0.5 * PRECISION * (squares - total * total * (1 / blocking.levels))


@subroutine
def log_likelihood_after(a: Group, blocking: Blocking, point: Point) -> Floats:
    """With each level's step taken."""
    p_a, p_b, result = precision_of(point.alpha_a), precision_of(point.alpha_b), splat(0.0)
    for i in range(len(blocking.level)):
        count, p = count_of(a, i), p_a if i < a.size else p_b
        mean = _level(blocking, blocking.level[i])[_PLACE] + (point.mu if i < a.size else point.mu + point.gamma)
        shrink, gap = p / (count[WEIGHT] + p), count[OBSERVED] - mean
        centre, spread = delta_given(count, mean, p)
        result += 0.5 * (log(shrink) - count[WEIGHT] * shrink * gap * gap)
        result += count_residual(count, centre + spread * count[NOISE])
    return result


@inline
def take_steps(tile: Rows, a: Group, effects: Rows, blocking: Blocking, chosen: Mask) -> None:
    for level in range(blocking.levels):
        effects[level] += where(chosen, _level(blocking, level)[_PLACE], 0.0)
    settle(tile, a, blocking, effects)


@subroutine
def share_variance(tile: Rows, a: Group, effects: Rows, blocking: Blocking, prior: AlphaPrior) -> None:
    """For pairs: divide exp(α_A) + exp(α_B) anew, with d = (α_A − α_B)/2 from its prior."""
    old, anchor = load_point(tile, GAMMA), anchor_of(a, blocking)
    d = normal(tile) * prior.hyper.d_precision**-0.5
    u = log_add(old.alpha_a, old.alpha_b) - log_add(d, -d)
    new = Point(old.gamma, old.mu, u + d, u - d)
    gap, old_gap = u - prior.mean, 0.5 * (old.alpha_a + old.alpha_b) - prior.mean
    log_ratio = -0.5 * prior.hyper.u_precision * (gap * gap - old_gap * old_gap)

    for level in range(blocking.levels):
        _level(blocking, level)[_PLACE] = 0.0
    log_ratio -= log_likelihood_after(a, blocking, old)
    log_ratio -= add_up(a, effects, blocking, (old.alpha_a, old.alpha_b), anchor)[2]
    to_places(effects, blocking, old.mu - anchor, old.gamma)
    log_ratio += add_up(a, effects, blocking, (new.alpha_a, new.alpha_b), anchor)[2]
    log_ratio += to_steps(effects, blocking, old.mu - anchor, old.gamma)
    accept = log_uniform(tile) < log_ratio + log_likelihood_after(a, blocking, new)
    store_point(tile, GAMMA, choose_point(accept, new, old))
    take_steps(tile, a, effects, blocking, accept)
