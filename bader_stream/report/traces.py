"""The data behind the report's traces of the hyperparameters, which `templates/traces.js` draws."""

import math
from typing import Any

from bader_stream.model.hyperparameters import HYPERPARAMETERS
from bader_stream.plots.style import CHAIN_COLOURS
from bader_stream.posterior.table import LOG_2
from bader_stream.report.genes import packed
from bader_stream.store.run_store import RunStore

_MOST_DRAWS = 500
"""The most draws of one chain that a trace shows. A trace is narrower than that in pixels."""


def trace_data(store: RunStore) -> dict[str, Any]:
    step = math.ceil(store.progress.committed_draws / _MOST_DRAWS)
    traces = []
    for name, draws in store.hyper_draws().items():
        shown = draws[:, ::step]
        title = name
        if HYPERPARAMETERS[name].is_fold_change:
            shown = shown / LOG_2
            title = f"{name}, log2"
        traces.append({"title": title, "chains": [packed(chain) for chain in shown]})
    return {"step": step, "colours": CHAIN_COLOURS, "panels": traces}
