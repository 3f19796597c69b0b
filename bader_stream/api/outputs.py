"""The files for people that stand beside the store."""

import json
import math
from collections import Counter
from dataclasses import replace
from functools import partial
from typing import BinaryIO

import numpy as np

from bader_stream.base.spans import spans
from bader_stream.base.tasks import run_tasks
from bader_stream.base.wording import shell_words
from bader_stream.checks.chance import could_be_chance
from bader_stream.checks.outliers import outlier_warnings
from bader_stream.checks.suggestions import suggestions
from bader_stream.model.batches import EvenSample
from bader_stream.posterior.calling import FALSE_DISCOVERY_RATE, benjamini_hochberg
from bader_stream.posterior.executor import ALL_CORES, Executor
from bader_stream.posterior.gene_sets.table import stored_enrichment, threshold_of
from bader_stream.posterior.selection import joined, take
from bader_stream.posterior.table import Columns, result_batches
from bader_stream.posterior.units import units_of
from bader_stream.posterior.usage import gene_table
from bader_stream.storage.location import Location
from bader_stream.storage.tsv import header_line, tsv_lines, write_rows
from bader_stream.store import folder as folders
from bader_stream.store import written
from bader_stream.store.records import Calls, Findings
from bader_stream.store.run_store import RunStore
from bader_stream.store.several import Index
from bader_stream.store.summaries import WITHOUT_FACTORS, read_statistics

# Advice and warnings after sampling need each gene's results beside its counts, so they take their own, smaller sample.
# More genes would steady the warnings, and cost memory and time at the end of every large run.
_SAMPLE_COUNTS = 200_000
_FEWEST_SAMPLE_GENES = 2000


def _write_batch(file: BinaryIO, batch: Columns, threads: int) -> None:
    """Each thread formats a share of the rows."""
    rows = len(batch["gene_id"])
    rows_per_thread = math.ceil(rows / threads)
    tasks = [partial(tsv_lines, take(batch, share)) for share in spans(0, rows, rows_per_thread)]
    file.writelines(run_tasks(tasks, threads))


def _survey(store: RunStore, file: BinaryIO | None = None, threads: int = 1) -> Findings:
    """Count the calls and sample the genes in one pass over the results, which also writes them if there is a file."""
    even = EvenSample(store.genes, max(_SAMPLE_COUNTS / store.design.libraries, _FEWEST_SAMPLE_GENES))
    samples = []
    tally: Counter[str] = Counter()
    for index, batch in enumerate(result_batches(store, with_counts=True)):
        fitted = np.flatnonzero(batch["status"] != "low_count")
        samples.append(take(batch, fitted[even.among_next(len(fitted))]))
        # These serve the sample alone, and are no column of results.tsv.
        del batch["counts"]
        if file:
            if index == 0:
                file.write(header_line(batch))
            _write_batch(file, batch, threads)
        for call in ("up", "down", "changed"):
            tally[call] += int(np.sum(batch["call"] == call))
        tally["not_converged"] += int(np.sum(batch["status"] == "not_converged"))
        if np.isfinite(batch["p_adjusted"]).any():
            tally["significant"] += int(np.sum(batch["p_adjusted"] <= FALSE_DISCOVERY_RATE))
    if "significant" in tally and store.metadata.noise_without_factors:
        (p_values,) = read_statistics(store, WITHOUT_FACTORS)
        tally["significant_without_factors"] = int(np.sum(benjamini_hochberg(p_values) <= FALSE_DISCOVERY_RATE))
    return _findings_from(store, joined(samples), Calls(**tally))


def _findings_from(store: RunStore, sample: Columns, calls: Calls) -> Findings:
    advice = list(suggestions(sample, store.metadata, store.settings, units_of(store)))
    chance = not store.metadata.hidden and could_be_chance(sample["counts"], store.design, calls.total, store.genes)
    outliers = outlier_warnings(sample["counts"], store.metadata)
    return Findings(calls, advice, outliers, chance)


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
        tested = int(np.sum(genes["features"] > 0))
        called = int(np.sum(genes["call"] != "none"))
        found = replace(found, usage=[tested, called])
    store.commit(replace(store.progress, findings=found, tabulated=True))


def remember_gene_sets(folder: Location, sets: dict[str, list[str]] | None) -> None:
    """A resumed or extended run tests them again."""
    if sets is not None:
        with written.replacing(folder, folders.GENE_SETS) as file:
            file.write(json.dumps(sets).encode())


def _write_enrichment(store: RunStore, sets: dict[str, list[str]], lfc_threshold: float, executor: Executor) -> Columns:
    from bader_stream.posterior.gene_sets.enrichment import enrich

    table = enrich(store, sets, lfc_threshold, executor=executor)
    with written.replacing(store.path.parent, folders.ENRICHMENT) as file:
        write_rows(file, table, header=True)
    return table


def write_report(store: RunStore, executor: Executor = ALL_CORES) -> Location:
    from bader_stream.report.page import render

    written.check_replaceable(store.path.parent, [folders.REPORT])
    # The page is the same wherever it was asked for.
    with shell_words():
        page = render(store, findings(store), executor)
    with written.replacing(store.path.parent, folders.REPORT) as file:
        file.write(page.encode(errors="replace"))
    return store.path.parent / folders.REPORT


def write_overview(folder: Location, index: Index) -> Location:
    """The page of a folder with several runs."""
    from bader_stream.report.overlap import render_overlap

    stores = {name: RunStore(folder / name / folders.STORE) for name in index.runs}
    with shell_words():
        runs = {name: (store, findings(store)) for name, store in stores.items()}
        page = render_overlap(index, runs)
    with written.replacing(folder, folders.REPORT) as file:
        file.write(page.encode(errors="replace"))
    return folder / folders.REPORT


def link_reports(folder: Location, index: Index) -> None:
    """Bring the links between the runs' reports up to date, without drawing any report again."""
    names = [name for name in index.runs if written.is_ours(folder / name, folders.REPORT)]
    if not names:
        return
    from bader_stream.report.links import links_from, pages_of, with_links

    pages = pages_of(folder, index)
    has_overview = (folder / folders.REPORT).is_file()
    for name in names:
        with folders.locked(folder / name):
            page = (folder / name / folders.REPORT).read_bytes()
            linked = with_links(page, links_from(name, index, pages, has_overview))
            if linked != page:
                with written.replacing(folder / name, folders.REPORT) as file:
                    file.write(linked)


def replace_enrichment(
    folder: Location, sets: dict[str, list[str]], lfc_threshold: float, executor: Executor
) -> Columns:
    """For a finished run. A report that it has is brought up to date."""
    with folders.locked(folder):
        store = RunStore(folder / folders.STORE)
        store.require(store.progress.tabulated)
        written.check_replaceable(folder, [folders.ENRICHMENT, folders.GENE_SETS])
        table = _write_enrichment(store, sets, lfc_threshold, executor)
        remember_gene_sets(folder, sets)
        if written.is_ours(folder, folders.REPORT):
            write_report(store, executor)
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


def write_all(store: RunStore, threads: int, memory: int | None = None) -> None:
    """Write the results, and any enrichment and report, and then mark the run as finished.

    `memory` is the run's limit in bytes, within which the gene sets and the report may get fewer threads.
    """
    folder = store.path.parent
    _write_results(store, threads)
    if written.is_ours(folder, folders.GENE_SETS):
        threshold = threshold_of(stored_enrichment(folder) or {})
        sets = json.loads((folder / folders.GENE_SETS).read_bytes())
        _write_enrichment(store, sets, threshold, Executor(threads, memory))
    if store.root.report or written.is_ours(folder, folders.REPORT):
        write_report(store, Executor(threads, memory))
    store.commit(replace(store.progress, finished=True))
