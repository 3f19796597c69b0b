"""The data behind the report's table, plots and view of genes.

Texts are plain JSON. Numbers are packed, so that 100,000 rows fit; `report/templates/data.js` unpacks them.
"""

import base64
import json
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bader_stream.posterior.arrangement import arrangement, coefficient_columns, curve
from bader_stream.posterior.calling import by_certainty
from bader_stream.posterior.overview import located_batches, overview
from bader_stream.posterior.queries import gene_spans, over_genes
from bader_stream.posterior.selection import joined, take
from bader_stream.posterior.table import LOG_2, Columns
from bader_stream.posterior.usage import PARENT, feature_order
from bader_stream.store.run_store import RunStore

MOST_ROWS = 100_000
_BYTES = 8_300_000
_FEWEST_COUNT_BYTES = 600_000
_BINS, _MOST_POSTERIORS, _SURELY_COUNTED = 24, 15_000, 1000
_LONGEST_NAME = 200
_NUMBERS = ("base_mean", "log2_fold_change", "ci_low", "ci_high", "prob_de", "s_value", "stat")
_NUMBERS_IF_DE = ("log2_fold_change_if_de", "log2_fold_change_if_de_sd")
_CALLS, _STATUSES = ["none", "up", "down", "changed"], ["ok", "not_converged", "low_count"]


def _text(values: NDArray) -> str:
    return base64.b64encode(np.ascontiguousarray(values).tobytes()).decode()


def packed(values: NDArray) -> str:
    """The three leading bytes of each float32, which keep almost five digits."""
    bits = np.ascontiguousarray(values, "<f4").view("<u4") + np.uint32(0x80)
    return _text(bits.astype("<u4").view(np.uint8).reshape(-1, 4)[:, 1:])


def packed_rows(rows: NDArray) -> str:
    return _text(np.asarray(rows, "<u4").reshape(-1, 1).view(np.uint8)[:, :3])


def as_json(data: Any) -> str:
    """Safe inside a script element: no name can close it."""
    return json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def _histograms(gamma: NDArray[np.float32]) -> tuple[NDArray, NDArray]:
    """For each gene, the range of its log2 fold change, and the heights of the slab within it, up to 255."""
    low, high = gamma.min(axis=0), gamma.max(axis=0)
    draws, genes = np.nonzero(gamma)
    scale = _BINS / np.maximum(high - low, 1e-12)
    bins = np.minimum(((gamma[draws, genes] - low[genes]) * scale[genes]).astype(np.intp), _BINS - 1)
    heights = np.bincount(genes * _BINS + bins, minlength=len(low) * _BINS).reshape(-1, _BINS)
    heights = np.ceil(255 * heights / np.maximum(heights.max(axis=1, keepdims=True), 1))
    return np.column_stack([low, high]) / LOG_2, heights.astype(np.uint8)


def _posteriors(store: RunStore, genes: NDArray) -> dict[str, Any]:
    ranges, heights = np.zeros((len(genes), 2)), np.zeros((len(genes), _BINS), np.uint8)

    def rows_in(span: slice) -> NDArray:
        return np.flatnonzero((genes >= span.start) & (genes < span.stop))

    def fill(gamma: NDArray, span: slice) -> None:
        rows = rows_in(span)
        ranges[rows], heights[rows] = _histograms(gamma.take(genes[rows] - span.start, axis=1))

    list(over_genes(store, fill, [span for span in gene_spans(store) if len(rows_in(span))]))
    return {"range": packed(ranges), "heights": _text(heights), "bins": _BINS}


def _candidates(store: RunStore) -> Iterator[Columns]:
    """Every row; or of a longer table, the most certain and an even sample. In a usage run, their whole genes."""
    if store.metadata.genes <= MOST_ROWS:
        yield from located_batches(store)
        return
    view = overview(store)
    if not store.metadata.usage:
        yield from (view.best, take(view.sample, ~np.isin(view.sample["row"], view.best["row"])))
        return
    wanted = set(list(dict.fromkeys(view.best[PARENT]))[: max(1, 2 * len(view.best["row"]) // 20)]) - {""}
    for block in located_batches(store):
        yield take(block, np.array([own in wanted for own in block[PARENT]]))


def shown_rows(store: RunStore) -> Columns:
    """The most certain first. Counts become codes of two bytes, evenly spaced on a log scale."""
    names = {
        "gene_id",
        "gene_name",
        PARENT,
        "region",
        "status",
        "call",
        "gene",
        "row",
        "lfsr",
        "share",
        "share_a",
        "share_b",
    }
    names |= {*_NUMBERS, *_NUMBERS_IF_DE, *coefficient_columns(store)}
    table = joined(
        {name: own for name, own in block.items() if name in names}
        | {"counts": np.rint(2048 * np.log2(1 + np.minimum(block["counts"], 4e9))).astype("<u2")}
        for block in _candidates(store)
    )
    return take(table, np.lexsort(by_certainty(table))[:MOST_ROWS])


def _counts(table: Columns, room: int) -> dict[str, Any]:
    """For as many rows as fit: the most certain, then the most expressed. One byte is enough to plot them."""
    codes, size = table["counts"], 2 if 2 * table["counts"].size <= room else 1
    rest = _SURELY_COUNTED + np.argsort(-table["base_mean"][_SURELY_COUNTED:], kind="stable")
    rows = np.concatenate([np.arange(len(codes))[:_SURELY_COUNTED], rest])[
        : max(1, room // (size * codes.shape[1] + 3))
    ]
    everything, step = size * codes.size <= room, 1 if size == 2 else max(1, -(-int(codes.max()) // 255))
    chosen = codes if everything else codes[rows]
    values = chosen if size == 2 else np.rint(chosen / step).astype(np.uint8)
    return {
        "rows": None if everything else packed_rows(rows),
        "values": _text(values),
        "size": size,
        "unit": step / 2048,
    }


def _layout(store: RunStore) -> dict[str, Any]:
    placed = arrangement(store)
    found: dict[str, Any] = placed._asdict() | {
        "x": placed.x.tolist(),
        "series": placed.series.tolist(),
        "ticks": list(placed.ticks.items()),
    }
    found["libraries"] = [library.name[:_LONGEST_NAME] for library in store.metadata.libraries]
    if fitted := curve(store, placed):
        found["curve"] = {"x": fitted.x.tolist(), "series": fitted.series.tolist()}
        found["curve"] |= {
            "from_logs": packed(fitted.from_logs.T),
            "from_coefficients": packed(fitted.from_coefficients.T),
        }
    return found


def gene_data(store: RunStore, table: Columns, taken: int) -> dict[str, Any]:
    """`taken` bytes of the page go to other data. Every row gets its numbers; counts and posteriors, as many as fit."""
    texts = {name: [text[:_LONGEST_NAME] for text in table[name]] for name in ("gene_id", "gene_name") if name in table}
    flags = sum(
        (table[name] == value) * np.uint8(code * unit)
        for name, values, unit in (("call", _CALLS, 1), ("status", _STATUSES, 4))
        for code, value in enumerate(values)
    )
    data: dict[str, Any] = {
        "texts": texts,
        "flags": _text(np.asarray(flags, np.uint8)),
        "calls": _CALLS,
        "statuses": _STATUSES,
    }
    shares = (["share_a", "share_b"] if store.metadata.reference else ["share"]) * store.metadata.usage
    data |= {"numbers": {name: packed(table[name]) for name in (*_NUMBERS, *shares)}, "layout": _layout(store)}
    if store.metadata.usage:
        parents, codes = np.unique(table[PARENT], return_inverse=True)
        data["parents"] = {
            "names": [own[:_LONGEST_NAME] for own in parents],
            "codes": packed_rows(codes),
            "places": packed_rows(np.argsort(feature_order(table))),
        }

    def room() -> int:
        return (_BYTES - taken - len(as_json(data))) * 3 // 4

    more = {
        name: packed(table[name]) for name in (*_NUMBERS_IF_DE, *coefficient_columns(store)) if name not in _NUMBERS
    }
    # Of a table too long for all of these, the most certain rows get them.
    rows = max(_SURELY_COUNTED, room() // (6 * len(more)))
    data["numbers"] |= {name: text[: 4 * rows] for name, text in more.items()}
    data["coefficients"], left = coefficient_columns(store), room()
    posteriors = min(_MOST_POSTERIORS, max(_SURELY_COUNTED, (left - table["counts"].size) // (_BINS + 6)))
    if "gamma" in store.settings.variables:
        data["posteriors"] = _posteriors(store, table["gene"][:posteriors])
    return data | {"counts": _counts(table, max(left - posteriors * (_BINS + 6), _FEWEST_COUNT_BYTES))}
