"""The rows of a tile: the state of LANES genes, with the gene axis innermost. Planning reads it, so it has no numba."""

from typing import NamedTuple

from bader_stream.model.tallies import N_RECENT
from bader_stream.sampler import SEGMENT
from bader_stream.sampler.vector import LANES, STREAM_ROWS

TILES = SEGMENT // LANES

# A tile starts with its random streams, so it serves as the `stream` of any random function.
POINT = STREAM_ROWS
GAMMA, MU, ALPHA_A, ALPHA_B = range(POINT, POINT + 4)
POSITION = ALPHA_B + 1
"""The gene's index in its segment. Warm-up sorts a segment so that hard genes share tiles."""
REAL = POSITION + 1
"""1 for a gene, 0 for padding."""
EFFORT = REAL + 1
"""Rounds of rescue moves per iteration; a fraction means now and then."""
SPLITS = EFFORT + 1
"""1 if the gene needs split moves."""
CRUDE_GAMMA = SPLITS + 1
"""The log ratio of the groups' counts, where jumps between modes aim."""
TREND_POSITION = CRUDE_GAMMA + 1
SLAB_SCALE, LOG_SLAB_SCALE = TREND_POSITION + 1, TREND_POSITION + 2
"""What multiplies the gene's slabs' variances, where they widen with its noise."""
WOULD_MOVE = LOG_SLAB_SCALE + 1
"""1 if the hyperparameters' last proposal would move the gene. Only then do its rows for a proposal hold."""
FIT = WOULD_MOVE + 1
"""The likelihood as the last move left it, which saves the next from working it out: two Gaussians and the residual."""
FIT_ROWS = 7
RESIDUAL = FIT + FIT_ROWS - 1
REFRESH, HIDDEN_PRECISION = FIT, FIT + 1
"""A regression has no such Gaussians. It keeps the share of its effects' variance that a move draws afresh, and the
prior precision of the hidden factors' coefficients."""
RECENT = FIT + FIT_ROWS
"""The recent sums of `model.tallies`. Those of γ are about CRUDE_GAMMA, so that float32 keeps a small variance."""
BUSY_ROWS = RECENT + N_RECENT
"""Every sweep uses the rows so far. The next serve non-centred updates and warm-up."""
PROPOSED = BUSY_ROWS
PROPOSED_FIT = PROPOSED + 4
PROPOSED_RESIDUAL = PROPOSED_FIT + FIT_ROWS - 1
"""The gene's point and its fit, should the hyperparameters' last proposal be accepted."""
MOVES, REJECTIONS, JUMPS = range(PROPOSED_FIT + FIT_ROWS, PROPOSED_FIT + FIT_ROWS + 3)
"""In this warm-up window: collapsed moves, those rejected, and the squared changes of P(DE) that they made."""
GENE_ROWS = JUMPS + 1

# For each of the two groups.
ALPHA_CURVATURE, ALPHA_SLOPE = range(2)
"""α's log-likelihood is roughly slope·α − curvature·α²/2."""
SUM_MEAN, SUM_ALPHA, SUM_ALPHA_SQUARED, SUM_SCORE, SUM_SCORE_ALPHA = range(2, 7)
"""Sums over this warm-up window."""
GROUP_ROWS = SUM_SCORE_ALPHA + 1

# For each count; likelihood.py gives their meaning. A regression has three more; see regression/terms.py.
FIRST_COUNT = GENE_ROWS + 2 * GROUP_ROWS
NOISE, WEIGHT, OBSERVED, OFFSET, TILT, COUNT = range(6)
COUNT_ROWS = COUNT + 1
SHIFT, UNSHIFTED, SUM_SHIFT = range(COUNT_ROWS, COUNT_ROWS + 3)
REGRESSION_COUNT_ROWS = SUM_SHIFT + 1

# For a random intercept: β and its proposed value, its Gaussian approximation, and sums over this warm-up window.
BETA, PROPOSED_BETA, BETA_CURVATURE, BETA_SLOPE = range(4)
BETA_VISITS, SUM_BETA, SUM_BETA_SQUARED, SUM_BETA_SCORE, SUM_BETA_SCORE_BETA, SUM_BETA_INFORMATION = range(4, 10)
RANDOM_ROWS = SUM_BETA_INFORMATION + 1


class Layout(NamedTuple):
    """The rows that depend on the design.

    The counts come first. A regression's coefficients follow, and their proposed values, and then a random
    intercept's rows. With offsets, a tile ends in each count's size factor.
    """

    libraries: int
    effects: int
    offsets: bool
    random: bool = False

    @property
    def stride(self) -> int:
        """The rows of one count."""
        return REGRESSION_COUNT_ROWS if self.effects else COUNT_ROWS

    @property
    def first_effect(self) -> int:
        return FIRST_COUNT + self.libraries * self.stride

    @property
    def first_random(self) -> int:
        return self.first_effect + 2 * self.effects

    @property
    def first_size_factor(self) -> int:
        return self.first_random + (RANDOM_ROWS if self.random else 0)

    @property
    def height(self) -> int:
        return self.first_size_factor + (self.libraries if self.offsets else 0)

    @property
    def segment_shape(self) -> tuple[int, ...]:
        return TILES, self.height, LANES

    def of_counts(self, row: int) -> slice:
        """That row of every count."""
        return slice(FIRST_COUNT + row, self.first_effect, self.stride)
