"""The running sums that sampling keeps for each gene, and from which its posterior summary is made.

They are Rao-Blackwellised (Gelfand and Smith 1990): each iteration after warm-up adds conditional expectations, which
have the same means as the draws and far less noise.
"""

ZERO, UP, DOWN, GAMMA_SUM, GAMMA_SQUARES = range(5)
"""P(γ = 0), P(γ > 0), P(γ < 0), E[γ] and E[γ²]. All three probabilities are kept, since any may be the tiny one."""
APPROXIMATE_DE, APPROXIMATE_GAMMA_SUM, APPROXIMATE_GAMMA_SQUARES = range(5, 8)
"""P(γ ≠ 0), E[γ] and E[γ²] under the sampler's Gaussian model alone, for genes that are hardly ever DE."""
MU_SUM, ALPHA_A_SUM, ALPHA_B_SUM = range(8, 11)
VARIANCE_SHARE_SUM = 11
"""With a random intercept: exp(β)/(exp(α) + exp(β))."""
N_RECENT = VARIANCE_SHARE_SUM + 1
"""A sampler adds these up in its state, and hands them over after each batch of iterations."""

GAMMA_BATCH_SQUARES, ZERO_BATCH_SQUARES = range(N_RECENT, N_RECENT + 2)
"""For Monte Carlo errors by batch means: the squares of each batch's sums."""
N_TALLIES = N_RECENT + 2

BATCH = 50
"""Iterations. Far longer than an ordinary gene's autocorrelation, while a default run still has 20 batches."""
