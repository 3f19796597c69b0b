"""Why some splits of the real-noise study give too many false calls: two controls."""

import itertools
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import methods
from benchmarks.common import parser, show, workspace
from benchmarks.real_noise import PLANTED_SHARE, replicates, score, write_split

CASES = (("pickrell", 2), ("yeast", 5))


def independent_genes(counts: pd.DataFrame) -> pd.DataFrame:
    """Shuffle the libraries for each gene on its own. It keeps its real noise, and no longer moves with other genes.

    The libraries are first thinned to the size of the one at the lower quartile, and smaller ones are dropped.
    """
    rng, logs = np.random.default_rng(0), np.log(counts[(counts > 0).all(axis=1)])
    sizes = np.exp(logs.sub(logs.mean(axis=1), axis=0).median())
    kept = (sizes.quantile(0.25) / sizes).loc[lambda share: share <= 1]
    return pd.DataFrame(rng.permuted(rng.binomial(counts[kept.index], kept), axis=1), counts.index, kept.index)


def main() -> None:
    quick = parser(__doc__).parse_args().quick
    peers = [] if quick else methods.available(["limma", "DSS"])
    rows: list[dict[str, Any]] = []
    with workspace("real-noise", quick) as root:
        for (name, size), shuffled in itertools.product(CASES[quick:], (True,) if quick else (False, True)):
            counts = independent_genes(replicates(name)) if shuffled else replicates(name)
            prefix = f"{'shuffled-' * shuffled}{name}-{size}"
            folders = [root / f"{prefix}-{split}-{PLANTED_SHARE}" for split in range(1 if quick else 20)]
            for split, folder in enumerate(folders):
                write_split(folder, counts, size, split, PLANTED_SHARE, 1000 if quick else None)
            chosen = ["bader-stream trended", *["bader-stream trended, π fixed"] * (not shuffled), *peers]
            methods.run_all(chosen, folders)
            for method in chosen:
                found = pd.DataFrame([score(method, folder) for folder in folders])
                rows.append({"data": name, "n": size, "genes": "shuffled" if shuffled else "real", "method": method})
                rows[-1] |= {"average precision": found.precision.mean(), "false: mean": found.false.mean()}
                rows[-1] |= {"median": found.false.median(), "worst": found.false.max()}
    show("At a nominal 10%, over the splits", pd.DataFrame(rows).round(3))


if __name__ == "__main__":
    main()
