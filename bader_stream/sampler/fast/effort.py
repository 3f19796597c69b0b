"""How much work a tile gets in an iteration. Warm-up gives each gene an effort, and a tile's first gene has the most.

An effort is the gene's rounds of rescue moves per iteration. The lowest few also stand for extra collapsed moves.
"""

from typing import NamedTuple

from bader_stream.jit.decorators import inline
from bader_stream.model import messages as m
from bader_stream.sampler.fast.rows import SPLITS
from bader_stream.sampler.vector.lanes import Rows, any_of

LEAST_EFFORT = 1 / 64
"""A round costs several collapsed moves, so this adds a few percent, and still lets any gene find another mode."""
SOME_EFFORT, TWICE_EFFORT, THRICE_EFFORT = 1 / 32, 3 / 64, 1 / 16
"""From the last two on, a gene gets two, or three, collapsed moves in an iteration."""
SPLIT_EFFORT = 1 / 8
"""The least for genes that need split moves."""
EARLY_EFFORT = 1 / 16
"""The least in the first half of warm-up, while genes may still be in a poor mode."""
HARD_EFFORT = 0.75
"""A gene with more is called hard."""


class Schedule(NamedTuple):
    """What one tile does in this iteration."""

    effort: float
    turn: int
    """The iteration, shifted for each tile so that occasional moves are spread over time."""
    splits: bool
    rescue_rounds: int
    refreshes_noise: bool
    sampling: bool
    """Whether warm-up is over."""


@inline
def _noise_interval(effort: float) -> int:
    """e matters to the rest only through the residual, so easy genes need it seldom."""
    if effort > THRICE_EFFORT:
        return 1
    if effort > LEAST_EFFORT:
        return 4
    return 8


@inline
def schedule_for(tile: Rows, effort: float, index: int, broadcast: m.Broadcast) -> Schedule:
    iteration = int(broadcast[m.ITERATION])
    turn = iteration + index
    splits = any_of(tile[SPLITS] > 0.0)
    rate = effort
    if splits:
        rate = max(rate, SPLIT_EFFORT)
    if 2 * iteration < broadcast[m.WARMUP]:
        rate = max(rate, EARLY_EFFORT)
    rounds = int(rate * (turn + 1)) - int(rate * turn)
    refreshes_noise = (turn + 1) % _noise_interval(effort) == 0
    return Schedule(effort, turn, splits, rounds, refreshes_noise, iteration >= broadcast[m.WARMUP])
