"""Section 3.1 of the paper: do 80% intervals from a few Pickrell libraries cover the medians from all 69?"""

import numpy as np
import pandas as pd

import bader_stream as bs
from benchmarks.common import parser, public, scratch, show


def quantiles(counts: pd.DataFrame, levels: list[float], seed: int) -> dict[str, pd.DataFrame]:
    """Of μ and α for each gene; and the size factors, in the order of the libraries' names."""
    with scratch() as out:
        draws = bs.fit_one_group(counts, model="paper", seed=seed, out=out, quiet=True)
        found = {name: np.quantile(draws[name].values, levels, axis=(0, 1)).T for name in ("mu", "alpha")}
        size_factors = np.array(bs.open(out).store.design.size_factors)
    return {name: pd.DataFrame(values, draws.gene.values) for name, values in found.items()} | {"factors": size_factors}


def main() -> None:
    quick = parser(__doc__).parse_args().quick
    counts = pd.read_csv(public("pickrell") / "counts.tsv.gz", sep="\t", index_col=0).sort_index(axis=1)
    counts = counts[:1500] if quick else counts
    whole, rows = quantiles(counts, [0.5], 0), []
    for size in (5,) if quick else (2, 5, 10, 20):
        for repeat in range(1 if quick else 5):
            chosen = np.sort(np.random.default_rng([size, repeat]).choice(counts.shape[1], size, replace=False))
            part, row = quantiles(counts.iloc[:, chosen], [0.1, 0.9], repeat + 1), {"n": size}
            # Size factors fix μ only up to a common shift, which differs between a subsample and the whole.
            shift = np.mean(np.log(whole["factors"][chosen] / part["factors"]))
            for name, offset in (("mu", shift), ("alpha", 0)):
                truth = whole[name][0][part[name].index] + offset
                row[name] = truth.between(part[name][0], part[name][1]).mean()
            rows.append(row)
    table = pd.DataFrame(rows).groupby("n").agg(["mean", "min", "max"]).round(2)
    show(
        "Coverage of 80% intervals, over subsamples", table.set_axis(map(" ".join, table.columns), axis=1).reset_index()
    )


if __name__ == "__main__":
    main()
