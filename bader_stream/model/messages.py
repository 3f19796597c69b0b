"""All that passes between chunks and the hyperparameters in one iteration: a broadcast out, and sums back.

Both are short arrays with named indices, so their size does not depend on the number of genes.
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from bader_stream.model.hyperparameters import TREND as TREND_NAMES
from bader_stream.model.priors import MOST_SLABS, GammaPrior

Broadcast = NDArray[np.float64]
Sums = NDArray[np.int64]

# The genes' priors under one set of hyperparameters. First α's, then each component's probability and each slab's sd.
_ALPHA_NAMES = ("psi0", "tau", "rho", *TREND_NAMES)
PSI0, TAU, RHO, TREND = range(4)
PROBABILITIES = len(_ALPHA_NAMES)
SLAB_SDS = PROBABILITIES + 1 + MOST_SLABS
N_PRIOR = SLAB_SDS + MOST_SLABS

# A broadcast has two such sets, and then single numbers. The second set is the proposal of a non-centred update, if
# there is one. It *reweights* if it changes only the probabilities. The next broadcast says if it was accepted.
CURRENT, PROPOSED = 0, N_PRIOR
ITERATION, WARMUP, HAS_PROPOSAL, REWEIGHTS, LAST_ACCEPTED = range(2 * N_PRIOR, 2 * N_PRIOR + 5)
# The model: its slabs, whether they widen with a gene's noise, its α for each gene, and whether it samples their trend.
SLABS, NONCENTRED_SLABS, WIDENS, DISPERSIONS, TRENDED = range(LAST_ACCEPTED + 1, LAST_ACCEPTED + 6)
N_BROADCAST = TRENDED + 1

# A set of sufficient statistics. For each slab, its genes and the squares of their γ:
SLAB_GENES, SLAB_SQUARES = 0, MOST_SLABS
# The sum and the squares of α's gaps from its prior mean:
ALPHA_SUM, ALPHA_SQUARES = range(2 * MOST_SLABS, 2 * MOST_SLABS + 2)
# Where the trend is sampled, ALPHA_SQUARES is for the mean of the two α. Then also the squares of half their
# difference, the sums of xᵏ for k ≤ 6, and those of xᵏ times the gap for k ≤ 3:
DIFFERENCE_SQUARES = ALPHA_SQUARES + 1
POSITION_POWERS = DIFFERENCE_SQUARES + 1
GAP_POWERS = POSITION_POWERS + 7
N_STATISTICS = GAP_POWERS + 4

# Sums: one such set for the genes as they are, one for the genes as the proposal would leave them, and two more.
IF_REJECTED, IF_ACCEPTED = 0, N_STATISTICS
LOG_RATIO = 2 * N_STATISTICS
"""The genes' share of the proposal's log acceptance ratio."""
BROKEN = LOG_RATIO + 1
"""Above zero if any gene's state is not finite."""
N_SUMS = BROKEN + 1

FIXED_POINT = 2.0**20
"""Sums travel as integer multiples of 1/FIXED_POINT, so the order of adding them cannot matter."""


def prior_numbers(gamma_prior: GammaPrior, values: Mapping[str, float]) -> list[float]:
    """One set of a broadcast. A hyperparameter of α that the run lacks is zero."""
    unused = [0.0] * (MOST_SLABS - len(gamma_prior.slabs))
    alpha = [values.get(name, 0.0) for name in _ALPHA_NAMES]
    return [*alpha, *gamma_prior.probabilities(values), *unused, *gamma_prior.sds(values), *unused]
