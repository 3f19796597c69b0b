"""Tables with thousands of libraries: the memory that is planned, and the peak from a text file to its report."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import COMMAND, measure, parser, scratch, show

# The libraries, the flags, and a budget in MB that is too small for the chains' state.
CASES = [
    (5000, [], 800),
    (10_000, [], 1300),
    (5000, ["--hidden-factors", "2"], 1000),
    (5000, ["--block", "donor"], 1600),
    (5000, ["--random", "donor"], 1600),
]
QUICK_CASES = [(40, [], 800)]


def write_pairs(folder: Path, genes: int, libraries: int) -> None:
    """Each donor has a library in each of two groups."""
    rng = np.random.default_rng(0)
    names = [f"s{library}" for library in range(libraries)]
    donors = np.arange(libraries) // 2
    sheet = {"sample": names, "condition": ["A", "B"] * (libraries // 2), "donor": [f"d{donor}" for donor in donors]}
    pd.DataFrame(sheet).to_csv(folder / "samples.csv", index=False)
    with (folder / "counts.tsv").open("w") as file:
        print("gene", *names, sep="\t", file=file)
        for gene in range(genes):
            logs = rng.normal(4, 1) + rng.normal(0, 0.3, libraries) + rng.normal(0, 0.3, libraries // 2)[donors]
            print("\t".join([f"g{gene}", *map(str, rng.poisson(np.exp(logs)).tolist())]), file=file)


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--genes", type=int, default=2000)
    arguments = options.parse_args()
    rows = []
    for libraries, flags, budget in QUICK_CASES if arguments.quick else CASES:
        with scratch() as folder:
            write_pairs(folder, 300 if arguments.quick else arguments.genes, libraries)
            run = [*COMMAND, "run", folder / "counts.tsv", "--samples", folder / "samples.csv", "--reference", "A"]
            run += ["--warmup", 10, "--draws", 10, "--memory", f"{budget}MB", "--out", folder / "run", *flags]
            measured = measure(run)
        rows.append(
            {
                "libraries": f"{libraries:,}",
                "flags": " ".join(flags),
                "`--memory`, MB": f"{budget:,}",
                "planned": re.findall(r"memory about ([\d,.]+ [MG]B)", measured.output)[0],
                "peak, MB": measured.peak_mb,
                "seconds": measured.seconds,
            }
        )
    show("Wide tables, with 20 iterations", rows)


if __name__ == "__main__":
    main()
