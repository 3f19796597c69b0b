"""Counts drawn from the model itself."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bader_stream.model.priors import Hyper

# The design of the paper's section 3.2. One set in ten is enriched, so 16.5% of all genes are DE.
SET_SIZE = 20
SETS_PER_ENRICHED = 10
DE_SHARE, ENRICHED_DE_SHARE = 0.1, 0.75
PAPER_HYPER = Hyper(pi=0.165, sigma_gamma=float(np.log2(1.5)), psi0=-3.0, tau=0.8)

_COUNTS_AT_ONCE = 400_000


class Genes(NamedTuple):
    """Simulated genes: `counts` is (genes, libraries) with group A first, and `alpha` is (genes, 2)."""

    counts: NDArray[np.int64]
    mu: NDArray[np.float64]
    gamma: NDArray[np.float64]
    alpha: NDArray[np.float64]


def draw_genes(
    rng: np.random.Generator, mu: NDArray, de: NDArray[np.bool_], hyper: Hyper, sizes: tuple[int, int]
) -> Genes:
    """Draw γ, α, λ and the counts, given each gene's μ and I. All size factors are 1."""
    gamma = np.where(de, rng.normal(0, hyper.sigma_gamma, len(mu)), 0.0)
    alpha = rng.normal(hyper.psi0, hyper.tau, (len(mu), 2))
    group = np.repeat([0, 1], sizes)
    log_rates = rng.normal(mu[:, None] + gamma[:, None] * group, np.exp(alpha[:, group] / 2))
    return Genes(rng.poisson(np.exp(log_rates)), mu, gamma, alpha)


def paper_design(genes: int, replicates: int, seed: int) -> Iterator[tuple[Genes, NDArray[np.bool_]]]:
    """Yield runs of whole gene sets, with whether each gene's set is enriched."""
    rng = np.random.default_rng(seed)
    unit = SET_SIZE * SETS_PER_ENRICHED
    step = unit * max(1, _COUNTS_AT_ONCE // (2 * replicates * unit))
    for start in range(0, genes, step):
        size = min(step, genes - start)
        sets = np.arange(size) // SET_SIZE
        chosen = rng.integers(SETS_PER_ENRICHED, size=sets[-1] // SETS_PER_ENRICHED + 1)
        enriched = sets % SETS_PER_ENRICHED == chosen[sets // SETS_PER_ENRICHED]
        mu = rng.normal(rng.normal(5, 1, sets[-1] + 1)[sets], 0.5)
        de = rng.random(size) < np.where(enriched, ENRICHED_DE_SHARE, DE_SHARE)
        yield draw_genes(rng, mu, de, PAPER_HYPER, (replicates, replicates)), enriched
