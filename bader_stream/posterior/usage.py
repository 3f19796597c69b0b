"""From features to genes: does a gene's usage change at all?

Each feature's posterior odds over its prior odds are its Bayes factor. A gene changes with one prior probability,
whatever its size, which is learned from all genes. If it does, each of its n features changes with the probability
2/(n + 2), and at least one does. So about two are expected to, and the noise of many cannot add up to a call.
"""

import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from bader_stream.base import arrow
from bader_stream.base.spans import spans
from bader_stream.posterior.calling import CALL_S_VALUE, NEAR_CERTAIN, Call, SValues, benjamini_hochberg, no_calls
from bader_stream.posterior.selection import take
from bader_stream.posterior.table import Columns, result_batches
from bader_stream.store.run_store import RunStore

PARENT = "parent_gene"
# Keeps the odds of a feature finite where its probability of a change is 1.
_LEAST_PROB_UNCHANGED = 1e-9
# Keeps a gene's Bayes factor from overflowing. Far below it, the probability is already 1 to the last digit.
_MOST_LOG_FACTOR = 100
# The share of genes that change is integrated on a grid of log odds, from 6 in a million to 99.97%, in steps of 4%.
_SHARE_LOG_ODDS = np.linspace(-12, 8, 500)
# Cells of that grid with less of the weight than this, against the heaviest, are skipped to save time.
_NEGLIGIBLE_WEIGHT = 1e-9
# Whatever its s-value, a gene is called only if a change is more likely than not.
_CALL_PROBABILITY = 0.5


class _Features(NamedTuple):
    """One value for each input row."""

    gene: NDArray[np.integer]
    """The index of its gene."""
    prob_de: NDArray[np.float64]
    """NaN if it was not fitted."""
    strength: NDArray[np.float64]
    """The absolute value of its statistic."""
    called: NDArray[np.float64]
    p_value: NDArray[np.float64]


def _with_padded_numbers(text: str) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), text)


def feature_order(table: Columns) -> NDArray[np.int64]:
    """Along the chromosome where that is known, and else by ID, with numbers read as such."""
    keys = [_with_padded_numbers(label) for label in table.get("region", table["gene_id"])]
    return np.array(sorted(range(len(keys)), key=keys.__getitem__), np.int64)


def gene_bayes_factors(factors: NDArray[np.float64], genes: NDArray, features: NDArray) -> NDArray[np.float64]:
    """Each gene's Bayes factor, from each feature's Bayes factor and gene, and each gene's number of features."""
    prior = 2 / (features + 2)
    prior_odds = prior / (1 - prior)
    # Sums over all patterns of changed features, relative to the pattern with none, which `expm1` then takes out.
    log_prior_sum = -features * np.log1p(-prior)
    log_posterior_sum = np.bincount(genes, np.log1p(factors * prior_odds[genes]), len(features))
    return np.expm1(np.minimum(log_posterior_sum, _MOST_LOG_FACTOR)) / np.expm1(log_prior_sum)


def probabilities(factors: NDArray[np.float64]) -> NDArray[np.float64]:
    """From each gene's Bayes factor, under a flat prior on the share of genes that change."""
    edges = np.concatenate([[0], 1 / (1 + np.exp(-_SHARE_LOG_ODDS)), [1]])
    shares = (edges[1:] + edges[:-1]) / 2
    log_likelihoods = np.array([np.log1p(share * (factors - 1)).sum() for share in shares])
    weights = np.exp(log_likelihoods - log_likelihoods.max()) * np.diff(edges)
    kept = weights > _NEGLIGIBLE_WEIGHT * weights.max()
    probability = np.zeros(len(factors))
    for share, weight in zip(shares[kept], weights[kept] / weights[kept].sum(), strict=True):
        probability += weight * share * factors / (1 + share * (factors - 1))
    return np.minimum(probability, 1)


def _read_features(store: RunStore) -> tuple[NDArray[np.object_], _Features]:
    """The genes' IDs, in the order of their first features; and the features."""
    parents = []
    numbers = []
    for batch in result_batches(store):
        parents.append(arrow.from_texts(batch[PARENT]))
        numbers.append(
            np.array([batch["prob_de"], np.abs(batch["stat"]), batch["call"] != Call.NONE.value, batch["p_value"]])
        )
    encoded = pa.concat_arrays(parents).dictionary_encode()
    gene_ids = np.array(encoded.dictionary.to_pylist(), object)
    return gene_ids, _Features(arrow.to_numbers(encoded.indices), *np.hstack(numbers))


def _test_genes(features: _Features, genes: int, pi: float) -> Columns:
    """`pi` is a feature's prior probability of a change. Genes with no fitted feature have no numbers."""
    fitted = np.isfinite(features.prob_de)
    prob_de = features.prob_de[fitted]
    posterior_odds = prob_de / np.maximum(1 - prob_de, _LEAST_PROB_UNCHANGED)
    feature_factors = posterior_odds * ((1 - pi) / pi)
    sizes = np.bincount(features.gene[fitted], minlength=genes)
    tested = sizes > 0
    index_among_tested = np.cumsum(tested) - 1
    factors = gene_bayes_factors(feature_factors, index_among_tested[features.gene[fitted]], sizes[tested])

    prob_usage = np.full(genes, np.nan)
    prob_usage[tested] = probabilities(factors)
    prob_unchanged = 1 - prob_usage[tested]
    s_value = np.full(genes, np.nan)
    s_value[tested] = SValues(prob_unchanged.copy()).of(prob_unchanged)
    call = no_calls(genes)
    call[(s_value <= CALL_S_VALUE) & (prob_usage > _CALL_PROBABILITY)] = Call.CHANGED.value
    return {"features": sizes, "prob_usage": prob_usage, "s_value": s_value, "call": call}


def simes(p_values: NDArray[np.float64], genes: NDArray, count: int) -> NDArray[np.float64]:
    """For each of `count` genes, the least of p·n/rank over its n features' p-values (Simes 1986), or NaN."""
    tested = np.flatnonzero(~np.isnan(p_values))
    order = tested[np.lexsort([p_values[tested], genes[tested]])]
    sizes = np.bincount(genes[order], minlength=count)
    ranks = np.arange(1, len(order) + 1) - (np.cumsum(sizes) - sizes)[genes[order]]
    combined = np.full(count, np.nan)
    np.fmin.at(combined, genes[order], p_values[order] * sizes[genes[order]] / ranks)
    return combined


def _top_rows(features: _Features) -> NDArray[np.intp]:
    """The row of each gene's most certain feature, or of its first if none was fitted."""
    _, top_rows = np.unique(features.gene, return_index=True)
    fitted = np.flatnonzero(np.isfinite(features.prob_de))
    certainty = np.minimum(features.prob_de[fitted], 1 - NEAR_CERTAIN)
    best_last = fitted[np.lexsort([features.strength[fitted], certainty])]
    # Of several writes to one gene, the last stays.
    top_rows[features.gene[best_last]] = best_last
    return top_rows


def _labels_at(store: RunStore, label: str, rows: NDArray) -> NDArray[np.object_]:
    labels = np.empty(len(rows), object)
    for batch in spans(0, store.metadata.genes, store.array("observed_data/gene").chunks[0]):
        in_batch = np.flatnonzero((rows >= batch.start) & (rows < batch.stop))
        labels[in_batch] = store.read(f"observed_data/{label}", batch)[rows[in_batch] - batch.start]
    return labels


def gene_table(store: RunStore) -> Columns:
    """A row for each gene, in the order of its first feature."""
    gene_ids, features = _read_features(store)
    table: Columns = {"gene_id": gene_ids}
    table |= _test_genes(features, len(gene_ids), store.progress.hyperparameters["pi"].mean)
    table["features_called"] = np.bincount(features.gene, features.called, len(gene_ids)).astype(np.int64)
    top_rows = _top_rows(features)
    table["stat"] = features.strength[top_rows]
    table["top_feature"] = _labels_at(store, "gene", top_rows)
    if "gene_name" in store.metadata.labels:
        table["gene_name"] = _labels_at(store, "gene_name", top_rows)
    table["p_value"] = simes(features.p_value, features.gene, len(gene_ids))
    table = take(table, gene_ids != "")
    table["p_adjusted"] = benjamini_hochberg(table["p_value"])
    return table
