"""The files for people that stand beside the store."""

import json
import math
from collections import Counter
from dataclasses import replace
from functools import partial
from typing import BinaryIO

import numpy as np

from bader_stream.base.remote.path import Location
from bader_stream.base.spans import spans
from bader_stream.base.tsv import header_line, lines_of, write_rows
from bader_stream.base.wording import shell_words
from bader_stream.engine.threads import run_tasks
from bader_stream.experiment.hidden import could_be_chance
from bader_stream.experiment.outliers import outlier_warnings
from bader_stream.experiment.suggestions import suggestions
from bader_stream.posterior.selection import joined, take
from bader_stream.posterior.set_summary import stored_enrichment, threshold_of
from bader_stream.posterior.table import Columns, result_batches
from bader_stream.posterior.units import units_of
from bader_stream.posterior.usage import gene_table
from bader_stream.store import folder as folders
from bader_stream.store import written
from bader_stream.store.records import Calls, Findings
from bader_stream.store.run_store import RunStore
from bader_stream.store.several import Index

_COUNTS_TO_JUDGE, _FEWEST_GENES_TO_JUDGE = 200_000, 2000


def _write_block(file: BinaryIO, block: Columns, threads: int) -> None:
    rows = len(block["gene_id"])
    parts = [partial(lines_of, take(block, part)) for part in spans(0, rows, -(-rows // threads))]
    file.writelines(run_tasks(parts, threads))


def _survey(store: RunStore, file: BinaryIO | None = None, threads: int = 1) -> Findings:
    """One pass over the results, which also writes them if there is a file."""
    calls: Counter[str] = Counter()
    step, sample = math.ceil(store.genes / max(_COUNTS_TO_JUDGE / store.design.libraries, _FEWEST_GENES_TO_JUDGE)), []
    for index, block in enumerate(result_batches(store, with_counts=True)):
        sample.append(take(block, np.flatnonzero(block["status"] != "low_count")[::step]))
        del block["counts"], block["mu_a"]
        if file:
            file.write(b"" if index else header_line(block))
            _write_block(file, block, threads)
        calls.update({side: int(np.sum(block["call"] == side)) for side in ("up", "down", "changed")})
        calls.update(not_converged=int(np.sum(block["status"] == "not_converged")))
    judged = joined(sample)
    advice = list(suggestions(judged, store.metadata, store.settings, units_of(store)))
    made = Calls(**calls)
    chance = not store.metadata.hidden and could_be_chance(judged["counts"], store.design, made.total, store.genes)
    return Findings(made, advice, outlier_warnings(judged["counts"], store.metadata), chance)


def findings(store: RunStore) -> Findings:
    """The stored ones or, for a run of an earlier format, new ones."""
    store.require(store.progress.tabulated)
    return store.progress.findings or _survey(store)


def _write_results(store: RunStore, threads: int) -> None:
    with written.replacing(store.path.parent, folders.RESULTS) as file:
        found = _survey(store, file, threads)
    if store.metadata.usage:
        genes = gene_table(store)
        with written.replacing(store.path.parent, folders.GENES) as file:
            write_rows(file, genes, header=True)
        found = replace(found, usage=[int(np.sum(genes["features"] > 0)), int(np.sum(genes["call"] != "none"))])
    store.commit(replace(store.progress, findings=found, tabulated=True))


def remember_gene_sets(folder: Location, sets: dict[str, list[str]] | None) -> None:
    """A resumed or extended run tests them again."""
    if sets is not None:
        with written.replacing(folder, folders.GENE_SETS) as file:
            file.write(json.dumps(sets).encode())


def _write_enrichment(store: RunStore, sets: dict[str, list[str]], lfc_threshold: float) -> Columns:
    from bader_stream.posterior.enrichment import enrich

    table = enrich(store, sets, lfc_threshold)
    with written.replacing(store.path.parent, folders.ENRICHMENT) as file:
        write_rows(file, table, header=True)
    return table


def write_report(store: RunStore) -> Location:
    from bader_stream.report.page import render

    written.check_replaceable(store.path.parent, [folders.REPORT])
    # The page is the same wherever it was asked for.
    with shell_words():
        page = render(store, findings(store))
    with written.replacing(store.path.parent, folders.REPORT) as file:
        file.write(page.encode(errors="replace"))
    return store.path.parent / folders.REPORT


def write_overview(folder: Location, index: Index) -> Location:
    """The page of a folder with several runs."""
    from bader_stream.report.overlap import render_overlap

    stores = {name: RunStore(folder / name / folders.STORE) for name in index.runs}
    with shell_words():
        page = render_overlap(index, {name: (store, findings(store)) for name, store in stores.items()})
    with written.replacing(folder, folders.REPORT) as file:
        file.write(page.encode(errors="replace"))
    return folder / folders.REPORT


def replace_enrichment(folder: Location, sets: dict[str, list[str]], lfc_threshold: float) -> Columns:
    """For a finished run. A report that it has is brought up to date."""
    with folders.locked(folder):
        store = RunStore(folder / folders.STORE)
        store.require(store.progress.tabulated)
        written.check_replaceable(folder, [folders.ENRICHMENT, folders.GENE_SETS])
        table = _write_enrichment(store, sets, lfc_threshold)
        remember_gene_sets(folder, sets)
        if written.is_ours(folder, folders.REPORT):
            write_report(store)
    return table


def names_to_write(*, usage: bool, gene_sets: bool, report: bool) -> list[str]:
    names = [folders.RESULTS]
    if usage:
        names.append(folders.GENES)
    if gene_sets:
        names += [folders.ENRICHMENT, folders.GENE_SETS]
    if report:
        names.append(folders.REPORT)
    return names


def check_replaceable(store: RunStore) -> None:
    """Refuse now what `write_all` would refuse after the work."""
    folder = store.path.parent
    folders.check_work(folder)
    gene_sets = written.is_ours(folder, folders.GENE_SETS)
    names = names_to_write(usage=store.metadata.usage, gene_sets=gene_sets, report=store.root.report)
    written.check_replaceable(folder, names)


def write_all(store: RunStore, threads: int) -> None:
    folder = store.path.parent
    _write_results(store, threads)
    if written.is_ours(folder, folders.GENE_SETS):
        threshold = threshold_of(stored_enrichment(folder) or {})
        _write_enrichment(store, json.loads((folder / folders.GENE_SETS).read_bytes()), threshold)
    if store.root.report or written.is_ours(folder, folders.REPORT):
        write_report(store)
    store.commit(replace(store.progress, finished=True))
