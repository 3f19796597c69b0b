"""The data behind the report's table of genes."""

import base64
import json
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.tsv import rounded
from bader_stream.posterior.overview import overview
from bader_stream.posterior.queries import gene_spans, over_genes
from bader_stream.posterior.table import LOG_2
from bader_stream.store.run_store import RunStore

BINS = 24
MOST_LIBRARIES_SHOWN = 12
_MOST_BYTES = 6_000_000
_LONGEST_NAME = 200
_NUMBERS = ("base_mean", "log2_fold_change", "ci_low", "ci_high", "prob_de", "s_value", "stat")
_GIVEN_DE = {"if_de": "log2_fold_change_if_de", "if_de_sd": "log2_fold_change_if_de_sd"}


def _histograms(gamma: NDArray[np.float32]) -> tuple[NDArray, NDArray]:
    """For each gene, the range of its log2 fold change, and the heights of the slab within it, up to 255."""
    low, high = gamma.min(axis=0), gamma.max(axis=0)
    draws, genes = np.nonzero(gamma)
    scale = BINS / np.maximum(high - low, 1e-9)
    bins = np.minimum(((gamma[draws, genes] - low[genes]) * scale[genes]).astype(np.intp), BINS - 1)
    heights = np.bincount(genes * BINS + bins, minlength=len(low) * BINS).reshape(-1, BINS)
    heights = np.ceil(255 * heights / np.maximum(heights.max(axis=1, keepdims=True), 1))
    return np.column_stack([low, high]) / LOG_2, heights.astype(np.uint8)


def _posteriors(store: RunStore, genes: NDArray) -> tuple[NDArray, NDArray]:
    ranges, heights = np.zeros((len(genes), 2)), np.zeros((len(genes), BINS), np.uint8)

    def rows_in(span: slice) -> NDArray:
        return np.flatnonzero((genes >= span.start) & (genes < span.stop))

    def fill(gamma: NDArray, span: slice) -> None:
        rows = rows_in(span)
        ranges[rows], heights[rows] = _histograms(gamma.take(genes[rows] - span.start, axis=1))

    list(over_genes(store, fill, [span for span in gene_spans(store) if len(rows_in(span))]))
    return ranges, heights


def plain_numbers(values: NDArray, digits: int = 3) -> list[Any]:
    """Rounded for JSON, with None for what is unknown or infinite."""
    return np.where(np.isfinite(values), rounded(values.astype(float), digits), None).tolist()  # type: ignore[call-overload]


def gene_data(store: RunStore) -> dict[str, Any]:
    """Columns for the most certain genes: as many as fit the page's size."""
    table = overview(store).best
    texts = [name for name in ("gene_id", "gene_name", "status", "call") if name in table]
    data: dict[str, Any] = {name: [text[:_LONGEST_NAME] for text in table[name]] for name in texts}
    data |= {name: plain_numbers(table[name], 4) for name in _NUMBERS}
    data |= {key: plain_numbers(table[name]) for key, name in _GIVEN_DE.items()}
    for name, counts in zip(("counts_a", "counts_b"), store.design.split(table["counts"]), strict=True):
        if counts.shape[1] > MOST_LIBRARIES_SHOWN:
            counts = np.quantile(counts, np.linspace(0, 1, MOST_LIBRARIES_SHOWN), axis=1, method="nearest").T
        data[name] = np.rint(counts).astype(np.int64).tolist()
    if "gamma" in store.settings.variables:
        ranges, heights = _posteriors(store, table["gene"])
        data |= {"range": plain_numbers(ranges), "heights": [base64.b64encode(row).decode() for row in heights]}
    while len(as_json(data)) > _MOST_BYTES:
        data = {name: column[: len(column) * 3 // 4] for name, column in data.items()}
    return data


def as_json(data: Any) -> str:
    """Safe inside a script element: no name can close it."""
    return json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
