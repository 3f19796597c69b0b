"""The page of a folder with several runs: a link to each, how their calls overlap, and their genes side by side."""

from collections import Counter
from typing import Any

import numpy as np
from markupsafe import Markup
from numpy.typing import NDArray

from bader_stream.presentation import summary_text
from bader_stream.report import genes, side_by_side
from bader_stream.report.templating import template
from bader_stream.store import written
from bader_stream.store.folder import REPORT
from bader_stream.store.records import Findings
from bader_stream.store.run_store import RunStore
from bader_stream.store.several import Index

# Every combination of four runs, and few enough to read.
_MOST_COMBINATIONS = 15


def _shared_calls(one: NDArray[np.int8], other: NDArray[np.int8]) -> tuple[int, int]:
    """How many genes both runs call, and how many of those go opposite ways."""
    products = one * other
    return int(np.sum(products != 0)), int(np.sum(products == -1))


def _summary(store: RunStore, found: Findings) -> dict[str, Any]:
    """What the list at the top of the page says of a run."""
    return {
        "words": store.metadata.contrast.description,
        "calls": found.calls,
        "page": REPORT if written.is_readable(store.path.parent, REPORT) else "results.tsv",
        "warnings": len(summary_text.warning_lines(store.root, found, store.path.parent)),
    }


def render_overlap(index: Index, runs: dict[str, tuple[RunStore, Findings]]) -> str:
    stores = [store for store, _ in runs.values()]
    calls, rows = side_by_side.calls_and_leading_rows(stores)
    pairs = [[_shared_calls(one, other) for other in calls] for one in calls]
    called = calls.T != 0
    combinations = Counter(map(bytes, called[called.any(axis=1)])).most_common(_MOST_COMBINATIONS)
    labels, questions = side_by_side.gene_table(stores, rows)
    for question, name in zip(questions, runs, strict=True):
        title = index.runs[name]
        question |= {"name": name, "title": f"{title} (joint test)" if question["joint"] else title}
    noun = "feature" if stores[0].metadata.usage else "gene"
    data = {
        "noun": noun,
        "questions": questions,
        # The rest is what data.js expects. This page has no libraries or counts, and each question has its own calls.
        "genes": {
            "texts": labels,
            "flags": "",
            "numbers": {},
            "layout": {"x": []},
            "counts": {"rows": None, "values": ""},
        },
        "groups": [],
        "slope": True,
    }
    return template("overlap.html").render(
        runs=[question | _summary(*runs[question["name"]]) for question in questions],
        pairs=pairs,
        combinations=combinations,
        left_out=index.left_out,
        noun=noun,
        genes_shown=len(labels["gene_id"]),
        all_genes=len(called),
        called_genes=int(called.any(axis=1).sum()),
        data=Markup(genes.as_json(data)),
    )
