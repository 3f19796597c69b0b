"""The running sums that sampling keeps for each gene, and from which its posterior summary is made."""

GAMMA_SUM, MU_SUM, ALPHA_A_SUM, ALPHA_B_SUM, GAMMA_SQUARES, UP, DOWN = range(7)
# For Monte Carlo errors: the squares of the sums within each batch of iterations, and where the last batch ended.
GAMMA_BATCH_SQUARES, GAMMA_AT_LAST_BATCH, DE_BATCH_SQUARES, DE_AT_LAST_BATCH = range(7, 11)
N_TALLIES = 11

BATCH = 50
