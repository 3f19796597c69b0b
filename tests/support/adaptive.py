"""The adaptive model with its hyperparameters fixed, and its priors as docs/model.md states them."""

import numpy as np
from scipy import stats

from bader_stream.model.log_counts import GeneCounts
from support import quadrature
from support.exactness import LONG

WEIGHTS, SDS = np.array([0.25, 0.1, 0.02]), np.array([0.2, 0.7, 2.5])
PSI0, TAU = -3.0, 0.9
OPTIONS = LONG | {
    "model": "adaptive",
    "fix": {"psi0": PSI0, "tau": TAU, "weight_1": 0.25, "weight_2": 0.1, "weight_3": 0.02},
}


def with_ordinary_genes(rng, awkward, factors, pattern, count):
    """From next to no reads to hundreds, some changed along `pattern`. They also give the trend something to go by."""
    changes = rng.normal(0, 0.7, (count, 1)) * (rng.random((count, 1)) < 0.5)
    logs = np.linspace(0, 5.5, count)[:, None] + changes * pattern + rng.normal(0, 0.25, (count, len(factors)))
    ordinary = rng.poisson(factors * np.exp(logs))
    return np.vstack([awkward, ordinary[ordinary.any(axis=1)]])


def priors_of(fit, counts, factors):
    """Each gene's log prior on the grid of α, and its slabs' sds."""
    noise = fit.store.metadata.noise
    factors = factors / stats.gmean(factors)
    x = np.tanh(np.log((counts / factors).mean(axis=1) / 100) / 4)
    means = PSI0 + np.polynomial.polynomial.polyval(x, [0, *noise.coefficients[1:]])
    estimates = noise.log_dispersions(
        GeneCounts(counts, np.broadcast_to(factors, counts.shape)), fit.store.design.fitted_span
    )
    scales = np.exp(np.clip(estimates - noise.median, -4, 4))
    log_priors = stats.norm.logpdf(quadrature.alpha_grid(PSI0, TAU), means[:, None], TAU)
    return log_priors, np.minimum(SDS * np.sqrt(scales)[:, None], 2.5)
