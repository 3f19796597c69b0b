"""All that passes between chunks and the hyperparameters in one iteration: orders out, sums back.

Both are short arrays with named places, so their size does not depend on the number of genes.
"""

import numpy as np
from numpy.typing import NDArray

Orders = NDArray[np.float64]
Sums = NDArray[np.int64]

# Orders.
ITERATION, WARMUP, WIDE = range(3)
PI, SIGMA_GAMMA, PSI0, TAU = range(3, 7)
# The carried move offers new (ψ0, τ) that would take every α along. Its verdict comes with the next orders.
OFFER_MADE, OFFERED_PSI0, OFFERED_TAU, LAST_OFFER_TAKEN = range(7, 11)
N_ORDERS = 11

# Sums. Those of α are about the ψ0 of the orders, and the offered ones about the offered ψ0.
DE_GENES, NARROW_GENES, NARROW_SQUARES, ALPHA_SUM, ALPHA_SQUARES = range(5)
OFFERED_ALPHA_SUM, OFFERED_ALPHA_SQUARES, OFFER_LOG_RATIO = range(5, 8)
BROKEN = 8
"""Above zero if any gene's state is not finite."""
N_SUMS = 9

FIXED_POINT = 2.0**20
"""Sums travel as integer multiples of 1/FIXED_POINT, so the order of adding them cannot matter."""
