"""A run's fitted genes, as the model takes them."""

import numpy as np
from numpy.typing import NDArray

from bader_stream.model.log_counts import GeneCounts
from bader_stream.model.offsets import centred
from bader_stream.store.run_store import RunStore

Genes = slice | NDArray[np.int64]
"""A range of fitted genes, or their rising indices."""


def read_inputs(store: RunStore, genes: Genes) -> tuple[NDArray, NDArray | None]:
    """The counts as the sampler takes them, and their offsets relative to the size factors."""
    counts = store.read_fitted_rows("counts", genes)
    offsets = None
    if store.metadata.offsets:
        offsets = centred(store.read_fitted_rows("offset", genes)) / store.design.size_factors
    if store.metadata.weighted:
        counts = counts * store.read_fitted_rows("weight", genes)[:, None]
    return counts, offsets


def read_genes(store: RunStore, genes: Genes) -> GeneCounts:
    counts, offsets = read_inputs(store, genes)
    if offsets is None:
        return GeneCounts(counts, np.broadcast_to(store.design.relative_sizes, counts.shape))
    return GeneCounts(counts, store.design.size_factors * offsets)
