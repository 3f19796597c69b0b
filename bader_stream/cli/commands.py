"""One function for each command."""

import json
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import bader_stream as bs
from bader_stream.base.console import speaking
from bader_stream.base.remote.path import as_location
from bader_stream.base.system.shell import writing_to_pipe
from bader_stream.base.wording import listed, quoted
from bader_stream.cli.wildcards import expanded
from bader_stream.store import written
from bader_stream.store.folder import ENRICHMENT, GENES, REPORT, RESULTS, check_free

_DEMO_GENES, _DEMO_REPLICATES = 5000, 5


def _conclude(fit: "bs.Fit", folder: str, quiet: bool) -> None:
    if not quiet:
        print(fit.summary())
        names = list(fit) if isinstance(fit, Mapping) else [RESULTS]
        names += [name for name in (ENRICHMENT, REPORT, GENES) if written.is_readable(as_location(folder), name)]
        print("Written:", ", ".join(str(as_location(folder) / name) for name in names))


def run(counts: list[str], out: str, quiet: bool = False, **options: Any) -> None:
    _conclude(bs.fit(expanded(counts), out=out, quiet=quiet, **options), out, quiet)


def resume(path: str, quiet: bool = False, **options: Any) -> None:
    _conclude(bs.resume(path, quiet=quiet, **options), path, quiet)


def _load(path: str) -> "bs.Fit":
    from bader_stream.api.calls import load

    return load(path)


def results(
    path: str,
    genes: str | None = None,
    top: int | None = None,
    min_lfc: float | None = None,
    names: str = "bader-stream",
    lfc_threshold: float = 0.0,
) -> None:
    from bader_stream.posterior.selection import select
    from bader_stream.posterior.table import column_names

    renamed = column_names(names)
    with speaking(quiet=False):
        blocks = select(_load(path).store, genes, top, min_lfc, lfc_threshold)
        _print_rows({renamed.get(name, name): own for name, own in block.items()} for block in blocks)


def _print_rows(blocks: Iterable[dict[str, Any]], header: bool = True) -> None:
    from bader_stream.base.tsv import write_rows

    for index, block in enumerate(blocks):
        with writing_to_pipe():
            write_rows(sys.stdout.buffer, block, header=header and not index)
    with writing_to_pipe():
        sys.stdout.flush()


def counts(path: str, genes: str | None = None, log: bool = False, remove_blocks: bool = False) -> None:
    from bader_stream.posterior.counts import count_batches
    from bader_stream.posterior.selection import rows_of

    store = _load(path).store
    names = [library.name for library in store.metadata.libraries]
    blocks = count_batches(store, None if genes is None else rows_of(store, genes), log, remove_blocks)
    _print_rows({"gene_id": ids} | dict(zip(names, values.T, strict=True)) for ids, values in blocks)


def ranks(path: str, symbols: bool = False) -> None:
    from bader_stream.posterior.selection import ranked

    _print_rows([ranked(_load(path).store, symbols)], header=False)


def enrich(path: str, gene_sets: str, quiet: bool = False, **options: Any) -> None:
    from bader_stream.posterior.set_summary import summary_lines
    from bader_stream.posterior.units import units_of

    found = _load(path)
    for name, fit in found.items() if isinstance(found, Mapping) else [("", found)]:
        table = fit.enrich(gene_sets, save=True, quiet=quiet, **options)
        if not quiet:
            print(
                *summary_lines(table, units_of(fit.store)),
                f"Written: {as_location(path) / name / ENRICHMENT}",
                sep="\n",
            )


def report(path: str, gene_names: str | None = None) -> None:
    found = _load(path)
    for fit in () if gene_names is None else found.values() if isinstance(found, Mapping) else [found]:
        fit.name_genes(gene_names)
    print(f"Written: {_load(path).report()}")


def check(counts: list[str], as_json: bool = False, **options: Any) -> None:
    found = bs.check(expanded(counts), **options)
    if as_json:
        print(json.dumps(found, indent=2))
        return
    print(f"Format: {found['format']}")
    print(f"Genes: {found['genes']:,} read; {found['genes_fitted']:,} have at least {found['min_total']} reads.")
    adjusted = f", adjusting for {listed(found['blocks'])}" if found["blocks"] else ""
    if "design" in found:
        print(f"Design: {found['design']}{adjusted}\nIts columns: {listed(found['design_columns'], 200)}")
        print(*(f"Question: {own['words']}" for own in found["questions"]), "", sep="\n")
    else:
        print(f"Comparison: {quoted(found['treatment'])} against {quoted(found['reference'])}{adjusted}\n")
    rows = [("library", "group", "total", "size factor")]
    for library in found["libraries"]:
        name, group = (repr(library[key])[1:-1] for key in ("name", "group"))
        rows.append((name, group, f"{library['total']:,}", f"{library['size_factor']:.4f}"))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(f"{cell:{side}{width}}" for cell, side, width in zip(row, "<<>>", widths, strict=True)))
    print()
    for kind, title in (
        ("rows", "Summary rows dropped"),
        ("columns", "Annotation"),
        ("libraries", "Libraries left out"),
    ):
        print(f"{title}: {listed(found['dropped'][kind], 30)}")
    for title in found.get("fits", ()):
        print(f"Fit: {quoted(title)}")
    print(found["plan"]["text"])


def simulate(quiet: bool = False, **options: Any) -> None:
    folder = bs.simulate(**options)
    if not quiet:
        print(f"Wrote counts.tsv, samples.csv, truth.tsv and sets.gmt to {folder}.", file=sys.stderr)


def compile(quiet: bool = False) -> None:
    from bader_stream.api.compile_ahead import compile_ahead
    from bader_stream.base.kernel_cache import cpu_name

    with speaking(quiet):
        folder = compile_ahead()
    if not quiet:
        print(f"The kernels for the CPU {quoted(cpu_name())} are in {folder}.")


def demo(out: str = "bader-demo", overwrite: bool = False, quiet: bool = False) -> None:
    import numpy as np
    import pandas as pd

    from bader_stream.posterior.set_summary import CALL_Q_VALUE

    check_free(Path(out), overwrite)
    data = bs.simulate(_DEMO_GENES, _DEMO_REPLICATES, out=Path(out, "simulated"), overwrite=overwrite)
    files = {"samples": data / "samples.csv", "gene_sets": data / "sets.gmt"}
    run([str(data / "counts.tsv")], out, quiet, reference="A", overwrite=True, **files)
    if quiet:
        return
    results, truth = bs.open(out).results(), pd.read_csv(data / "truth.tsv", sep="\t")
    called = results.call != "none"
    wrong = called & (np.sign(results.log2_fold_change) != np.sign(truth.log2_fold_change))
    covered = truth.log2_fold_change.between(results.ci_low, results.ci_high)
    sets = pd.read_csv(Path(out, ENRICHMENT), sep="\t", index_col=0)
    found, enriched = set(sets.index[sets.q_value <= CALL_Q_VALUE]), set(truth.gene_set[truth.enriched == 1])
    print(
        f"\nAgainst the truth: {truth.de.sum():,} of {len(truth):,} genes were simulated as DE.\n"
        f"Of the {called.sum():,} calls, {wrong.sum() / called.sum():.1%} are wrong; {results.lfsr[called].mean():.1%} "
        f"are expected.\n"
        f"The 95% intervals hold the true fold change for {covered.mean():.1%} of genes.\n"
        f"Of the {len(enriched)} enriched gene sets, {len(found & enriched)} are found; "
        f"other sets called: {len(found - enriched)}."
    )
