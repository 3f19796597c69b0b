"""The page of a folder with several runs: a link to each, and how their calls overlap."""

from collections import Counter

import numpy as np

from bader_stream.posterior.table import result_batches
from bader_stream.presentation import summary_text
from bader_stream.report.templating import template
from bader_stream.store import written
from bader_stream.store.folder import REPORT
from bader_stream.store.records import Findings
from bader_stream.store.run_store import RunStore
from bader_stream.store.several import Index

# Every combination of four runs, and few enough to read.
_MOST_COMBINATIONS = 15


def _calls(store: RunStore) -> np.ndarray:
    """For each input row: 1 up, −1 down, 2 changed, 0 none."""
    parts = []
    for batch in result_batches(store):
        codes = np.zeros(len(batch["call"]), np.int8)
        for call, code in (("up", 1), ("down", -1), ("changed", 2)):
            codes[batch["call"] == call] = code
        parts.append(codes)
    return np.concatenate(parts)


def _shared_calls(one: np.ndarray, other: np.ndarray) -> tuple[int, int]:
    """How many genes both runs call, and how many of those go opposite ways."""
    products = one * other
    return int(np.sum(products != 0)), int(np.sum(products == -1))


def render_overlap(index: Index, runs: dict[str, tuple[RunStore, Findings]]) -> str:
    calls = [_calls(store) for store, _ in runs.values()]
    pairs = [[_shared_calls(one, other) for other in calls] for one in calls]
    called = np.array(calls).T != 0
    combinations = Counter(map(bytes, called[called.any(axis=1)])).most_common(_MOST_COMBINATIONS)
    rows = [
        {
            "name": name,
            "title": index.runs[name],
            "words": store.metadata.contrast.description,
            "calls": found.calls,
            "joint": store.design.joint,
            "page": REPORT if written.is_readable(store.path.parent, REPORT) else "results.tsv",
            "warnings": len(summary_text.warning_lines(store.root, found, store.path.parent)),
        }
        for name, (store, found) in runs.items()
    ]
    return template("overlap.html").render(runs=rows, pairs=pairs, combinations=combinations, left_out=index.left_out)
