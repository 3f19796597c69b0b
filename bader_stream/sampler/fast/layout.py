"""The rows of a tile: the state of LANES genes, with the gene axis innermost."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.jit import inline
from bader_stream.model.tallies import N_RECENT
from bader_stream.sampler import SEGMENT
from bader_stream.sampler.vector.lanes import LANES, Floats, Mask, Rows, skip, where
from bader_stream.sampler.vector.random import STREAM_ROWS

TILES = SEGMENT // LANES

# A tile starts with its random streams, so it serves as the `stream` of any random function.
GAMMA, MU, ALPHA_A, ALPHA_B = range(STREAM_ROWS, STREAM_ROWS + 4)
POSITION = ALPHA_B + 1
"""The gene's place in its block. Warm-up sorts a block so that hard genes share tiles."""
REAL = POSITION + 1
"""1 for a gene, 0 for padding."""
EFFORT = REAL + 1
"""Rounds of rescue moves per iteration; a fraction means now and then."""
SPLITS = EFFORT + 1
"""1 if the gene needs split moves."""
CRUDE_GAMMA = SPLITS + 1
"""The log ratio of the groups' counts, where jumps between modes aim."""
TREND_POSITION = CRUDE_GAMMA + 1
FIT = TREND_POSITION + 1
"""Seven rows: the likelihood as the last move left it, which saves the next from working it out."""
REFRESH, HIDDEN_PRECISION = FIT, FIT + 1
"""A regression has no such fit. It keeps the share of its effects' variance that a move draws afresh, and the prior
precision of the hidden factors' coefficients."""
RECENT = FIT + 7
"""The recent sums of `model.tallies`. Those of γ are about CRUDE_GAMMA, so that float32 keeps a small variance."""
BUSY_ROWS = RECENT + N_RECENT
"""Every sweep uses the rows so far. The next serve offers and warm-up."""
PROPOSED, PROPOSED_FIT = BUSY_ROWS, BUSY_ROWS + 4
"""The gene's four values and its fit, should the hyperparameters take the last offer."""
MOVES, REJECTIONS, JUMPS = range(PROPOSED_FIT + 7, PROPOSED_FIT + 10)
"""In this warm-up window: collapsed moves, those refused, and the squared changes of P(DE) that they made."""
GENE_ROWS = JUMPS + 1

# For each of the two groups.
ALPHA_CURVATURE, ALPHA_SLOPE = range(2)
"""α's log-likelihood is roughly slope·α − curvature·α²/2."""
SUM_MEAN, SUM_ALPHA, SUM_ALPHA_SQUARED, SUM_SCORE, SUM_SCORE_ALPHA = range(2, 7)
"""Sums over this warm-up window."""
GROUP_ROWS = 7

# For each count; likelihood.py gives their meaning.
NOISE, WEIGHT, OBSERVED, OFFSET, TILT, COUNT = range(6)
COUNT_ROWS = 6
# In a regression, each count has three more, and the coefficients follow the last count; see regression/terms.py.
# With offsets, a tile ends in each count's own size factor.
SHIFT, UNSHIFTED, SUM_SHIFT = range(6, 9)
REGRESSION_COUNT_ROWS = 9

LEAST_EFFORT = 1 / 64
SOME_EFFORT, TWICE_EFFORT, THRICE_EFFORT = 1 / 32, 3 / 64, 1 / 16
"""From the last two on, a gene gets two, or three, collapsed moves in an iteration."""
SPLIT_EFFORT = 1 / 8
"""The least rounds of rescue moves for genes that need split moves."""
EARLY_EFFORT = 1 / 16
"""The least effort in the first half of warm-up, while genes may still be in a poor mode."""
HARD_EFFORT = 0.75
"""A gene with more effort than this is called hard."""

FIRST_COUNT = GENE_ROWS + 2 * GROUP_ROWS


class Group(NamedTuple):
    """One group's part of a tile."""

    rows: Rows
    counts: Rows
    size: int
    stride: int
    """The rows of one count."""
    log_size: float
    """The mean log size factor."""
    height: int
    """The rows from here to the same place in the next tile."""


@inline
def _group(tile: Rows, height: int, stride: int, index: int, first: int, size_factors: NDArray[np.float64]) -> Group:
    log_size = 0.0
    for size in size_factors:
        log_size += math.log(size) / len(size_factors)
    own = skip(tile, GENE_ROWS + index * GROUP_ROWS)
    return Group(own, skip(tile, FIRST_COUNT + first * stride), len(size_factors), stride, log_size, height)


@inline
def noise_every(effort: float) -> int:
    """e matters to the rest only through the residual, so easy genes need it seldom."""
    return 1 if effort > THRICE_EFFORT else 4 if effort > LEAST_EFFORT else 8


@inline
def rescue_rounds(effort: float, splits: bool, early: bool, turn: int) -> int:
    """As many as the tile's hardest gene needs."""
    rate = max(effort, SPLIT_EFFORT * splits, EARLY_EFFORT * early)
    return int(rate * (turn + 1)) - int(rate * turn)


@inline
def groups_of(tile: Rows, height: int, stride: int, n_a: int, size_factors: NDArray[np.float64]) -> tuple[Group, Group]:
    a = _group(tile, height, stride, 0, 0, size_factors[:n_a])
    return a, _group(tile, height, stride, 1, n_a, size_factors[n_a:])


@inline
def further(group: Group, rows: int) -> Group:
    """The same group in the tile that starts so many rows on."""
    return Group(
        skip(group.rows, rows), skip(group.counts, rows), group.size, group.stride, group.log_size, group.height
    )


@inline
def count_of(group: Group, library: int) -> Rows:
    return skip(group.counts, library * group.stride)


class Point(NamedTuple):
    """A gene's parameters, in the order of their rows."""

    gamma: Floats
    mu: Floats
    alpha_a: Floats
    alpha_b: Floats


@inline
def load_point(tile: Rows, first: int) -> Point:
    return Point(tile[first], tile[first + 1], tile[first + 2], tile[first + 3])


@inline
def store_point(tile: Rows, first: int, point: Point) -> None:
    tile[first], tile[first + 1], tile[first + 2], tile[first + 3] = (
        point.gamma,
        point.mu,
        point.alpha_a,
        point.alpha_b,
    )


@inline
def choose_point(mask: Mask, yes: Point, no: Point) -> Point:
    return Point(
        where(mask, yes.gamma, no.gamma),
        where(mask, yes.mu, no.mu),
        where(mask, yes.alpha_a, no.alpha_a),
        where(mask, yes.alpha_b, no.alpha_b),
    )
