"""report.html: one file that works offline."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from markupsafe import Markup
from numpy.typing import NDArray

from bader_stream.base.tsv import rounded
from bader_stream.plots.results import change_label
from bader_stream.plots.style import GROUP_COLOURS
from bader_stream.posterior import factors, set_summary, summary_text
from bader_stream.posterior.calling import CALL_LFSR, CALL_S_VALUE
from bader_stream.posterior.labels import search, stored_labels
from bader_stream.posterior.overview import overview
from bader_stream.posterior.selection import take
from bader_stream.posterior.table import LOG_2, Columns
from bader_stream.posterior.units import slope_of, units_of
from bader_stream.report import genes
from bader_stream.report.figures import StoredRun, pictures
from bader_stream.report.templating import template
from bader_stream.store.folder import GENE_SETS
from bader_stream.store.records import Findings
from bader_stream.store.run_store import RunStore

_MOST_SETS, _MOST_MEMBERS = 2000, 250_000
_MOST_LIBRARY_ROWS = 200


def _plain(values: NDArray) -> list[Any]:
    """For JSON, with None for what is unknown or infinite."""
    if values.dtype == object:
        return [text[:200] for text in values]
    return np.where(np.isfinite(values), rounded(values.astype(float), 4), None).tolist()  # type: ignore[call-overload]


def _members(store: RunStore, names: NDArray, rows: NDArray) -> list[str]:
    """For the leading sets, the places of their genes in the page's table."""
    if not (path := store.path.parent / GENE_SETS).is_file():
        return []
    known, place, found = json.loads(path.read_bytes()), np.full(store.metadata.genes, -1), []
    sets = [known.get(name, []) for name in names]
    sets = sets[: max(1, int(np.searchsorted(np.cumsum(list(map(len, sets))), _MOST_MEMBERS)))]
    matches, place[rows] = (
        search(stored_labels(store), {name for own in sets for name in own}, lenient=True),
        np.arange(len(rows)),
    )
    for members in sets:
        own = place[[match.row for name in members for match in matches.get(name, ())]]
        found.append(genes.packed_rows(np.unique(own[own >= 0])))
    return found


def _sets(store: RunStore, sets: Columns, rows: NDArray) -> tuple[dict[str, Any], dict[str, Any]]:
    """For the script, and for the template."""
    shown = take(sets, slice(_MOST_SETS))
    directional = set_summary.directional(sets)
    data = {name: _plain(own) for name, own in shown.items() if directional or name not in ("q_up", "q_down")}
    data |= {
        "name": [set_summary.short_set_name(own) for own in data["gene_set"]],
        "members": _members(store, shown["gene_set"], rows),
    }
    counts = {"all": len(sets["size"]), "tested": int((sets["size"] > 0).sum()), "shown": len(shown["size"])}
    return data, counts | {
        "lines": set_summary.summary_lines(sets, units_of(store)),
        "directional": directional,
        "saturated": set_summary.saturated(sets),
    }


def render(store: RunStore, found: Findings) -> str:
    folder, run, metadata = store.path.parent, store.root, store.metadata
    # The plots share one pass over the results, which is cached by store.
    overview.cache_clear()
    table, sets = genes.shown_rows(store), set_summary.stored_enrichment(folder)
    data: dict[str, Any] = {
        "groups": [metadata.reference, metadata.treatment],
        "joint": bool(metadata.design.joint),
        "usage": metadata.usage,
        "slope": slope_of(store),
    }
    data |= {"change": change_label(StoredRun(store)), "colours": GROUP_COLOURS}
    data["sets"], about_sets = (None, None) if sets is None else _sets(store, sets, table["row"])
    data["genes"], shown = genes.gene_data(store, table, len(genes.as_json(data))), len(table["row"])
    del table
    return template("report.html").render(
        run=store.progress,
        version=run.versions["bader-stream"],
        metadata=metadata,
        noun="feature" if metadata.usage else "gene",
        comparison=summary_text.comparison(metadata),
        units=units_of(store),
        factors=factors.factors(metadata),
        factor_lines=factors.factor_lines(metadata),
        settings=store.settings,
        found=found,
        s_value=CALL_S_VALUE,
        lfsr=CALL_LFSR,
        log_2=LOG_2,
        converged=summary_text.converged(run, found),
        verdict=summary_text.verdict(run, found),
        warnings=summary_text.warning_lines(run, found, Path(folder.name)),
        pictures=pictures(store, sets),
        sets=about_sets,
        genes_shown=shown,
        sample_step=overview(store).step,
        libraries=metadata.libraries[:_MOST_LIBRARY_ROWS],
        data=Markup(genes.as_json(data)),
    )
