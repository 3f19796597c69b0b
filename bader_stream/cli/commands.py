"""One function for each command. `main` finds it by the command's name, and passes the flags as keywords."""

import json
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import bader_stream as bs
from bader_stream.base.console import speaking
from bader_stream.base.system.shell import writing_to_pipe
from bader_stream.base.wording import listed, quoted
from bader_stream.cli.wildcards import expanded
from bader_stream.storage.local import Local
from bader_stream.storage.urls import as_location
from bader_stream.store import written
from bader_stream.store.folder import ENRICHMENT, GENES, REPORT, RESULTS, check_free

if TYPE_CHECKING:
    from bader_stream.store.run_store import RunStore

# The genes of the paper's simulation, with more replicates than its two so that there is more to find.
_DEMO_GENES = 5000
_DEMO_REPLICATES = 5

_DROPPED_TITLES = {"rows": "Summary rows dropped", "columns": "Annotation", "libraries": "Libraries left out"}


def _print_summary(result: "bs.Fit | bs.Fits", out: str) -> None:
    print(result.summary())
    folder = as_location(out)
    names = list(result) if isinstance(result, Mapping) else [RESULTS]
    names += [name for name in (ENRICHMENT, REPORT, GENES) if written.is_readable(folder, name)]
    print("Written:", ", ".join(str(folder / name) for name in names))


def run(counts: list[str], out: str, quiet: bool = False, **options: Any) -> None:
    result = bs.fit(expanded(counts), out=out, quiet=quiet, **options)
    if not quiet:
        _print_summary(result, out)


def resume(path: str, quiet: bool = False, **options: Any) -> None:
    result = bs.resume(path, quiet=quiet, **options)
    if not quiet:
        _print_summary(result, path)


def _store_of(path: str) -> "RunStore":
    """For the commands that read one run. A folder of several is refused."""
    from bader_stream.api.calls import load

    result = load(path)
    if isinstance(result, Mapping):
        raise result.one_run_error()
    return result.store


def results(path: str, threads: int | None = None, **options: Any) -> None:
    from bader_stream.api.calls import load
    from bader_stream.posterior.executor import Executor
    from bader_stream.posterior.selection import Wishes, select, select_from_each

    wishes = Wishes(**options)
    executor = Executor(threads)
    with speaking(quiet=False):
        result = load(path)
        if isinstance(result, Mapping):
            _print_rows(select_from_each({name: fit.store for name, fit in result.items()}, wishes, executor))
        else:
            _print_rows(select(result.store, wishes, executor))


def _print_rows(batches: Iterable[dict[str, Any]], header: bool = True) -> None:
    from bader_stream.storage.tsv import write_rows

    for index, batch in enumerate(batches):
        with writing_to_pipe():
            write_rows(sys.stdout.buffer, batch, header=header and index == 0)
    with writing_to_pipe():
        sys.stdout.flush()


def counts(path: str, genes: str | None = None, log: bool = False, remove_blocks: bool = False) -> None:
    from bader_stream.posterior.counts import count_batches
    from bader_stream.posterior.selection import rows_of

    store = _store_of(path)
    names = [library.name for library in store.metadata.libraries]
    rows = None if genes is None else rows_of(store, genes)
    batches = count_batches(store, rows, log, remove_blocks)
    _print_rows({"gene_id": ids} | dict(zip(names, values.T, strict=True)) for ids, values in batches)


def ranks(path: str, symbols: bool = False) -> None:
    from bader_stream.posterior.selection import ranked

    _print_rows([ranked(_store_of(path), symbols)], header=False)


def enrich(path: str, gene_sets: str, quiet: bool = False, threads: int | None = None, **options: Any) -> None:
    from bader_stream.api.calls import fits_by_name, load
    from bader_stream.posterior.executor import Executor
    from bader_stream.posterior.units import units_of
    from bader_stream.presentation.set_summary import summary_lines

    for name, fit in fits_by_name(load(path, Executor(threads))).items():
        table = fit.enrich(gene_sets, save=True, quiet=quiet, **options)
        if not quiet:
            for line in summary_lines(table, units_of(fit.store)):
                print(line)
            print(f"Written: {as_location(path) / name / ENRICHMENT}")


def report(path: str, gene_names: str | None = None) -> None:
    from bader_stream.api.calls import fits_by_name, load

    if gene_names is not None:
        for fit in fits_by_name(load(path)).values():
            fit.name_genes(gene_names)
    print(f"Written: {load(path).report()}")


def check(counts: list[str], as_json: bool = False, **options: Any) -> None:
    found = bs.check(expanded(counts), **options)
    if as_json:
        print(json.dumps(found, indent=2))
        return
    print(f"Format: {found['format']}")
    print(f"Genes: {found['genes']:,} read; {found['genes_fitted']:,} have at least {found['min_total']} reads.")
    _print_comparison(found)
    print()
    _print_libraries(found["libraries"])
    print()
    for kind, title in _DROPPED_TITLES.items():
        print(f"{title}: {listed(found['dropped'][kind], 30)}")
    for title in found.get("fits", ()):
        print(f"Fit: {quoted(title)}")
    print(found["plan"]["text"])


def _print_comparison(found: dict[str, Any]) -> None:
    adjusted = f", adjusting for {listed(found['blocks'])}" if found["blocks"] else ""
    if found["random"]:
        adjusted += f", with a random intercept for {quoted(found['random'])}"
    if "design" not in found:
        print(f"Comparison: {quoted(found['treatment'])} against {quoted(found['reference'])}{adjusted}")
        return
    print(f"Design: {found['design']}{adjusted}")
    print(f"Its columns: {listed(found['design_columns'], 200)}")
    for question in found["questions"]:
        print(f"Question: {question['words']}")


def _escaped(text: str) -> str:
    """Tabs, line breaks and other characters that do not print are spelled out, so that a row stays one line."""
    return repr(text)[1:-1]


def _print_libraries(libraries: list[dict[str, Any]]) -> None:
    rows = [("library", "group", "total", "size factor")]
    for library in libraries:
        total = f"{library['total']:,}"
        size_factor = f"{library['size_factor']:.4f}"
        rows.append((_escaped(library["name"]), _escaped(library["group"]), total, size_factor))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    alignments = ("<", "<", ">", ">")
    for row in rows:
        cells = [f"{cell:{alignment}{width}}" for cell, alignment, width in zip(row, alignments, widths, strict=True)]
        print("  ".join(cells))


def simulate(quiet: bool = False, **options: Any) -> None:
    folder = bs.simulate(**options)
    if not quiet:
        print(f"Wrote counts.tsv, samples.csv, truth.tsv and sets.gmt to {folder}.", file=sys.stderr)


def compile(quiet: bool = False) -> None:
    from bader_stream.api.compile_ahead import compile_ahead
    from bader_stream.jit.kernel_cache import cpu_name

    with speaking(quiet):
        folder = compile_ahead()
    if not quiet:
        print(f"The kernels for the CPU {quoted(cpu_name())} are in {folder}.")


def demo(out: str = "bader-demo", overwrite: bool = False, quiet: bool = False) -> None:
    check_free(Local(Path(out)), overwrite)
    data = bs.simulate(_DEMO_GENES, _DEMO_REPLICATES, out=Path(out, "simulated"), overwrite=overwrite)
    files = {"samples": data / "samples.csv", "gene_sets": data / "sets.gmt"}
    run([str(data / "counts.tsv")], out, quiet, reference="A", overwrite=True, **files)
    if not quiet:
        _print_scores(out, data / "truth.tsv")


def _print_scores(out: str, truth_path: Path) -> None:
    """Set the demo's calls, intervals and gene sets against the truth."""
    import numpy as np
    import pandas as pd

    from bader_stream.posterior.gene_sets.table import CALL_Q_VALUE

    results = bs.open(out).results()
    truth = pd.read_csv(truth_path, sep="\t")
    called = results.call != "none"
    wrong = called & (np.sign(results.log2_fold_change) != np.sign(truth.log2_fold_change))
    covered = truth.log2_fold_change.between(results.ci_low, results.ci_high)
    sets = pd.read_csv(Path(out, ENRICHMENT), sep="\t", index_col=0)
    found = set(sets.index[sets.q_value <= CALL_Q_VALUE])
    enriched = set(truth.gene_set[truth.enriched == 1])
    print(
        f"\nAgainst the truth: {truth.de.sum():,} of {len(truth):,} genes were simulated as DE.\n"
        f"Of the {called.sum():,} calls, {wrong.sum() / called.sum():.1%} are wrong; {results.lfsr[called].mean():.1%} "
        f"are expected.\n"
        f"The 95% intervals hold the true fold change for {covered.mean():.1%} of genes.\n"
        f"Of the {len(enriched)} enriched gene sets, {len(found & enriched)} are found; "
        f"other sets called: {len(found - enriched)}."
    )
