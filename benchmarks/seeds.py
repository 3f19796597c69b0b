"""How much two seeds differ, and how the ranking compares with DESeq2's."""

from pathlib import Path

import numpy as np
import pandas as pd

import bader_stream as bs
from benchmarks import methods
from benchmarks.common import parser, public, show, workspace

# The folder, the two groups, and any block.
EXPERIMENTS = {
    "pasilla": ("untreated", "treated", None),
    "katz": ("control", None, None),
    "macrophage": ("naive", "IFNg", "donor"),
    "seqc": ("A", "B", None),
}


def write_experiment(folder: Path, name: str, genes: int | None) -> None:
    reference, treatment, block = EXPERIMENTS[name]
    counts = pd.read_csv(next(public(name).glob("counts.t*")), sep=r"\s+", index_col=0)[:genes]
    sheet = pd.read_csv(next(public(name).glob("samples.*")), sep=None, engine="python", index_col=0)
    groups = sheet.condition if "condition" in sheet else sheet.group
    in_a, in_b = (
        groups.index[groups == reference],
        groups.index[groups == treatment if treatment else groups != reference],
    )
    counts = counts[[*in_a, *in_b]].round().astype(int)
    blocks = {"block": sheet.loc[counts.columns, block].to_numpy()} if block else {}
    methods.write_dataset(folder, counts[counts.sum(axis=1) >= 6], len(in_a), **blocks)


def compare(folder: Path, block: bool, peers: list[str]) -> dict[str, float]:
    options = {"reference": "A", "block": "block" if block else None, "report": False, "quiet": True}
    fits = [bs.fit(folder / "counts.tsv", folder / "samples.csv", seed=seed, **options) for seed in (1, 2)]
    first, second = (fit.results() for fit in fits)
    gap, unsure = first.prob_de - second.prob_de, first.prob_de.between(0.02, 0.98)
    return {
        "mean gap in prob_de": gap.abs().mean(),
        "largest": gap.abs().max(),
        "gap / its stated error": np.sqrt(
            np.mean((gap / np.hypot(first.prob_de_mcse, second.prob_de_mcse))[unsure] ** 2)
        ),
        "top 200 shared": len(set(fits[0].top(200).gene_id) & set(fits[1].top(200).gene_id)),
        "lowest ESS": min(fit.hyperparameters().ess.min() for fit in fits),
        "draws": max(fit.draws.sizes["draw"] for fit in fits),
    } | {f"Spearman with {peer}": first.stat.corr(methods.result(peer, folder).stat, "spearman") for peer in peers}


def main() -> None:
    options = parser(__doc__)
    options.add_argument("names", nargs="*", help=f"any of {', '.join(EXPERIMENTS)}; default all")
    arguments = options.parse_args()
    names, peers = (
        (["pasilla"], []) if arguments.quick else (arguments.names or EXPERIMENTS, methods.available(["DESeq2"]))
    )
    with workspace("seeds", arguments.quick) as root:
        for name in names:
            write_experiment(root / name, name, 1500 if arguments.quick else None)
        methods.run_all(peers, [root / name for name in names])
        rows = [{"data": name, **compare(root / name, bool(EXPERIMENTS[name][2]), peers)} for name in names]
    show("Seeds 1 and 2 at the defaults", rows)


if __name__ == "__main__":
    main()
