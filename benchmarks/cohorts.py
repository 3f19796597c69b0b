"""How the CPU time of a whole run grows with a cohort's donors, with a crossed block, and with its questions."""

import resource
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import COMMAND, measure, parser, scratch, show

GROUPS = 11
"""A reference, and one for each of ten questions."""
FEW_ITERATIONS = ["--warmup", "10", "--draws", "10"]


def write_cohort(folder: Path, genes: int, donors: int) -> None:
    """Each donor has a library in each of two conditions, and is in one group. A plate has any four libraries."""
    rng = np.random.default_rng(0)
    libraries = 2 * donors
    donor = np.arange(libraries) // 2
    treated = np.arange(libraries) % 2
    plate = rng.permutation(libraries) // 4
    sheet = {
        "sample": [f"s{library}" for library in range(libraries)],
        "condition": np.array(["A", "B"])[treated],
        "donor": [f"d{each}" for each in donor],
        "plate": [f"p{each}" for each in plate],
        "group": [f"g{each % GROUPS}" for each in donor],
    }
    change = rng.normal(0, 0.5, (genes, 1)) * (rng.random((genes, 1)) < 0.1)
    logs = rng.normal(4, 1, (genes, 1)) + change * treated + rng.normal(0, 0.3, (genes, libraries))
    logs += rng.normal(0, 0.3, (genes, donors))[:, donor]
    folder.mkdir()
    pd.DataFrame(sheet).to_csv(folder / "samples.csv", index=False)
    counts = pd.DataFrame(rng.poisson(np.exp(logs)), [f"gene{gene}" for gene in range(genes)], sheet["sample"])
    counts.to_csv(folder / "counts.tsv", sep="\t", index_label="gene")


def questions(count: int) -> list[str]:
    contrasts = [word for group in range(1, count + 1) for word in ("--contrast", f"group,g{group},g0")]
    return ["--design", "~ condition + group + (1|donor)", *contrasts]


def cpu_seconds(cohort: Path, flags: list[str]) -> float:
    """The user and system time of one run on one thread, from its text files to its report."""
    with scratch() as out:
        run = [*COMMAND, "run", cohort / "counts.tsv", "--samples", cohort / "samples.csv", "--out", out / "run"]
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        measure([*run, "--threads", 1, *flags], OPENBLAS_NUM_THREADS="1")
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main() -> None:
    quick = parser(__doc__).parse_args().quick
    genes, donors, asked = (100, 22, 2) if quick else (500, 200, 10)
    short = FEW_ITERATIONS if quick else []
    block = ["--reference", "A", "--block", "donor"]
    random = ["--reference", "A", "--random", "donor"]
    rows = []
    with scratch() as folder:
        small, large = folder / "small", folder / "large"
        write_cohort(small, genes, donors)
        write_cohort(large, genes, 5 * donors)
        # The first run may have kernels to compile.
        cpu_seconds(small, random + FEW_ITERATIONS)
        cases = [
            ("Five times the donors, as blocks", block, large, block, 5),
            ("Five times the donors, at random", random, large, random, 5),
            ("A block of plates beside random donors", random, small, [*random, "--block", "plate"], 3),
            (f"{asked} questions", questions(1), small, questions(asked), 6),
        ]
        for name, base_flags, cohort, flags, target in cases[-1:] if quick else cases:
            base = cpu_seconds(small, base_flags + short)
            seconds = cpu_seconds(cohort, flags + short)
            rows.append({"case": name, "base, s": base, "case, s": seconds, "ratio": seconds / base, "target": target})
    show(f"CPU time beside a base of {donors} donors and one question, with {genes} genes", rows)


if __name__ == "__main__":
    main()
