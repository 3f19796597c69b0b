"""One pass beside the joint chain: bytes written, time, and how far their answers differ."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bader_stream as bs
from bader_stream.store.folder import bytes_in
from benchmarks.common import COMMAND, measure, public, run_parts, scratch, show, simulated

GB = 1e9


def simulated_run(folder: Path, genes: int, libraries: int) -> list[Any]:
    """Write a table, and give the command that fits it."""
    measure([*COMMAND, "simulate", "--genes", genes, "--replicates", libraries // 2, "--out", folder])
    return [*COMMAND, "run", folder / "counts.tsv", "--samples", folder / "samples.csv", "--reference", "A"]


def largest(quick: bool) -> None:
    genes, options = (10_000, ["--pilot-genes", 2000, "--draws", 20]) if quick else (5_000_000, [])
    with scratch() as folder:
        found = measure([*simulated_run(folder, genes, 12), *options, "--memory", "1GB", "--out", folder / "run"])
        kept = bytes_in(folder / "run")
    row = {"seconds": found.seconds, "peak MB": found.peak_mb, "written GB": found.written / GB, "kept GB": kept / GB}
    show(f"{genes:,} genes by 12 libraries with --memory 1GB, from text to report", [row])


def speed(quick: bool) -> None:
    genes, pilot = (4000, ["--pilot-genes", 1000]) if quick else (3_000_000, [])
    cases = {
        "joint chain, in memory": ["--pilot-genes", "all"],
        "one pass, two threads": [*pilot, "--memory", "1GB"],
        "one pass, two workers": [*pilot, "--workers", 2, "--memory", "1.6GB"],
    }
    rows = []
    with scratch() as folder:
        run = [*simulated_run(folder, genes, 8), "--threads", 2, "--no-report", *["--draws", 20] * quick]
        for name, options in cases.items():
            found = measure([*run, *options, "--out", folder / "run", "--overwrite"])
            rows.append({"run": name, "seconds": found.seconds, "peak MB": found.peak_mb})
            rows[-1] |= {"written GB": found.written / GB, "ratio": found.seconds / rows[0]["seconds"]}
    show(f"Default runs of {genes:,} genes by 8 libraries", rows)


def gaps(first: bs.Fit, second: bs.Fit) -> dict[str, float]:
    gap = (first.table().prob_de - second.table().prob_de).abs().dropna()
    pi = [fit.hyperparameters().loc["pi", "mean"] for fit in (first, second)]
    return {"mean gap": gap.mean(), "within 0.05, %": f"{100 * (gap <= 0.05).mean():.3f}", "gap in pi": pi[1] - pi[0]}


def real_tables() -> dict[str, dict[str, Any]]:
    exons = public("pasilla_exons")
    pasilla = {"counts": sorted(exons.glob("*.txt.gz")), "samples": exons / "samples.csv", "reference": "untreated"}
    transcripts = pd.read_csv(public("geuvadis_transcripts") / "counts.tsv.gz", sep="\t", index_col=0)
    # Two arbitrary groups of people, so that little changes.
    geuvadis = {"counts": transcripts.iloc[:, :21], "groups": ["A"] * 10 + ["B"] * 10, "reference": "A"}
    swimdown = {"counts": public("swimdown") / "counts.tsv.gz", "samples": public("swimdown") / "samples.csv"}
    return {
        "pasilla's exons": pasilla,
        "pasilla's exons, usage": pasilla | {"usage": True},
        "Geuvadis transcripts": geuvadis | {"assume_counts": True},
        "swimdown's transcripts": swimdown | {"reference": "g1", "assume_counts": True},
    }


def compared(name: str, pilot_share: float | None, **options: Any) -> list[dict[str, Any]]:
    """One pass, and a joint chain of another seed, each against the joint chain."""
    with scratch() as folder:
        options |= {"report": False, "quiet": True}
        joint = bs.fit(**options, pilot_genes="all", out=folder / "joint")
        genes = joint.store.genes
        choice = {"pilot_genes": round(pilot_share * genes)} if pilot_share else {"memory": "1GB"}
        others = {"one pass": choice, "another seed": {"pilot_genes": "all", "seed": 2}}
        return [
            {"table": name, "genes": f"{genes:,}", "against": other}
            | gaps(joint, bs.fit(**options, **changes, out=folder / other))
            for other, changes in others.items()
        ]


def real_agreement(quick: bool) -> None:
    tables = real_tables()
    if quick:
        tables = {"Geuvadis transcripts": tables["Geuvadis transcripts"] | {"draws": 20}}
    rows = [row for name, options in tables.items() for row in compared(name, 0.25, **options)]
    show("prob_de against the joint chain's, with a pilot of a quarter", rows)


def simulated_agreement(quick: bool) -> None:
    counts = simulated(2000 if quick else 1_000_000, 8)
    options = {"counts": counts, "groups": np.repeat(["A", "B"], 4), "reference": "A", "keep": "none"}
    show(
        "prob_de against the joint chain's, with the default pilot",
        compared("simulated", 0.5 if quick else None, **options),
    )


def main() -> None:
    run_parts(__doc__, largest, speed, real_agreement, simulated_agreement)


if __name__ == "__main__":
    main()
