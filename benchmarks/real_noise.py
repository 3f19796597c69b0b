"""Real noise, known truth: split real replicates at random, and plant changes by binomial thinning."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import methods
from benchmarks.common import parser, public, show, workspace
from benchmarks.scores import average_precision

PLANTED_SHARE, NOMINAL = 0.15, 0.1
NULL_SPLITS = 5


def replicates(name: str) -> pd.DataFrame:
    counts = pd.read_csv(public(name) / "counts.tsv.gz", sep="\t", index_col=0)
    return counts.filter(like="WT") if name == "yeast" else counts


def write_split(folder: Path, counts: pd.DataFrame, size: int, split: int, share: float, genes: int | None) -> None:
    """A planted gene loses reads in one group. Its natural-log fold change is 0.7 times Student's t(5)."""
    rng = np.random.default_rng([size, split])
    counts = counts.iloc[:, rng.choice(counts.shape[1], 2 * size, replace=False)]
    change = 0.7 * rng.standard_t(5, len(counts)) * (rng.random(len(counts)) < share)
    kept = np.exp(np.minimum(change[:, None] * np.repeat([-1, 1], size), 0))
    thinned = pd.DataFrame(rng.binomial(counts, kept), counts.index, counts.columns)
    enough = thinned.sum(axis=1).to_numpy() >= 6
    methods.write_dataset(folder, thinned[enough][:genes], size)
    np.save(folder / "truth.npy", change[enough][:genes] != 0)


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--methods", nargs="+", default=[*methods.OURS, *methods.QUICK_PEERS])
    options.add_argument(
        "--splits", type=int, default=20, help=f"the first {NULL_SPLITS} also run with nothing planted"
    )
    arguments = options.parse_args()
    chosen = [name for name in arguments.methods if name in methods.OURS and name != "bader-stream paper"]
    chosen += methods.installed([name for name in arguments.methods if name in methods.PEERS])
    names, sizes, splits = (
        (["yeast"], [3], 1) if arguments.quick else (["pickrell", "yeast"], [2, 3, 5, 10], arguments.splits)
    )
    data, rows = {name: replicates(name) for name in names}, []
    with workspace("real-noise", arguments.quick) as root:
        cases = itertools.product(names, sizes, range(splits), (PLANTED_SHARE, 0))
        folders = {case: root / "-".join(map(str, case)) for case in cases if case[3] or case[2] < NULL_SPLITS}
        for (name, *case), folder in folders.items():
            if not (folder / "truth.npy").exists():
                write_split(folder, data[name], *case, genes=1000 if arguments.quick else None)
        methods.run_all(chosen, list(folders.values()))
        for ((name, size, _, share), folder), method in itertools.product(folders.items(), chosen):
            found, truth = methods.result(method, folder), np.load(folder / "truth.npy")
            called, row = found.fdr.to_numpy() <= NOMINAL, {"data": name, "n": size, "method": method}
            if share:
                row["precision"] = average_precision(found.score, truth)
                row["false"] = np.sum(called & ~truth) / max(called.sum(), 1)
            rows.append(row if share else row | {"null calls": called.sum()})
    for column, how, title in (
        ("precision", "mean", "Average precision"),
        ("false", "mean", f"False discovery proportion at a nominal {NOMINAL:.0%}"),
        ("null calls", "mean", "Calls with nothing planted"),
    ):
        table = pd.DataFrame(rows).pivot_table(column, ["data", "n"], "method", how)[chosen]
        show(f"{title}, mean of {splits} splits", table.round(3).reset_index())


if __name__ == "__main__":
    main()
