"""Designs: real experiments beside edgeR and DESeq2, and slopes and three-group changes planted in Pickrell."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd

import bader_stream as bs
from benchmarks import methods
from benchmarks.common import COMMAND, measure, parser, public, show, workspace
from benchmarks.experiments import PLANTED_SHARE, replicates
from benchmarks.scores import average_precision

# The data, the formula, the baselines, and the term.
QUESTIONS = [
    ("fission", "~ strain * minute", {"strain": "wt", "minute": "0"}, "strain:minute"),
    ("fission", "~ strain * minute", {"strain": "wt", "minute": "0"}, "minute"),
    *(("macrophage", "~ donor + ifng * salmonella", {}, term) for term in ("ifng", "salmonella", "ifng:salmonella")),
]
WELL_COUNTED = 50


def write_case(
    folder: Path, counts: pd.DataFrame, sheet: pd.DataFrame, formula: str, baselines: dict, term: str
) -> None:
    """R gets the baselines as levels that sort first."""
    folder.mkdir(parents=True, exist_ok=True)
    counts.to_csv(folder / "counts.tsv", sep="\t", index_label="gene_id")
    sheet = sheet.assign(
        **{
            name: [f"{'ab'[value != level]}{value.zfill(3)}" for value in sheet[name].astype(str)]
            for name, level in baselines.items()
        }
    )
    sheet.to_csv(folder / "samples.csv", index_label="sample")
    (folder / "design.txt").write_text(f"{formula}\n{term}\n")


def real(root: Path, quick: bool) -> None:
    rows = []
    for number, (name, formula, baselines, term) in enumerate(QUESTIONS[1:2] if quick else QUESTIONS):
        counts = pd.read_csv(public(name) / "counts.tsv.gz", sep="\t", index_col=0).round().astype(int)
        sheet, folder = pd.read_csv(public(name) / "samples.csv", index_col=0), root / f"real-{number}"
        write_case(
            folder,
            counts.loc[counts.sum(axis=1) >= 6, sheet.index][: 300 if quick else None],
            sheet,
            formula,
            baselines,
            term,
        )
        run = [*COMMAND, "run", folder / "counts.tsv", "--samples", folder / "samples.csv", "--design", formula]
        seconds = measure([*run, "--test", term, "--out", folder / "run", "--overwrite", "--no-report"]).seconds
        fit = bs.open(folder / "run")
        ours = fit.results()
        called, row = ours.call != "none", {"data": name, "term": term, "converged": fit.converged, "seconds": seconds}
        row["calls"] = int(called.sum())
        if methods.available(["edgeR"]):
            methods.run_all(["edgeR"], [folder])
            theirs = methods.result("edgeR", folder).fdr <= 0.01
            row |= {"edgeR's at 0.01": int(theirs.sum()), "of which we call, %": 100 * called[theirs].mean()}
        if not quick and methods.available(["DESeq2"]):
            row["over DESeq2's time"] = seconds / measure(methods.command("DESeq2", [folder])).seconds
            change = ours.filter(regex=r"^log2_fold_change($|\[)").iloc[:, -1]
            chosen = called & (ours.base_mean >= WELL_COUNTED)
            row["correlation with DESeq2"] = change[chosen].corr(methods.result("DESeq2", folder).change[chosen])
        rows.append(row)
    show("Real experiments", rows)


def write_planted(folder: Path, counts: pd.DataFrame, kind: str, split: int) -> None:
    """Twelve people. Changes are planted by thinning, along a measurement or among three groups of four."""
    rng = np.random.default_rng([len(kind), split])
    counts, changed = (
        counts.iloc[:, rng.choice(counts.shape[1], 12, replace=False)],
        rng.random(len(counts)) < PLANTED_SHARE,
    )
    sheet = pd.DataFrame({"dose": rng.normal(50, 10, 12), "level": np.repeat(list("abc"), 4)}, counts.columns)
    if kind == "dose":
        logs = 0.7 * rng.standard_t(5, (len(counts), 1)) * (sheet.dose.to_numpy() - 50) / 20
    else:
        logs = np.repeat(0.5 * rng.standard_t(5, (len(counts), 3)), 4, axis=1)
    thinned = rng.binomial(counts, np.exp((logs - logs.max(axis=1, keepdims=True)) * changed[:, None]))
    enough = thinned.sum(axis=1) >= 6
    write_case(folder, pd.DataFrame(thinned, counts.index, counts.columns)[enough], sheet, f"~ {kind}", {}, kind)
    np.save(folder / "truth.npy", changed[enough])


def planted(root: Path, quick: bool, splits: int) -> None:
    chosen = methods.available(["bader-stream", *([] if quick else methods.PEERS[:3])])
    counts, cases = (
        replicates("pickrell")[: 1500 if quick else None],
        list(itertools.product(("dose", "level"), range(splits))),
    )
    folders = {case: root / "-".join(map(str, case)) for case in cases}
    for case, folder in folders.items():
        write_planted(folder, counts, *case)
    methods.run_all(chosen, list(folders.values()))
    rows = pd.DataFrame(
        {
            "planted": kind,
            "method": method,
            "precision": average_precision(methods.result(method, folder).score, np.load(folder / "truth.npy")),
        }
        for ((kind, _), folder), method in itertools.product(folders.items(), chosen)
    )
    show(
        f"Average precision, mean of {splits} splits",
        rows.pivot_table("precision", "planted", "method")[chosen].round(3).reset_index(),
    )


def main() -> None:
    options = parser(__doc__)
    options.add_argument("parts", nargs="*", default=["real", "planted"])
    options.add_argument("--splits", type=int, default=8)
    arguments = options.parse_args()
    with workspace("designs", arguments.quick) as root:
        if "real" in arguments.parts:
            real(root, arguments.quick)
        if "planted" in arguments.parts:
            planted(root, arguments.quick, 1 if arguments.quick else arguments.splits)


if __name__ == "__main__":
    main()
