"""The running sums that sampling keeps for each gene, and from which its posterior summary is made.

Each iteration after warm-up adds conditional expectations, which have the same means as the draws and far less noise.
"""

ZERO, UP, DOWN, GAMMA_SUM, GAMMA_SQUARES = range(5)
"""P(γ = 0), P(γ > 0), P(γ < 0), E[γ] and E[γ²]. All three probabilities are kept, since any may be the tiny one."""
ROUGH_DE, ROUGH_GAMMA_SUM, ROUGH_GAMMA_SQUARES = range(5, 8)
"""P(γ ≠ 0), E[γ] and E[γ²] under the sampler's approximation alone, for genes that are hardly ever DE."""
MU_SUM, ALPHA_A_SUM, ALPHA_B_SUM, STAT_SUM = range(8, 12)
"""The statistic is the observed γ over its standard error."""
N_RECENT = 12
"""A sampler adds these up in its own state, and hands them over after each batch of iterations."""

GAMMA_BATCH_SQUARES, ZERO_BATCH_SQUARES = range(N_RECENT, N_RECENT + 2)
"""For Monte Carlo errors: the squares of each batch's sums."""
N_TALLIES = N_RECENT + 2

BATCH = 50
