"""The state of the paper's sampler: for each gene, a table with a row for each number that it holds."""

import math

from bader_stream.model.tallies import N_RECENT
from bader_stream.sampler import SEGMENT

# The rows: γ, μ, α_A, α_B, then each λ. The last RECENT_ROWS hold the gene's recent sums.
GAMMA, MU, ALPHA, LAMBDA = 0, 1, 2, 4

# The columns. MEAN and VARIANCE follow the chain in warm-up, and scale the proposal. COUNT is a λ's count; in the row
# of γ it is 1 for a gene and 0 for padding.
VALUE, MEAN, VARIANCE, COUNT = range(4)
COLUMNS = COUNT + 1
RECENT_ROWS = math.ceil(N_RECENT / COLUMNS)


def segment_shape(libraries: int) -> tuple[int, ...]:
    return SEGMENT, LAMBDA + libraries + RECENT_ROWS, COLUMNS
