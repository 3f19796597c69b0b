"""The data behind the report's table, plots and view of genes.

Texts are plain JSON. Numbers are packed, so that 100,000 rows fit; `report/templates/data.js` unpacks them.
"""

import base64
import json
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.accessions import VERSIONED
from bader_stream.posterior.calling import FALSE_DISCOVERY_RATE, benjamini_hochberg, by_certainty
from bader_stream.posterior.executor import Executor
from bader_stream.posterior.queries import gene_spans, over_genes
from bader_stream.posterior.selection import joined, take
from bader_stream.posterior.table import LOG_2, Columns, variance_share_column
from bader_stream.posterior.units import LARGEST_CHANGE, units_of
from bader_stream.posterior.unshrunk.bounds import p_within
from bader_stream.posterior.usage import PARENT, feature_order
from bader_stream.presentation.arrangement import arrangement, coefficient_columns, curve
from bader_stream.presentation.overview import located_batches, overview
from bader_stream.report import count_codes
from bader_stream.store.run_store import RunStore
from bader_stream.store.summaries import has_p_values

MOST_ROWS = 100_000
LONGEST_NAME = 200
# With its pictures and scripts, a page of `MOST_ROWS` rows then stays near 10 MB, as the report's tests check.
_DATA_BYTES = 8_300_000
# How that room is shared is a judgement. The most certain rows, which are those that get opened, always have their
# details. Beyond the rows with a histogram, the page draws a normal approximation.
_FEWEST_DETAILED_ROWS = 1000
_FEWEST_COUNT_BYTES = 600_000
_MOST_POSTERIORS = 15_000
_BINS = 24
_PACKED_BYTES = 3
# A byte for each bin, and the two ends of the range.
_POSTERIOR_BYTES = _BINS + 2 * _PACKED_BYTES
# A p-value is packed as this root of itself, since a float32 ends at 1e-38.
_P_VALUE_ROOT = 8
# A guess, by which a usage run's genes are chosen to have about as many rows as the most certain features.
_FEATURES_PER_GENE = 10

_LABELS = ("gene_id", "gene_name", "input_id", PARENT, "region", "status", "call", "gene", "row")
_SHARES = ("share", "share_a", "share_b")
_NUMBERS = ("base_mean", "log2_fold_change", "ci_low", "ci_high", "prob_de", "s_value", "stat")
_NUMBERS_IF_DE = ("log2_fold_change_if_de", "log2_fold_change_if_de_sd")
_UNSHRUNK = ("log2_fold_change_unshrunk", "ci_low_unshrunk", "ci_high_unshrunk")
_P_VALUES = ("p_value", "p_adjusted")
_CALLS = ["none", "up", "down", "changed"]
_STATUSES = ["ok", "not_converged", "low_count"]


def _base64(values: NDArray) -> str:
    return base64.b64encode(np.ascontiguousarray(values).tobytes()).decode()


def packed(values: NDArray) -> str:
    """The three leading bytes of each float32, which keep almost five digits."""
    # Adding half of the dropped byte rounds to the nearest.
    bits = np.ascontiguousarray(values, "<f4").view("<u4") + np.uint32(0x80)
    return _base64(bits.astype("<u4").view(np.uint8).reshape(-1, 4)[:, 1:])


def packed_rows(rows: NDArray) -> str:
    """Three bytes for each index."""
    return _base64(np.asarray(rows, "<u4").reshape(-1, 1).view(np.uint8)[:, :3])


def as_json(data: Any) -> str:
    """Safe inside a script element: no name can close it."""
    return json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def _histograms(gamma: NDArray[np.float32]) -> tuple[NDArray, NDArray]:
    """For each gene, the range of its log2 fold change, and the heights of the slab within it, up to 255."""
    low, high = gamma.min(axis=0), gamma.max(axis=0)
    in_slab = np.flatnonzero(gamma != 0)
    genes = in_slab % len(low)
    scale = _BINS / np.maximum(high - low, 1e-12)
    bins = np.minimum(((gamma.take(in_slab) - low[genes]) * scale[genes]).astype(np.intp), _BINS - 1)
    heights = np.bincount(genes * _BINS + bins, minlength=len(low) * _BINS).reshape(-1, _BINS)
    heights = np.ceil(255 * heights / np.maximum(heights.max(axis=1, keepdims=True), 1))
    return np.column_stack([low, high]) / LOG_2, heights.astype(np.uint8)


def _posteriors(store: RunStore, genes: NDArray, executor: Executor) -> dict[str, Any]:
    ranges = np.zeros((len(genes), 2))
    heights = np.zeros((len(genes), _BINS), np.uint8)

    def rows_in(span: slice) -> NDArray:
        return np.flatnonzero((genes >= span.start) & (genes < span.stop))

    def fill(gamma: NDArray, span: slice) -> None:
        rows = rows_in(span)
        rows = rows[np.argsort(genes[rows])]
        if len(rows) < gamma.shape[1]:
            gamma = gamma.take(genes[rows] - span.start, axis=1)
        ranges[rows], heights[rows] = _histograms(gamma)

    needed = [span for span in gene_spans(store) if len(rows_in(span))]
    # `fill` changes arrays of this process.
    list(over_genes(store, fill, needed, executor=replace(executor, client=None)))
    return {"range": packed(ranges), "heights": _base64(heights), "bins": _BINS}


def _candidates(store: RunStore) -> Iterator[Columns]:
    """Every row; or of a longer table, the most certain and an even sample. In a usage run, their whole genes."""
    if store.metadata.genes <= MOST_ROWS:
        yield from located_batches(store)
        return
    view = overview(store)
    if not store.metadata.usage:
        yield from (view.best, take(view.sample, ~np.isin(view.sample["row"], view.best["row"])))
        return
    parents = list(dict.fromkeys(view.best[PARENT]))
    wanted = set(parents[: max(1, len(view.best["row"]) // _FEATURES_PER_GENE)]) - {""}
    for batch in located_batches(store):
        yield take(batch, np.array([parent in wanted for parent in batch[PARENT]]))


def unchanged_bound(store: RunStore) -> float | None:
    """The report calls a gene unchanged if it surely changes by less than this, which is twofold. None if it cannot."""
    return units_of(store).twofold if has_p_values(store) else None


def _unchanged(store: RunStore, genes: NDArray, executor: Executor) -> NDArray[np.bool_]:
    """The column `unchanged` of the results, for these indices among the fitted genes; -1 is a row not fitted."""
    bound = unchanged_bound(store)
    if bound is None:
        return np.zeros(len(genes), bool)
    is_unchanged = benjamini_hochberg(p_within(store, bound, executor)) <= FALSE_DISCOVERY_RATE
    return (genes >= 0) & is_unchanged[genes]


def shown_rows(store: RunStore) -> Columns:
    """The most certain first. Their counts are left in the store, since the page may have room for few of them."""
    wanted = {*_LABELS, *_SHARES, *_NUMBERS, *_NUMBERS_IF_DE, *_UNSHRUNK, *_P_VALUES, "lfsr", LARGEST_CHANGE}
    wanted.update(coefficient_columns(store))

    def compact(batch: Columns) -> Columns:
        columns = {name: values for name, values in batch.items() if name in wanted}
        if store.design.random:
            columns["variance_share"] = batch[variance_share_column(store.design.random.name)]
        columns["largest_code"] = count_codes.of(batch["counts"].max(axis=1))
        return columns

    table = joined(compact(batch) for batch in _candidates(store))
    return take(table, np.lexsort(by_certainty(table))[:MOST_ROWS])


def _rows_by_priority(table: Columns) -> NDArray[np.int64]:
    """The most certain, then the most expressed."""
    certain = np.arange(min(len(table["base_mean"]), _FEWEST_DETAILED_ROWS))
    rest = len(certain) + np.argsort(-table["base_mean"][len(certain) :], kind="stable")
    return np.concatenate([certain, rest])


def _counts(store: RunStore, table: Columns, room: int) -> dict[str, Any]:
    """Every count in two bytes, if `room` allows. Else in one, which is enough to plot, for as many rows as fit."""
    libraries = store.design.libraries
    input_rows = table["row"]
    if 2 * len(input_rows) * libraries <= room:
        values = count_codes.read(store, input_rows)
        return {"rows": None, "values": _base64(values), "size": 2, "unit": 1 / count_codes.PER_DOUBLING}
    rows = None
    if len(input_rows) * libraries > room:
        chosen = _rows_by_priority(table)[: max(1, room // (libraries + _PACKED_BYTES))]
        input_rows = input_rows[chosen]
        rows = packed_rows(chosen)
    coarse, step = count_codes.in_one_byte(count_codes.read(store, input_rows), int(table["largest_code"].max()))
    return {"rows": rows, "values": _base64(coarse), "size": 1, "unit": step / count_codes.PER_DOUBLING}


def _layout(store: RunStore) -> dict[str, Any]:
    layout = arrangement(store)
    data: dict[str, Any] = layout._asdict() | {
        "x": layout.x.tolist(),
        "series": layout.series.tolist(),
        "ticks": list(layout.ticks.items()),
    }
    fitted = curve(store, layout)
    if fitted:
        data["curve"] = {
            "x": fitted.x.tolist(),
            "series": fitted.series.tolist(),
            "from_logs": packed(fitted.from_logs.T),
            "from_coefficients": packed(fitted.from_coefficients.T),
        }
    return data


def _flags(table: Columns) -> NDArray[np.uint8]:
    """From the lowest bit: two for a row's index among `_CALLS`, two for that among `_STATUSES`, one for whether it
    passes `p_adjusted`, and one for whether it is unchanged."""
    flags = np.zeros(len(table["call"]), np.uint8)
    for code, call in enumerate(_CALLS):
        flags[table["call"] == call] |= code
    for code, status in enumerate(_STATUSES):
        flags[table["status"] == status] |= code << 2
    flags[table["p_adjusted"] <= FALSE_DISCOVERY_RATE] |= 1 << 4
    flags[table["unchanged"]] |= 1 << 5
    return flags


def _parents(table: Columns) -> dict[str, Any]:
    """In a usage run: the genes' names, each feature's index among them, and its rank in the order of features."""
    names, codes = np.unique(table[PARENT], return_inverse=True)
    return {
        "names": names.tolist(),
        "codes": packed_rows(codes),
        "ranks": packed_rows(np.argsort(feature_order(table))),
    }


def _texts(table: Columns) -> dict[str, list[str]]:
    """IDs and names, whole. An `input_id` is left empty where it is the row's ID."""
    texts: dict[str, list[str]] = {name: table[name].tolist() for name in ("gene_id", "gene_name") if name in table}
    if "input_id" in table:
        texts["input_id"] = np.where(table["input_id"] == table["gene_id"], "", table["input_id"]).tolist()
    return texts


def _data_for_every_row(store: RunStore, table: Columns) -> dict[str, Any]:
    numbers = list(_NUMBERS)
    if LARGEST_CHANGE in table:
        numbers.append(LARGEST_CHANGE)
    if store.metadata.usage:
        numbers += ["share_a", "share_b"] if store.metadata.contrast.reference else ["share"]
    data: dict[str, Any] = {
        "texts": _texts(table),
        "versioned": VERSIONED,
        "flags": _base64(_flags(table)),
        "calls": _CALLS,
        "statuses": _STATUSES,
        "numbers": {name: packed(table[name]) for name in numbers},
        "layout": _layout(store),
        "unchangedWithin": unchanged_bound(store),
    }
    if has_p_values(store):
        data["pValues"] = {name: packed(table[name] ** (1 / _P_VALUE_ROOT)) for name in _P_VALUES}
        data["pValueRoot"] = _P_VALUE_ROOT
    if store.metadata.usage:
        data["parents"] = _parents(table)
    return data


def gene_data(store: RunStore, table: Columns, taken: int, executor: Executor) -> dict[str, Any]:
    """`taken` bytes of the page go to other data. Every row gets its numbers; counts and posteriors, as many as fit."""
    data = _data_for_every_row(store, table | {"unchanged": _unchanged(store, table["gene"], executor)})

    def room() -> int:
        """The bytes of data that the page can still take, counted before base64 turns each three into four."""
        return (_DATA_BYTES - taken - len(as_json(data))) * 3 // 4

    # The further numbers may take half of the room. Of a table too long for that, the most certain rows get them.
    coefficients = coefficient_columns(store)
    further = [name for name in (*_NUMBERS_IF_DE, *_UNSHRUNK, *coefficients) if name not in _NUMBERS]
    if store.design.random:
        further.append("variance_share")
    rows = max(_FEWEST_DETAILED_ROWS, room() // (2 * _PACKED_BYTES * len(further)))
    data["numbers"] |= {name: packed(table[name][:rows]) for name in further}
    data["coefficients"] = coefficients

    left = room()
    fitting = (left - len(table["row"]) * store.design.libraries) // _POSTERIOR_BYTES
    posteriors = min(_MOST_POSTERIORS, max(_FEWEST_DETAILED_ROWS, fitting))
    if "gamma" in store.settings.variables:
        data["posteriors"] = _posteriors(store, table["gene"][:posteriors], executor)
    data["counts"] = _counts(store, table, max(left - posteriors * _POSTERIOR_BYTES, _FEWEST_COUNT_BYTES))
    return data
