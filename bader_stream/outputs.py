"""The files for people that stand beside the store."""

import json
from collections import Counter
from pathlib import Path

from bader_stream.posterior.table import Columns, count_calls, result_blocks
from bader_stream.store import folder as folders
from bader_stream.store.files import replacing
from bader_stream.store.run_store import RunStore
from bader_stream.tsv import write_rows


def write_results(store: RunStore) -> dict[str, int]:
    """Returns the numbers of genes that go up, go down, and have not converged."""
    calls: Counter[str] = Counter()
    with replacing(store.path.parent / folders.RESULTS) as file:
        for index, block in enumerate(result_blocks(store)):
            write_rows(file, block, header=index == 0)
            calls.update(count_calls(block))
    return dict(calls)


def remember_gene_sets(folder: Path, sets: dict[str, list[str]] | None) -> None:
    """A resumed or extended run tests them again."""
    if sets is None:
        (folder / folders.GENE_SETS).unlink(missing_ok=True)
    else:
        with replacing(folder / folders.GENE_SETS) as file:
            file.write(json.dumps(sets).encode())


def _write_enrichment(store: RunStore, sets: dict[str, list[str]]) -> Columns:
    from bader_stream.posterior.enrichment import enrich

    table = enrich(store, sets)
    with replacing(store.path.parent / folders.ENRICHMENT) as file:
        write_rows(file, table, header=True)
    return table


def write_report(store: RunStore) -> Path:
    from bader_stream.report.page import render

    store.require("tabulated")
    page = render(store)
    with replacing(path := store.path.parent / folders.REPORT) as file:
        file.write(page.encode(errors="replace"))
    return path


def replace_enrichment(folder: Path, sets: dict[str, list[str]]) -> Columns:
    """For a finished run. A report that it has is brought up to date."""
    with folders.locked(folder):
        store = RunStore(folder / folders.STORE)
        store.require("tabulated")
        table = _write_enrichment(store, sets)
        remember_gene_sets(folder, sets)
        if (folder / folders.REPORT).exists():
            write_report(store)
    return table


def write_all(store: RunStore) -> None:
    folder = store.path.parent
    store.commit(calls=write_results(store), tabulated=True)
    if (folder / folders.GENE_SETS).exists():
        _write_enrichment(store, json.loads((folder / folders.GENE_SETS).read_bytes()))
    if store.attrs["report"] or (folder / folders.REPORT).exists():
        write_report(store)
    store.commit(consolidate=True, finished=True)
