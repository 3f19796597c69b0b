"""Reading a large text table, checks and size factors included, beside `pandas.read_csv` alone."""

import statistics
import time
from collections.abc import Callable
from functools import partial

import pandas as pd

import bader_stream as bs
from benchmarks.common import parser, scratch, show


def _seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def main() -> None:
    rows = []
    for genes in (2_000, 20_000) if parser(__doc__).parse_args().quick else (200_000, 2_000_000):
        with scratch() as folder:
            bs.simulate(genes, 6, out=folder)
            ours = partial(bs.check, folder / "counts.tsv", folder / "samples.csv", reference="A", quiet=True)
            theirs = partial(pd.read_csv, folder / "counts.tsv", sep="\t")
            pairs = [(_seconds(ours), _seconds(theirs)) for _ in range(5)]
        check, pandas = (statistics.median(times) for times in zip(*pairs, strict=True))
        rows.append({"rows": f"{genes:,}", "check, s": check, "pandas, s": pandas, "ratio": check / pandas})
    show("Reading 12 libraries, median of five", rows)


if __name__ == "__main__":
    main()
