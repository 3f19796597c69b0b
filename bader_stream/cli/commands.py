"""One function for each command."""

import json
import sys
from pathlib import Path
from typing import Any

import bader_stream as bs
from bader_stream.errors import listed, quoted

_DEMO_GENES, _DEMO_REPLICATES = 5000, 5


def _conclude(fit: "bs.Fit", folder: str, quiet: bool) -> None:
    if not quiet:
        print(fit.summary())
        print(f"Results: {Path(folder, 'results.tsv')}")


def run(counts: list[str], out: str, quiet: bool = False, **options: Any) -> None:
    _conclude(bs.fit(counts, out=out, quiet=quiet, **options), out, quiet)


def resume(path: str, quiet: bool = False, **options: Any) -> None:
    _conclude(bs.resume(path, quiet=quiet, **options), path, quiet)


def check(counts: list[str], as_json: bool = False, **options: Any) -> None:
    found = bs.check(counts, **options)
    if as_json:
        print(json.dumps(found, indent=2))
        return
    print(f"Format: {found['format']}")
    print(f"Genes: {found['genes']:,} read; {found['genes_fitted']:,} have at least {found['min_total']} reads.")
    print(f"Comparison: {quoted(found['treatment'])} against {quoted(found['reference'])}\n")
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
    print(found["plan"]["text"])


def simulate(quiet: bool = False, **options: Any) -> None:
    folder = bs.simulate(**options)
    if not quiet:
        print(f"Wrote counts.tsv, samples.csv, truth.tsv and sets.gmt to {folder}.", file=sys.stderr)


def demo(out: str = "bader-demo", overwrite: bool = False, quiet: bool = False) -> None:
    import numpy as np
    import pandas as pd

    from bader_stream.posterior.table import CALL_S_VALUE
    from bader_stream.store.folder import check_free

    check_free(Path(out), overwrite)
    data = bs.simulate(_DEMO_GENES, _DEMO_REPLICATES, out=Path(out, "simulated"), overwrite=overwrite)
    sheet = data / "samples.csv"
    run([str(data / "counts.tsv")], samples=sheet, reference="A", out=out, overwrite=True, quiet=quiet)
    if quiet:
        return
    results, truth = bs.open(out).results(), pd.read_csv(data / "truth.tsv", sep="\t")
    called = results.s_value <= CALL_S_VALUE
    wrong = called & (np.sign(results.log2_fold_change) != np.sign(truth.log2_fold_change))
    covered = truth.log2_fold_change.between(results.ci_low, results.ci_high)
    print(
        f"\nAgainst the truth: {truth.de.sum():,} of {len(truth):,} genes were simulated as DE.\n"
        f"Of the {called.sum():,} calls, {wrong.sum() / called.sum():.1%} are wrong; {CALL_S_VALUE:.0%} are expected.\n"
        f"The 95% intervals hold the true fold change for {covered.mean():.1%} of genes."
    )
