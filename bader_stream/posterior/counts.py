"""Normalised counts for plots and other tools: plain, or on a log scale with steady variance and without blocks."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.errors import InputError
from bader_stream.base.spans import spans
from bader_stream.base.wording import flag
from bader_stream.model.blocks import indicators, orthonormal_basis
from bader_stream.model.log_counts import PSEUDOCOUNT
from bader_stream.store.run_store import RunStore

# The transform's φ is held in this range. The logarithm sets in at counts of about 1 / φ, so between 1 and 1,000.
_LEAST_DISPERSION, _MOST_DISPERSION = 1e-3, 1.0
# A column lies in the blocks' span if no more than this share of its length is outside it: rounding error only.
_SPAN_TOLERANCE = 1e-8
# Blocks are fitted by least squares. Their ridge only keeps the matrix invertible.
_BLOCK_RIDGE = 1e-9
# A hidden factor has the prior that it has in the model.
_HIDDEN_FACTOR_RIDGE = 1.0


def stabilised(store: RunStore, normalised: NDArray) -> NDArray[np.float64]:
    """Counts with the variance m + φ·m² get about the same variance at any m. Large ones become their log2."""
    store.require(store.progress.summarised)
    typical_dispersion = math.exp(store.progress.hyperparameters["psi0"].mean)
    phi = min(max(typical_dispersion, _LEAST_DISPERSION), _MOST_DISPERSION)
    return 2 * np.arcsinh(np.sqrt(phi * normalised)) / math.log(2) - math.log2(4 * phi)


def plain_log2(normalised: NDArray) -> NDArray[np.float64]:
    """A difference here is a fold change at any depth. On the stabilised scale, it is one only at high counts."""
    return np.log2(normalised + PSEUDOCOUNT)


def _block_columns(store: RunStore) -> NDArray[np.float64]:
    """The intercept, then an indicator for each level of each blocking factor."""
    return np.hstack([np.ones((store.design.libraries, 1)), *map(indicators, store.design.factors.values())])


def _columns_of_interest(store: RunStore) -> NDArray[np.float64]:
    """The design's columns, except those that its blocks span."""
    if not store.metadata.contrast.formula:
        # No design matrix is stored, and there is nothing in it but the groups.
        return store.design.tested.columns
    columns = store.read("constant_data/design")
    blocks = orthonormal_basis(_block_columns(store))
    outside_blocks = np.linalg.norm(columns - blocks @ (blocks.T @ columns), axis=0)
    return columns[:, outside_blocks > _SPAN_TOLERANCE * np.linalg.norm(columns, axis=0)]


def _centred_block_basis(store: RunStore) -> NDArray[np.float64]:
    """Orthonormal columns for the blocks' effects, each of which sums to zero."""
    basis = orthonormal_basis(_block_columns(store))
    # A Householder reflection turns the first column into the intercept, and so the others away from it.
    normal = basis.sum(axis=0) / math.sqrt(len(basis))
    normal[0] += math.copysign(1, normal[0])
    basis -= np.outer(basis @ normal, 2 * normal / (normal @ normal))
    return basis[:, 1:]


def block_effects(store: RunStore) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Weights and effects, each (libraries, effects): blocks and hidden factors add `logs @ weights @ effects.T`.

    So does a random intercept, whose effects are the best linear unbiased predictions at a typical gene's variances.
    """
    design = store.design
    hidden = design.hidden_columns
    effects = np.hstack([_centred_block_basis(store), hidden])
    ridge = np.repeat([_BLOCK_RIDGE, _HIDDEN_FACTOR_RIDGE], [effects.shape[1] - hidden.shape[1], hidden.shape[1]])
    if design.random:
        effects = np.hstack([effects, indicators(design.random.levels)])
        ridge = np.append(ridge, np.full(effects.shape[1] - len(ridge), math.exp(-design.random.prior.mean)))
    # Effects are estimated only from what the intercept and the columns of interest leave.
    protected = orthonormal_basis(np.hstack([np.ones((design.libraries, 1)), _columns_of_interest(store)]))
    residuals = effects - protected @ (protected.T @ effects)
    products = residuals.T @ residuals
    products[np.diag_indices_from(products)] += ridge
    return residuals @ np.linalg.inv(products), effects


def without_blocks(store: RunStore, logs: NDArray) -> NDArray[np.float64]:
    weights, effects = block_effects(store)
    return logs - logs @ weights @ effects.T


def count_batches(
    store: RunStore, rows: NDArray | None, log: bool, remove_blocks: bool
) -> Iterator[tuple[NDArray, NDArray]]:
    """IDs and their values: for every input row, a batch at a time, or for the given ones."""
    if remove_blocks and not log:
        raise InputError(f"Blocks are removed on the log scale. Add {flag('log', True)}.")
    if remove_blocks and not block_effects(store)[1].size:
        raise InputError(f"This run has no blocks or hidden factors. Leave out {flag('remove_blocks')}.")

    def read(batch: slice, chosen: NDArray | slice) -> tuple[NDArray, NDArray]:
        ids = store.read("observed_data/gene", batch).astype(object)[chosen]
        values = store.normalised(batch)[chosen]
        if log:
            # Shares vary so little between replicates that a steady variance would flatten all but the largest counts.
            values = plain_log2(values) if store.metadata.usage else stabilised(store, values)
        if remove_blocks:
            values = without_blocks(store, values)
        return ids, values

    batches = spans(0, store.metadata.genes, store.array("observed_data/counts").chunks[0])
    if rows is None:
        for batch in batches:
            yield read(batch, slice(None))
        return
    distinct_rows = np.unique(rows)
    parts = []
    for batch in batches:
        in_batch = distinct_rows[(distinct_rows >= batch.start) & (distinct_rows < batch.stop)]
        if len(in_batch):
            parts.append(read(batch, in_batch - batch.start))
    all_ids = np.concatenate([ids for ids, _ in parts])
    all_values = np.vstack([values for _, values in parts])
    order = np.searchsorted(distinct_rows, rows)
    yield all_ids[order], all_values[order]
