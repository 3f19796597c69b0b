"""All that passes between chunks and the hyperparameters in one iteration: orders out, sums back.

Both are short arrays with named places, so their size does not depend on the number of genes.
"""

import numpy as np
from numpy.typing import NDArray

Broadcast = NDArray[np.float64]
Sums = NDArray[np.int64]

# A set of hyperparameters, in the order of `priors.Hyper`.
PI, SIGMA_GAMMA, PSI0, TAU, RHO, TREND = range(6)
N_HYPER = TREND + 3

# Orders: two such sets, then single numbers. An offer is a set to which the genes are asked to move
# along with the hyperparameters; the verdict on it comes with the next orders.
CURRENT, PROPOSED = 0, N_HYPER
ITERATION, WARMUP, WIDE_SHARE, TRENDED, HAS_PROPOSAL, LAST_ACCEPTED = range(2 * N_HYPER, 2 * N_HYPER + 6)
N_BROADCAST = LAST_ACCEPTED + 1

# A set of sufficient statistics. Those of α are taken about ψ0.
DE_GENES, NARROW_GENES, NARROW_SQUARES, ALPHA_SUM, ALPHA_SQUARES = range(5)
# With a trend, ALPHA_SQUARES is about it, and for the mean of the two α. Then also: the squares of half their
# difference, the sums of xᵏ for k ≤ 6, and those of xᵏ times the gap from the trend for k ≤ 3.
DIFFERENCE_SQUARES, POSITION_POWERS, GAP_POWERS = 5, 6, 13
N_STATISTICS = GAP_POWERS + 4

# Sums: one such set for the genes as they are, one for the genes as the offer would leave them, and two more.
IF_REJECTED, IF_ACCEPTED = 0, N_STATISTICS
LOG_RATIO = 2 * N_STATISTICS
BROKEN = LOG_RATIO + 1
"""Above zero if any gene's state is not finite."""
N_SUMS = BROKEN + 1

FIXED_POINT = 2.0**20
"""Sums travel as integer multiples of 1/FIXED_POINT, so the order of adding them cannot matter."""
