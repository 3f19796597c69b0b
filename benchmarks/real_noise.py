"""Real noise, known truth: split real replicates at random, and plant changes by binomial thinning."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import methods
from benchmarks.common import parser, public, show, workspace
from benchmarks.scores import average_precision

PLANTED_SHARE, NOMINAL = 0.15, 0.1
OURS = ["bader-stream", "bader-stream trended", "bader-stream hidden"]


def replicates(name: str) -> pd.DataFrame:
    counts = pd.read_csv(public(name) / "counts.tsv.gz", sep="\t", index_col=0)
    return counts.filter(like="WT") if name == "yeast" else counts


def write_split(folder: Path, counts: pd.DataFrame, size: int, split: int, share: float, genes: int | None) -> None:
    """A planted gene loses reads in one group. Its natural-log fold change is 0.7 times Student's t(5)."""
    if (folder / "truth.npy").exists():
        return
    rng = np.random.default_rng([size, split])
    counts = counts.iloc[:, rng.choice(counts.shape[1], 2 * size, replace=False)]
    change = 0.7 * rng.standard_t(5, len(counts)) * (rng.random(len(counts)) < share)
    kept = np.exp(np.minimum(change[:, None] * np.repeat([-1, 1], size), 0))
    thinned = pd.DataFrame(rng.binomial(counts, kept), counts.index, counts.columns)
    enough = thinned.sum(axis=1).to_numpy() >= 6
    methods.write_dataset(folder, thinned[enough][:genes], size)
    np.save(folder / "truth.npy", change[enough][:genes] != 0)


def score(method: str, folder: Path) -> dict[str, float]:
    found, truth = methods.result(method, folder), np.load(folder / "truth.npy")
    called = found.fdr.to_numpy() <= NOMINAL
    if not truth.any():
        many = "call" in found and found.call.sum() > 50
        return {"null calls": called.sum(), "many": int(many), "warned": int(many and found.warned.all())}
    return {"precision": average_precision(found.score, truth), "false": np.sum(called & ~truth) / max(called.sum(), 1)}


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--methods", nargs="+", default=[*OURS, *methods.QUICK_PEERS, "sva"])
    options.add_argument("--sizes", nargs="+", type=int, default=[2, 3, 5, 10])
    options.add_argument("--splits", type=int, default=20)
    options.add_argument("--null-splits", type=int, default=20, help="how many are also run with nothing planted")
    arguments = options.parse_args()
    chosen = methods.available(["bader-stream hidden", "edgeR"] if arguments.quick else arguments.methods)
    names, sizes = (["yeast"], [3]) if arguments.quick else (["pickrell", "yeast"], arguments.sizes)
    splits = {PLANTED_SHARE: arguments.splits, 0: arguments.null_splits}
    splits = {share: 1 if arguments.quick else count for share, count in splits.items()}
    data = {name: replicates(name) for name in names}
    with workspace("real-noise", arguments.quick) as root:
        cases = [
            (*own, i, share)
            for own in itertools.product(names, sizes)
            for share in splits
            for i in range(splits[share])
        ]
        folders = {case: root / "-".join(map(str, case)) for case in cases}
        for (name, *case), folder in folders.items():
            write_split(folder, data[name], *case, genes=1000 if arguments.quick else None)
        methods.run_all(chosen, list(folders.values()))
        rows = pd.DataFrame(
            {"data": name, "n": size, "method": method, **score(method, folder)}
            for ((name, size, *_), folder), method in itertools.product(folders.items(), chosen)
        )
    false = f"False discovery proportion at a nominal {NOMINAL:.0%}"
    for column, how, title, share in (
        ("precision", "mean", "Average precision", PLANTED_SHARE),
        ("false", "mean", false, PLANTED_SHARE),
        ("false", "median", false, PLANTED_SHARE),
        ("null calls", "mean", "Calls with nothing planted", 0),
        ("many", "sum", "With nothing planted, splits with over 50 of our calls", 0),
        ("warned", "sum", "Those of them that warn of chance", 0),
    ):
        if splits[share]:
            table = rows.pivot_table(column, ["data", "n"], "method", how)[chosen]
            show(f"{title}, {how} of {splits[share]} splits", table.round(3).reset_index())


if __name__ == "__main__":
    main()
