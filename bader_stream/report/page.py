"""report.html: one file that works offline."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from markupsafe import Markup
from numpy.typing import NDArray

from bader_stream.model.hyperparameters import HYPERPARAMETERS
from bader_stream.plots.results import change_label
from bader_stream.plots.style import GROUP_COLOURS
from bader_stream.posterior.calling import CALL_LFSR, CALL_S_VALUE, FALSE_DISCOVERY_RATE, NEAR_CERTAIN
from bader_stream.posterior.executor import Executor
from bader_stream.posterior.gene_sets import table as set_table
from bader_stream.posterior.labels import search, stored_labels
from bader_stream.posterior.selection import take
from bader_stream.posterior.table import LOG_2, Columns
from bader_stream.posterior.units import LARGEST_CHANGE, slope_of, units_of
from bader_stream.posterior.usage import gene_table
from bader_stream.presentation import factors, methods, set_summary, summary_text
from bader_stream.presentation.overview import overview, variance_shares
from bader_stream.report import genes
from bader_stream.report.figures import StoredRun, pictures
from bader_stream.report.libraries import library_data, named_in_warnings, sheet_columns
from bader_stream.report.links import study_links
from bader_stream.report.templating import template
from bader_stream.report.traces import trace_data
from bader_stream.storage.tsv import rounded
from bader_stream.store.folder import GENE_SETS
from bader_stream.store.records import Findings
from bader_stream.store.run_store import RunStore

# These bound what sets and libraries add to the page. At four characters each, the members take up to 1 MB.
_MOST_SETS = 2000
_MOST_MEMBERS = 250_000
_MOST_LIBRARY_ROWS = 200
_MOST_USAGE_GENES = 5000


def _json_values(values: NDArray) -> list[Any]:
    """For JSON, with None for what is unknown or infinite."""
    if values.dtype == object:
        return list(values)
    return np.where(np.isfinite(values), rounded(values.astype(float), 4), None).tolist()  # type: ignore[call-overload]


def _members(store: RunStore, set_names: NDArray, shown_rows: NDArray) -> list[str]:
    """For the leading sets, the indices of their genes in the page's table, whose input rows are `shown_rows`."""
    path = store.path.parent / GENE_SETS
    if not path.is_file():
        return []
    stored = json.loads(path.read_bytes())
    sets = [stored.get(name, []) for name in set_names]
    running_total = np.cumsum([len(members) for members in sets])
    sets = sets[: max(1, int(np.searchsorted(running_total, _MOST_MEMBERS)))]
    matches = search(lambda: stored_labels(store), set().union(*sets), lenient=True)
    index_in_page = np.full(store.metadata.genes, -1)
    index_in_page[shown_rows] = np.arange(len(shown_rows))
    packed = []
    for members in sets:
        rows = [match.row for name in members for match in matches.get(name, ())]
        indices = index_in_page[rows]
        packed.append(genes.packed_rows(np.unique(indices[indices >= 0])))
    return packed


def _sets_for_script(store: RunStore, sets: Columns, shown_rows: NDArray) -> dict[str, Any]:
    shown = take(sets, slice(_MOST_SETS))
    left_out = () if set_table.directional(sets) else ("q_up", "q_down")
    data = {name: _json_values(values) for name, values in shown.items() if name not in left_out}
    data["name"] = [set_summary.short_set_name(name) for name in data["gene_set"]]
    data["members"] = _members(store, shown["gene_set"], shown_rows)
    return data


def _sets_for_template(store: RunStore, sets: Columns) -> dict[str, Any]:
    return {
        "all": len(sets["size"]),
        "tested": int((sets["size"] > 0).sum()),
        "shown": min(len(sets["size"]), _MOST_SETS),
        "lines": set_summary.summary_lines(sets, units_of(store)),
        "directional": set_table.directional(sets),
        "saturated": set_table.saturated(sets),
    }


def _called_genes(store: RunStore) -> dict[str, Any]:
    """Of a usage run: the rows of genes.tsv that are called, the most certain first."""
    table = gene_table(store)
    called = take(table, table["call"] != "none")
    certainty = np.minimum(called["prob_usage"], 1 - NEAR_CERTAIN)
    shown = take(called, np.lexsort([-called["stat"], -certainty])[:_MOST_USAGE_GENES])
    return {name: _json_values(values) for name, values in shown.items()}


def render(store: RunStore, found: Findings, executor: Executor) -> str:
    folder = store.path.parent
    run = store.root
    metadata = store.metadata
    # The plots share one pass over the results, which is cached by store.
    overview.cache_clear()
    table = genes.shown_rows(store)
    sets = set_table.stored_enrichment(folder)
    library_warnings = [*metadata.warnings, *found.library_warnings]
    has_largest = LARGEST_CHANGE in table
    data: dict[str, Any] = {
        "groups": [metadata.contrast.reference, metadata.contrast.treatment],
        "joint": bool(metadata.design.joint),
        "usage": metadata.usage,
        "random": metadata.contrast.random,
        "slope": slope_of(store),
        "change": change_label(StoredRun(store)),
        "colours": GROUP_COLOURS,
        "calledGenes": _called_genes(store) if metadata.usage else None,
        "libraries": library_data(store, library_warnings),
        "traces": trace_data(store),
        "sets": None if sets is None else _sets_for_script(store, sets, table["row"]),
    }
    data["genes"] = genes.gene_data(store, table, len(genes.as_json(data)), executor)
    genes_shown = len(table["row"])
    # Freed before the plots are drawn, to lower the peak of memory.
    del table
    paragraph = methods.paragraph(run, found, sets)
    return template("report.html").render(
        run=store.progress,
        methods=paragraph,
        references=methods.references(paragraph),
        metadata=metadata,
        noun="feature" if metadata.usage else "gene",
        units=units_of(store),
        factors=factors.factors(metadata),
        factor_lines=factors.factor_lines(metadata),
        median_share=np.median(variance_shares(store)) if metadata.contrast.random else None,
        settings=store.settings,
        hyperparameters=HYPERPARAMETERS,
        found=found,
        s_value=CALL_S_VALUE,
        lfsr=CALL_LFSR,
        log_2=LOG_2,
        converged=summary_text.converged(run, found),
        convergence_line=summary_text.convergence_line(run, found),
        warnings=summary_text.warning_lines(run, found, Path(folder.name)),
        pictures=pictures(store, sets),
        sets=None if sets is None else _sets_for_template(store, sets),
        genes_shown=genes_shown,
        most_usage_genes=_MOST_USAGE_GENES,
        sample_step=overview(store).step,
        libraries=metadata.libraries[:_MOST_LIBRARY_ROWS],
        sheet=sheet_columns(metadata),
        warned=named_in_warnings(metadata, library_warnings),
        variance_lines=summary_text.variance_lines(metadata),
        false_discovery_rate=FALSE_DISCOVERY_RATE,
        unchanged_within=genes.unchanged_bound(store),
        has_largest=has_largest,
        links=study_links(folder),
        data=Markup(genes.as_json(data)),
    )
