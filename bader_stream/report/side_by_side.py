"""The same genes' results in several runs of one input, as many as a page can hold.

The numbers are the text that results.tsv has, so that what is downloaded from the page is exact.
"""

from enum import StrEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bader_stream.posterior.selection import joined, take
from bader_stream.posterior.table import Columns, result_batches
from bader_stream.posterior.units import LARGEST_CHANGE, slope_of
from bader_stream.posterior.usage import PARENT
from bader_stream.report.genes import MOST_ROWS, as_json
from bader_stream.storage.tsv import tsv_lines
from bader_stream.store.run_store import RunStore

# The page then stays below the 10 MB of a single run's report.
DATA_BYTES = 9_000_000
# What a gene takes in a run that did not fit it: "none,NA,NA,NA,NA,NA", in quotes and with a comma.
_FEWEST_BYTES = 22
_LABELS = ("gene_id", "gene_name", PARENT)
_CALL_CODES = {"up": 1, "down": -1, "changed": 2}


class Kind(StrEnum):
    """Which estimate of a change a run has to show."""

    UNSHRUNK = "unshrunk"
    SHRUNK = "shrunk"
    """The posterior's, in a run that was stored without confidence intervals."""
    LARGEST = "largest"
    """A joint test's largest change between two libraries."""
    SIZE = "size"
    """A joint test's root mean square, in a run that did not keep its coefficients."""


_ESTIMATE_COLUMNS = {
    Kind.UNSHRUNK: ("log2_fold_change_unshrunk", "ci_low_unshrunk", "ci_high_unshrunk"),
    Kind.SHRUNK: ("log2_fold_change", "ci_low", "ci_high"),
    Kind.LARGEST: (LARGEST_CHANGE,),
    Kind.SIZE: ("log2_fold_change",),
}
"""The estimate, and then the ends of its interval."""


def calls_and_leading_rows(stores: list[RunStore]) -> tuple[NDArray[np.int8], NDArray[np.int64]]:
    """Every call as (runs, input rows): 1 up, −1 down, 2 changed, 0 none. And the rows that might fit on a page.

    Those rows are in order: the called before the rest, each by their strongest evidence in any run.
    """
    calls = np.zeros((len(stores), stores[0].metadata.genes), np.int8)
    evidence = np.full(calls.shape[1], -1.0)
    for store, codes in zip(stores, calls, strict=True):
        rows = slice(0, 0)
        for batch in result_batches(store):
            rows = slice(rows.stop, rows.stop + len(batch["call"]))
            for call, code in _CALL_CODES.items():
                codes[rows][batch["call"] == call] = code
            evidence[rows] = np.fmax(evidence[rows], np.abs(batch["stat"]))
    most = min(MOST_ROWS, DATA_BYTES // (_FEWEST_BYTES * len(stores)))
    return calls, np.lexsort([-evidence, ~calls.any(axis=0)])[:most]


def _results_of(store: RunStore, rows: NDArray[np.int64]) -> Columns:
    """These input rows, in the order given."""
    ascending = np.sort(rows)
    parts = []
    start = 0
    for batch in result_batches(store):
        stop = start + len(batch["call"])
        parts.append(take(batch, ascending[(ascending >= start) & (ascending < stop)] - start))
        start = stop
    return take(joined(parts), np.searchsorted(ascending, rows))


def _kind_of(store: RunStore, table: Columns) -> Kind:
    if store.design.joint:
        return Kind.LARGEST if LARGEST_CHANGE in table else Kind.SIZE
    only_posterior = np.isnan(table["ci_low_unshrunk"]).all() and not np.isnan(table["ci_low"]).all()
    return Kind.SHRUNK if only_posterior else Kind.UNSHRUNK


def _question(store: RunStore, table: Columns) -> dict[str, Any]:
    """One run's part of the page's data. Each of its `lines` has a gene's `columns`, with commas between them."""
    kind = _kind_of(store, table)
    columns = ["call", *_ESTIMATE_COLUMNS[kind], "p_value", "p_adjusted"]
    text = bytes(tsv_lines({name: table[name] for name in columns})).decode()
    return {
        "kind": kind,
        "joint": bool(store.design.joint),
        "slope": None if store.design.joint else slope_of(store),
        "columns": columns,
        "estimates": _ESTIMATE_COLUMNS[kind],
        "lines": text.replace("\t", ",").splitlines(),
    }


def gene_table(stores: list[RunStore], rows: NDArray[np.int64]) -> tuple[dict[str, list[str]], list[dict[str, Any]]]:
    """The genes' IDs and names, and each run's `_question`, for as many of the first `rows` as fit in `DATA_BYTES`."""
    labels: dict[str, list[str]] = {}
    questions = []
    for store in stores:
        table = _results_of(store, rows)
        labels |= {name: table[name].tolist() for name in _LABELS if name in table}
        questions.append(_question(store, table))
    row_bytes = np.zeros(len(rows), np.int64)
    for texts in labels.values():
        row_bytes += [len(as_json(text)) + len(",") for text in texts]
    for question in questions:
        row_bytes += [len(line) + len('"",') for line in question["lines"]]
    fitting = int(np.searchsorted(np.cumsum(row_bytes), DATA_BYTES, side="right"))
    for question in questions:
        del question["lines"][fitting:]
    return {name: texts[:fitting] for name, texts in labels.items()}, questions
