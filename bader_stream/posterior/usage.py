"""From features to genes: does a gene's usage change at all?

Each feature's posterior odds over its prior odds are its Bayes factor. A gene changes with one prior probability,
whatever its size, which is learned from all genes. If it does, each of its n features changes with the probability
2/(n + 2), and at least one does. So about two are expected to, and the noise of many cannot add up to a call.
"""

import re

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from bader_stream.base import arrow
from bader_stream.base.spans import spans
from bader_stream.posterior.calling import CALL_S_VALUE, NEAR_CERTAIN, SValues
from bader_stream.posterior.selection import take
from bader_stream.posterior.table import Columns, result_batches
from bader_stream.store.run_store import RunStore

PARENT = "parent_gene"
_LEAST = 1e-9


def feature_order(table: Columns) -> NDArray[np.int64]:
    """Along the chromosome where that is known, and else by ID, with numbers read as such."""
    keys = [re.sub(r"\d+", lambda digits: digits[0].zfill(12), own) for own in table.get("region", table["gene_id"])]
    return np.array(sorted(range(len(keys)), key=keys.__getitem__), np.int64)


def gene_factors(factors: NDArray[np.float64], genes: NDArray, features: NDArray) -> NDArray[np.float64]:
    """From each feature's Bayes factor and gene, and each gene's number of features."""
    each = 2 / (features + 2)
    none = features * np.log1p(-each)
    beyond_none = np.bincount(genes, np.log1p(factors * (each / (1 - each))[genes]), len(features))
    return np.expm1(np.minimum(beyond_none, 100)) / np.expm1(-none)


def probabilities(factors: NDArray[np.float64]) -> NDArray[np.float64]:
    """From each gene's Bayes factor, under a flat prior on the share of genes that change."""
    edges = np.concatenate([[0], 1 / (1 + np.exp(-np.linspace(-12, 8, 500))), [1]])
    shares = (edges[1:] + edges[:-1]) / 2
    logs = np.array([np.log1p(share * (factors - 1)).sum() for share in shares])
    weights = np.exp(logs - logs.max()) * np.diff(edges)
    kept = weights > 1e-9 * weights.max()
    parts = zip(shares[kept], weights[kept] / weights[kept].sum(), strict=True)
    return np.minimum(sum(weight * share * factors / (1 + share * (factors - 1)) for share, weight in parts), 1)


def gene_table(store: RunStore) -> Columns:
    """A row for each gene, in the order of its first feature."""
    parents, numbers = [], []
    for block in result_batches(store):
        parents.append(arrow.from_texts(block[PARENT]))
        numbers.append(np.array([block["prob_de"], np.abs(block["stat"]), block["call"] != "none"]))
    encoded = pa.concat_arrays(parents).dictionary_encode()
    codes, genes, (prob, stat, called) = (
        arrow.to_numbers(encoded.indices),
        np.array(encoded.dictionary.to_pylist(), object),
        np.hstack(numbers),
    )
    del parents, numbers
    fitted, pi = np.flatnonzero(np.isfinite(prob)), store.progress.hyperparameters["pi"].mean
    odds = prob[fitted] / np.maximum(1 - prob[fitted], _LEAST) * ((1 - pi) / pi)
    features = np.bincount(codes[fitted], minlength=len(genes))
    tested = features > 0
    found = probabilities(gene_factors(odds, np.cumsum(tested)[codes[fitted]] - 1, features[tested]))
    s_value = SValues(1 - found).of(1 - found)
    table: Columns = {"gene_id": genes, "features": features, "prob_usage": np.full(len(genes), np.nan)}
    table |= {"s_value": np.full(len(genes), np.nan), "call": np.full(len(genes), "none", object)}
    table["prob_usage"][tested], table["s_value"][tested] = found, s_value
    table["call"][tested] = np.where((s_value <= CALL_S_VALUE) & (found > 0.5), "changed", "none")
    table["features_called"] = np.bincount(codes, called, len(genes)).astype(np.int64)
    # The last feature that is written to a gene's place is its best.
    order, best = (
        fitted[np.lexsort([stat[fitted], np.minimum(prob[fitted], 1 - NEAR_CERTAIN)])],
        np.unique(codes, return_index=True)[1],
    )
    best[codes[order]] = order
    table["stat"] = stat[best]
    names = {"top_feature": "gene"} | ({"gene_name": "gene_name"} if "gene_name" in store.metadata.labels else {})
    for column, label in names.items():
        table[column] = np.empty(len(genes), object)
        for rows in spans(0, len(codes), store.array("observed_data/gene").chunks[0]):
            here = np.flatnonzero((best >= rows.start) & (best < rows.stop))
            table[column][here] = store.read(f"observed_data/{label}", rows)[best[here] - rows.start]
    return take(table, genes != "")
