"""Real changes: fit a few libraries of wild-type and Δsnf2 yeast, and judge the answers by all the others."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks import methods, real_noise
from benchmarks.common import parser, public, show, workspace

NOMINAL, LARGE = 0.05, 1.0


def write_subset(folder: Path, counts: pd.DataFrame, size: int, subset: int) -> None:
    """The remaining libraries give each gene's log2 ratio of mean normalised counts, and Welch's t of their logs."""
    if (folder / "reference.tsv").exists():
        return
    rng, is_wild = np.random.default_rng([size, subset]), counts.columns.str.startswith("WT")
    groups = [rng.permutation(counts.columns[own]) for own in (is_wild, ~is_wild)]
    chosen = [name for names in groups for name in names[:size]]
    counts = counts[counts[chosen].sum(axis=1) >= 6]
    methods.write_dataset(folder, counts[chosen], size)
    logs = np.log(counts[counts.min(axis=1) > 0])
    normalised = counts / np.exp(logs.sub(logs.mean(axis=1), axis=0).median())
    wild, mutant = (normalised[names[size:]] for names in groups)
    reference = {
        "change": np.log2((mutant.mean(axis=1) + 0.1) / (wild.mean(axis=1) + 0.1)),
        "stat": stats.ttest_ind(np.log(mutant + 0.5), np.log(wild + 0.5), axis=1, equal_var=False).statistic,
        "mean": normalised.mean(axis=1),
    }
    pd.DataFrame(reference).fillna(0).to_csv(folder / "reference.tsv", sep="\t", index=False)


def score(method: str, folder: Path) -> dict[str, float]:
    found, reference = methods.result(method, folder), pd.read_csv(folder / "reference.tsv", sep="\t")
    called, large = found.fdr <= NOMINAL, (reference.change.abs() > LARGE) & (reference["mean"] > 20)
    return {
        "calls": float(called.sum()),
        "warned of chance, %": 100.0 * found.warned.all() if "warned" in found else np.nan,
        "wrong sign, %": 100 * np.mean((found.change * reference.change)[called] < 0),
        "ranking": found.stat.corr(reference.stat, "spearman"),
        "error of estimates": np.sqrt(np.mean((found.change - reference.change) ** 2)),
        "size of large changes, %": 100 * np.mean((found.change / reference.change)[large]),
    }


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--methods", nargs="+", default=[*real_noise.OURS, *methods.PEERS[:3]])
    options.add_argument("--sizes", nargs="+", type=int, default=[3, 5, 10])
    options.add_argument("--subsets", type=int, default=20)
    arguments = options.parse_args()
    chosen = methods.available(["bader-stream", "edgeR"] if arguments.quick else arguments.methods)
    cases = [(3, 0)] if arguments.quick else list(itertools.product(arguments.sizes, range(arguments.subsets)))
    counts = pd.read_csv(public("yeast") / "counts.tsv.gz", sep="\t", index_col=0)[: 1000 if arguments.quick else None]
    with workspace("real-changes", arguments.quick) as root:
        folders = {case: root / "-".join(map(str, case)) for case in cases}
        for case, folder in folders.items():
            write_subset(folder, counts, *case)
        methods.run_all(chosen, list(folders.values()))
        rows = pd.DataFrame(
            {"n": size, "method": method, **score(method, folder)}
            for ((size, _), folder), method in itertools.product(folders.items(), chosen)
        )
    show("Wild type against Δsnf2, means over subsets", rows.groupby(["n", "method"], sort=False).mean().reset_index())


if __name__ == "__main__":
    main()
