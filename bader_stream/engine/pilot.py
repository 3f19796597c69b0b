"""Which genes the pilot chain runs on.

A random sample would put its chance share of changed genes into every gene's `prob_de`. So genes are ordered by what
their counts say about the hyperparameters, and taken at even steps: the pilot is then the table in small.
"""

import math

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.spans import spans
from bader_stream.model.blocks import orthonormal_basis
from bader_stream.model.design import Design
from bader_stream.model.log_counts import GeneCounts, moderated
from bader_stream.store.inputs import read_genes
from bader_stream.store.run_store import RunStore

ARRAY = "constant_data/pilot_gene"
"""Holds the pilot's genes, as indices among the fitted ones."""

_CANDIDATES = 2**20
"""Of a larger table, so many genes are ordered. Chance then moves a share of them by under 0.0005."""
_COUNTS_AT_ONCE = 2**18
_GENES_IN_A_FILE = 2**15
_SEED = 0
"""Not the run's, so that runs with different seeds sample the same posterior."""


def _one_in_each_step(length: int, count: int, rng: np.random.Generator) -> NDArray[np.int64]:
    """`count` rising indices below `length`. Each lies at random within its step, so no period in a table matters."""
    edges = np.arange(count + 1) * length // count
    return rng.integers(edges[:-1], edges[1:])


def _features(design: Design, genes: GeneCounts) -> NDArray[np.float32]:
    """(3, genes): a moderated F statistic of the question, the residual variance over a typical one, and the mean."""
    factors = design.hidden_columns[:, : len(design.hidden.explained) if design.hidden else 0]
    untested = orthonormal_basis(np.hstack([design.untested_space, factors])) if factors.size else design.untested_space
    tested = orthonormal_basis(design.tested.columns - untested @ (untested.T @ design.tested.columns))
    residuals = genes.residuals(untested)
    explained = ((residuals @ tested) ** 2).sum(axis=1)
    unexplained = np.maximum((residuals**2).sum(axis=1) - explained, 0)
    assert design.noise
    typical = np.exp(design.noise.at(genes.mean)) + 1 / (genes.mean + 1)
    variance = moderated(unexplained, max(design.libraries - untested.shape[1] - tested.shape[1], 0), typical)
    return np.array([explained / variance, variance / typical, genes.mean], np.float32)


def _alike_together(features: NDArray, pilot_genes: int) -> NDArray[np.int64]:
    """An order of the genes: in bands of the first feature, within those in bands of the second, then by the third.

    The first feature says most, so it gets the most bands.
    """
    first, second, third = features
    bands = math.ceil(pilot_genes**0.5)
    inner_bands = math.ceil(pilot_genes**0.25)
    order = []
    for band in np.array_split(np.argsort(first, kind="stable"), bands):
        for inner in np.array_split(band[np.argsort(second[band], kind="stable")], inner_bands):
            order.append(inner[np.argsort(third[inner], kind="stable")])
    return np.concatenate(order)


def choose_pilot(store: RunStore) -> None:
    """Choose the pilot's genes, and store them in `ARRAY`."""
    design = store.design
    pilot_genes = store.chain_genes
    rng = np.random.default_rng(_SEED)
    candidates = _one_in_each_step(store.genes, min(store.genes, max(_CANDIDATES, pilot_genes)), rng)
    features = np.empty((3, len(candidates)), np.float32)
    for batch in spans(0, len(candidates), max(1, _COUNTS_AT_ONCE // design.libraries)):
        features[:, batch] = _features(design, read_genes(store, candidates[batch]))
    ordered = candidates[_alike_together(features, pilot_genes)]
    chosen = np.sort(ordered[_one_in_each_step(len(ordered), pilot_genes, rng)])
    store.add(ARRAY, {"pilot_gene": pilot_genes}, (min(pilot_genes, _GENES_IN_A_FILE),), np.int64)
    store.write(ARRAY, slice(None), chosen)
    store.sync()
