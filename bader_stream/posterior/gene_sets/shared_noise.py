"""How much a set's summed score varies because its genes move together from library to library.

A score is the posterior mean of some f(γ). If the counts measure γ with a normal error of sd `se`, an error of one se
moves the score by w = Cov(f, γ) / se. Two genes' errors are correlated as their residuals are, so their scores have
covariance w₁ w₂ r₁₂. A gene that is beyond doubt has w = 0: what it shares with others cannot have made its score.
"""

from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from bader_stream.base.spans import spans
from bader_stream.model.design import Design
from bader_stream.model.log_counts import log_counts
from bader_stream.posterior.executor import ALL_CORES, Executor
from bader_stream.store.run_store import RunStore
from bader_stream.store.summaries import read_summary

# 8 MB for each of the few arrays of (genes, libraries) that are held.
_COUNTS_AT_ONCE = 2**20
# For a gene that has no estimate. It then adds nothing.
_UNKNOWN_ERROR = 1e6


def residual_df(design: Design) -> int:
    return design.libraries - design.space.shape[1]


def _scaled_residuals(store: RunStore, genes: slice, contrast: NDArray) -> NDArray[np.float64]:
    """(genes, libraries): the residuals of log normalised counts, scaled to a length of 1 / se."""
    design = store.design
    summary = read_summary(store, genes)
    logs = log_counts(store.normalised(genes, fitted=True))
    means = logs @ design.space @ design.space.T
    by_group = np.exp([summary["alpha_a_mean"], summary["alpha_b_mean"]]).T
    dispersions = by_group[:, design.group] * design.variance_factors
    variances = (dispersions + np.exp(-means) / design.size_factors) @ contrast**2
    if design.random and not design.joint:
        # The dispersion leaves out the variance between donors.
        variances = np.nan_to_num(summary["gamma_unshrunk_se"], nan=_UNKNOWN_ERROR) ** 2
    residuals = logs - means
    scale = np.linalg.norm(residuals, axis=1) * np.sqrt(variances)
    return residuals / np.maximum(scale, 1e-9)[:, None]


def shared_variance(
    store: RunStore, members: sparse.csr_array, covariances: NDArray, executor: Executor = ALL_CORES
) -> NDArray[np.float64]:
    """(scores, sets): the covariances of all pairs of different genes in a set, summed, and never below zero.

    `covariances` is (scores, genes) of Cov(f, γ). What all genes share moves no set against the rest, and is left out.
    """
    design = store.design
    by_gene = members.tocsc()
    sizes = np.diff(members.indptr).astype(float)[:, None]
    squares = np.zeros((len(sizes), len(covariances)))
    if not residual_df(design) or not store.progress.summarised:
        return squares.T
    contrast = design.unit * design.estimator[:, 0]
    sums = np.zeros((*squares.shape, design.libraries))
    mean = np.zeros((len(covariances), design.libraries))
    batches = list(spans(0, store.genes, max(1, _COUNTS_AT_ONCE // design.libraries)))
    tasks = (partial(_scaled_residuals, store, genes, contrast) for genes in batches)
    for genes, residuals in zip(batches, executor.on_threads(tasks), strict=True):
        membership = by_gene[:, genes].tocsr()
        touched_sets = np.flatnonzero(np.diff(membership.indptr))
        for score, covariance in enumerate(covariances[:, genes]):
            noise = covariance[:, None] * residuals
            sums[touched_sets, score] += membership[touched_sets] @ noise
            squares[:, score] += membership @ (noise**2).sum(axis=1)
            mean[score] += noise.sum(axis=0) / store.genes
    # The sum over g ≠ h of (noise_g − mean) · (noise_h − mean), multiplied out so that one pass is enough.
    pairs = np.einsum("ijk,ijk->ij", sums, sums) - squares
    pairs += (sizes - 1) * (sizes * (mean**2).sum(axis=1) - 2 * np.einsum("ijk,jk->ij", sums, mean))
    return np.maximum(pairs, 0).T
