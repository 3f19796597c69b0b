"""Normalised counts for plots and other tools: plain, or on a log scale with steady variance and without blocks."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.errors import InputError
from bader_stream.base.spans import spans
from bader_stream.base.wording import flag
from bader_stream.model.blocks import indicators, orthonormal_basis
from bader_stream.store.run_store import RunStore


def stabilised(store: RunStore, normalised: NDArray) -> NDArray[np.float64]:
    """Counts with the variance m + φ·m² get about the same variance at any m. Large ones become their log2."""
    store.require(store.progress.summarised)
    phi = min(max(math.exp(store.progress.hyperparameters["psi0"].mean), 1e-3), 1.0)
    return 2 * np.arcsinh(np.sqrt(phi * normalised)) / math.log(2) - math.log2(4 * phi)


def _blocks(store: RunStore) -> NDArray[np.float64]:
    return np.hstack([np.ones((store.design.libraries, 1)), *map(indicators, store.design.factors.values())])


def _kept(store: RunStore) -> NDArray[np.float64]:
    """The design's own columns, but for its blocks."""
    if not store.metadata.question:
        return store.design.tested_columns
    columns, blocks = store.read("constant_data/design"), orthonormal_basis(_blocks(store))
    return columns[
        :, np.linalg.norm(columns - blocks @ (blocks.T @ columns), axis=0) > 1e-8 * np.linalg.norm(columns, axis=0)
    ]


def block_effects(store: RunStore) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Two matrices of (libraries, effects): `logs @ first @ second.T` is what blocks and hidden factors add."""
    design, blocks = store.design, _blocks(store)
    hidden = design.hidden.columns if design.hidden and design.hidden.count else np.zeros((design.libraries, 0))
    effects = np.hstack([orthonormal_basis(blocks - blocks.mean(axis=0)), hidden])
    kept = orthonormal_basis(np.hstack([blocks[:, :1], _kept(store)]))
    own = effects - kept @ (kept.T @ effects)
    # A hidden factor has the prior that it has in the model.
    ridge = np.repeat([1e-9, 1.0], [effects.shape[1] - hidden.shape[1], hidden.shape[1]])
    return own @ np.linalg.inv(own.T @ own + np.diag(ridge)), effects


def on_log_scale(store: RunStore, normalised: NDArray, remove_blocks: bool) -> NDArray[np.float64]:
    logs = stabilised(store, normalised)
    if not remove_blocks:
        return logs
    weights, effects = block_effects(store)
    return logs - logs @ weights @ effects.T


def count_batches(
    store: RunStore, rows: NDArray | None, log: bool, remove_blocks: bool
) -> Iterator[tuple[NDArray, NDArray]]:
    """IDs and their values: for every input row, a run at a time, or for the given ones."""
    if remove_blocks and not log:
        raise InputError(f"Blocks are removed on the log scale. Add {flag('log', True)}.")
    if remove_blocks and not block_effects(store)[1].size:
        raise InputError(f"This run has no blocks or hidden factors. Leave out {flag('remove_blocks')}.")
    parts = []
    for part in spans(0, store.metadata.genes, store.array("observed_data/counts").chunks[0]):
        here = slice(None) if rows is None else np.unique(rows[(rows >= part.start) & (rows < part.stop)]) - part.start
        if isinstance(here, np.ndarray) and not len(here):
            continue
        ids, values = store.read("observed_data/gene", part).astype(object)[here], store.normalised(part)[here]
        values = on_log_scale(store, values, remove_blocks) if log else values
        if rows is None:
            yield ids, values
        else:
            parts.append((ids, values))
    if rows is not None:
        order = np.searchsorted(np.unique(rows), rows)
        yield np.concatenate([ids for ids, _ in parts])[order], np.vstack([values for _, values in parts])[order]
