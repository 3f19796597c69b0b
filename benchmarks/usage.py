"""Usage beside DEXSeq and the `diffSplice` of edgeR and limma: simulated transcripts, planted changes, and time."""

import itertools
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import methods
from benchmarks.common import COMMAND, measure, parser, public, show, workspace
from benchmarks.scores import average_precision

PEERS, NOMINAL = ["DEXSeq", "edgeR", "limma"], 0.05
SCRIPT = Path(__file__).parent / "peers/usage.R"


def write_case(folder: Path, counts: pd.DataFrame, genes: pd.Series, n_a: int, filtered: bool = True) -> None:
    """All methods get the features with 10 reads, and a tenth of their gene's, in a group's worth of libraries."""
    counts, genes = counts.round().astype(int), genes.loc[counts.index]
    if filtered:
        totals = counts.groupby(genes).transform("sum")
        counts = counts[
            ((counts >= 10).sum(axis=1) >= n_a)
            & ((counts >= totals / 10).sum(axis=1) >= n_a)
            & (totals >= 10).all(axis=1)
        ]
    counts = counts[genes[counts.index].duplicated(keep=False)]
    methods.write_dataset(folder, counts, n_a)
    counts.assign(gene_id=genes)[["gene_id", *counts]].sort_values("gene_id", kind="stable").to_csv(
        folder / "counts.tsv", sep="\t", index_label="feature_id"
    )


def ours(folder: Path) -> list:
    run = [*COMMAND, "run", folder / "counts.tsv", "--samples", folder / "samples.csv", "--reference", "A", "--usage"]
    return [*run, "--out", folder / "run", "--overwrite", "--no-report"]


def results(folder: Path, peers: list[str]) -> dict[str, pd.DataFrame]:
    """By method: each gene's score, and whether it is called."""
    found = {}
    models = {"bader-stream": [], "bader-stream adaptive": ["--model", "adaptive"]} if peers else {"bader-stream": []}
    for name, options in models.items():
        if not (path := folder / f"{name}.tsv").exists():
            measure([*ours(folder), *options])
            (folder / "run/genes.tsv").rename(path)
        table = pd.read_csv(path, sep="\t", index_col=0)
        score = (1 - table.prob_usage).clip(1e-3) - 1e-9 * table.stat
        found[name] = pd.DataFrame({"score": score, "called": table.call != "none"})
    for peer in peers:
        if not (path := folder / f"{peer}.tsv").exists():
            subprocess.run(["Rscript", SCRIPT, peer, folder], check=True, capture_output=True)
        table = pd.read_csv(path, sep="\t", index_col=0).reindex(found["bader-stream"].index).fillna(1)
        found[peer] = table.assign(called=table.fdr <= NOMINAL)
    return found


def scored(found: pd.DataFrame, truth: pd.Series) -> dict[str, float]:
    true = truth[found.index]
    return {
        "true genes": float((found.called & true).sum()),
        "false, %": 100 * (found.called & ~true).sum() / max(found.called.sum(), 1),
        "average precision": average_precision(found.score.fillna(1), true.to_numpy()),
    }


def swimdown(root: Path, peers: list[str], quick: bool) -> None:
    counts = pd.read_csv(public("swimdown") / "counts.tsv.gz", sep="\t", index_col=0)[: 3000 if quick else None]
    truth = pd.read_csv(public("swimdown") / "truth.tsv.gz", sep="\t", index_col=0)
    write_case(root / "swimdown", counts, truth.gene, 6)
    # One transcript that changes alone also changes the shares.
    changed = (truth.dtu_gene | truth.dte_gene).astype(bool).groupby(truth.gene).any()
    show(
        "Swimdown",
        [{"method": name, **scored(table, changed)} for name, table in results(root / "swimdown", peers).items()],
    )


def planted(root: Path, peers: list[str], quick: bool) -> None:
    """In 15% of genes one transcript is thinned in one group, and in another 15% all are."""
    table, rows = pd.read_csv(public("geuvadis_transcripts") / "counts.tsv.gz", sep="\t", index_col=0), []
    genes, counts = table.iloc[:, 0], table.iloc[:, 1:].round().astype(int)
    for size, split in [] if quick else itertools.product((3, 5, 10), range(5)):
        rng, folder = np.random.default_rng([size, split]), root / f"planted-{size}-{split}"
        drawn, names = counts.iloc[:, rng.choice(counts.shape[1], 2 * size, replace=False)], genes.unique()
        kind = pd.Series(rng.choice(3, len(names), p=[0.7, 0.15, 0.15]), names)
        change = pd.Series(rng.choice([-1, 1], len(names)) * rng.uniform(0.5, 2, len(names)), names)[genes].to_numpy()
        chosen = drawn.index.isin((drawn.sum(axis=1) * rng.random(len(drawn))).groupby(genes).idxmax())
        change *= (kind[genes] == 2).to_numpy() | ((kind[genes] == 1).to_numpy() & chosen)
        thinned = rng.binomial(drawn, np.exp(np.minimum(change[:, None] * np.repeat([-1, 1], size), 0)))
        write_case(folder, pd.DataFrame(thinned, drawn.index, drawn.columns), genes, size)
        kept = pd.read_csv(folder / "counts.tsv", sep="\t", index_col=0).index
        truth = (kind == 1) & kind.index.isin(genes[chosen & drawn.index.isin(kept)])
        for name, found in results(folder, peers).items():
            whole = found.called[kind[found.index] == 2]
            rows.append(
                {"n": size, "method": name, **scored(found, truth), "whole genes called, %": 100 * whole.mean()}
            )
    if rows:
        show(
            "Planted in Geuvadis, means of 5 splits",
            pd.DataFrame(rows).groupby(["n", "method"], sort=False).mean().reset_index(),
        )


def speed(root: Path, peers: list[str], quick: bool) -> None:
    if quick or "DEXSeq" not in peers:
        return
    sheet = pd.read_csv(public("pasilla_exons") / "samples.csv", index_col=0).sort_values("condition", ascending=False)
    files = {
        name: pd.read_csv(public("pasilla_exons") / f"{name}.txt.gz", sep="\t", header=None, index_col=0)[1]
        for name in sheet.index
    }
    counts = pd.DataFrame(files).filter(like="FBgn", axis=0)
    write_case(root / "exons", counts, counts.index.to_series().str.rpartition(":")[0], 4, filtered=False)
    seconds = measure(ours(root / "exons")).seconds
    theirs = measure(["Rscript", SCRIPT, "DEXSeq", root / "exons"], limit=8 * seconds)
    row = {
        "seconds": seconds,
        "DEXSeq": theirs.seconds,
        "which finished": theirs.finished,
        "ratio": seconds / theirs.seconds,
    }
    show("Pasilla's exons", [row])


PARTS = {part.__name__: part for part in (swimdown, planted, speed)}


def main() -> None:
    options = parser(__doc__)
    options.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; default all")
    options.add_argument("--peers", nargs="*", default=PEERS)
    arguments = options.parse_args()
    with workspace("usage", arguments.quick) as root:
        for name in arguments.parts or PARTS:
            PARTS[name](root, [] if arguments.quick else methods.available(arguments.peers), arguments.quick)


if __name__ == "__main__":
    main()
